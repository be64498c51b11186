package capture

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"

	"github.com/nfslogd/nfslogd/internal/packet"
)

const (
	optionEnd            = 0
	optionTimeResolution = 9  // if_tsresol
	optionTimeOffset     = 14 // if_tsoffset

	// lastSecond is the last that fits Unix nanoseconds, in the year 2262.
	lastSecond = math.MaxInt64/1_000_000_000 - 1
)

var errTimeRange = errors.New("the time is not between the years 1970 and 2262")

// A captureInterface is what a pcapng interface description block says.
type captureInterface struct {
	link           packet.LinkType
	snapLength     uint32
	ticksPerSecond uint64
	offsetSeconds  int64
}

func parseInterface(order binary.ByteOrder, body []byte) (captureInterface, error) {
	if len(body) < 8 {
		return captureInterface{}, errShortBlock
	}
	c := captureInterface{
		link:           packet.LinkType(order.Uint16(body)),
		snapLength:     cmp.Or(order.Uint32(body[4:]), math.MaxUint32),
		ticksPerSecond: 1e6,
	}
	for options := body[8:]; len(options) >= 4 && order.Uint16(options) != optionEnd; {
		code, size := order.Uint16(options), int(order.Uint16(options[2:]))
		next := 4 + (size+3)&^3
		if next > len(options) {
			return c, errShortBlock
		}
		switch {
		case code == optionTimeResolution && size == 1:
			if err := c.setResolution(options[4]); err != nil {
				return c, err
			}
		case code == optionTimeOffset && size == 8:
			c.offsetSeconds = int64(order.Uint64(options[4:]))
		}
		options = options[next:]
	}
	return c, nil
}

// setResolution takes a negative power of ten or, with the top bit set, of two.
func (c *captureInterface) setResolution(resolution byte) error {
	base := uint64(10)
	if resolution&0x80 != 0 {
		base = 2
	}
	c.ticksPerSecond = 1
	for range resolution & 0x7f {
		if c.ticksPerSecond > math.MaxUint64/base {
			return fmt.Errorf("a time resolution of %d^-%d s is too fine", base, resolution&0x7f)
		}
		c.ticksPerSecond *= base
	}
	return nil
}

func (c *captureInterface) unixNanos(ticks uint64) (int64, error) {
	whole := ticks / c.ticksPerSecond
	seconds := int64(whole) + c.offsetSeconds // an overflow comes out negative
	if whole > math.MaxInt64 || seconds < 0 || seconds > lastSecond {
		return 0, errTimeRange
	}
	high, low := bits.Mul64(ticks%c.ticksPerSecond, 1e9)
	nanos, _ := bits.Div64(high, low, c.ticksPerSecond)
	return seconds*1e9 + int64(nanos), nil
}
