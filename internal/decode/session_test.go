package decode_test

import (
	"testing"

	"github.com/nfslogd/nfslogd/internal/packet"
	wire "github.com/nfslogd/nfslogd/internal/wiretest"
)

// Linux encodes a call afresh for a new connection, with the highest slot then in use.
func TestARepeatMayNameAnotherHighestSlot(t *testing.T) {
	write := func(highestSlot int) wire.Exchange {
		sequence := wire.Sequence(0, 1)
		sequence.Args = wire.XDR(wire.Raw("session-of-a-tes"), 1, 0, highestSlot, true)
		return wire.V4(1, sequence, wire.PutFH("f"), wire.Write4(0, tenKB))
	}
	for _, answered := range []bool{false, true} {
		c := new(wire.Network).Conn().Open()
		c.Do(wire.Mount("/f", "f"))
		xid := c.XID
		if answered {
			c.Do(write(1))
		} else {
			c.Message(0, write(1).Call(xid+1))
		}
		c.Packet(1, packet.RST, nil)
		again := c.Conn().Open()
		again.XID = xid
		again.Do(write(2))
		wantLog(t, c.Network, "write /f 10000")
	}
}
