package decode_test

import (
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/nfslogd/nfslogd/internal/decode"
	"github.com/nfslogd/nfslogd/internal/packet"
	wire "github.com/nfslogd/nfslogd/internal/wiretest"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

var tenKB = make([]byte, 10_000)

func TestRecordsInFragmentsAndSegmentsOfAnySize(t *testing.T) {
	for _, mss := range []int{1, 3, 100, 1 << 20} {
		for _, fragment := range []int{1, 6, 200, 4096} {
			c := mounted()
			c.MSS = mss
			var calls, replies wire.Raw
			for xid, e := range []wire.Exchange{
				wire.Read3("f", 0, tenKB, true),
				wire.V4(0, wire.PutFH("f"), wire.Write4(0, tenKB[:701]), wire.Write4(701, tenKB), wire.PutFH("e"), wire.Remove4("f")),
			} {
				calls = wire.XDR(calls, wire.Fragments(e.Call(uint32(xid)), fragment))
				replies = wire.XDR(replies, wire.Fragments(e.Reply(uint32(xid)), fragment))
			}
			c.Send(0, calls)
			c.Send(1, replies)
			wantLog(t, c.Network, "read /e/f 10000", "write /e/f 10701", "remove /e/f")
		}
	}
}

func TestRecognisedByContent(t *testing.T) {
	for _, ports := range [][2]uint16{{80, 33333}, {2049, 443}, {2049, 2049}, {111, 2049}} {
		for _, udp := range []bool{false, true} {
			c := new(wire.Network).Conn()
			if c.Port, c.UDP = ports, udp; !udp {
				c.Open()
			}
			c.Do(wire.Mount("/e", "e"), wire.Remove3("e", "f", 0))
			wantLog(t, c.Network, "remove /e/f")
		}
	}
}

func TestOtherProtocolsMakeNoEntryAndNoGap(t *testing.T) {
	c := new(wire.Network).Conn()
	c.Port[1] = 80
	c.Open().Send(0, wire.Raw("PUT /capture.pcap HTTP/1.1\r\n\r\n"))
	c.Missed(func() { c.Send(0, tenKB) })
	c.Do(wire.Remove3("e", "f", 0))
	wantLog(t, c.Network)
}

func TestSequenceNumbersWrap(t *testing.T) {
	for back := uint32(1); back < 12_000; back += 997 {
		c := new(wire.Network).Conn()
		c.Seq = [2]uint32{-back, -back}
		c.Open().Do(wire.Mount("/f", "f"), wire.Write3("f", 0, tenKB), wire.Read3("f", 0, tenKB, true))
		slices.Reverse(c.Segments[4:])
		wantLog(t, c.Network, "read /f 10000", "write /f 10000")
	}
}

func TestAHoleThatIsFilledIsNoGap(t *testing.T) {
	c, first, second := mounted(), wire.Remove3("e", "a", 0), wire.Remove3("e", "b", 0)
	before := c.Seq[0]
	c.Missed(func() { c.Message(0, first.Call(1)) })
	c.Message(0, second.Call(2))
	c.Wait(20 * time.Second)
	c.Seq[0] = before
	c.Send(0, wire.XDR(wire.Record(first.Call(1)), wire.Record(second.Call(2))))
	c.Message(1, first.Reply(1))
	c.Message(1, second.Reply(2))
	wantLog(t, c.Network, "remove /e/a", "remove /e/b")
}

func TestServersDoNotShareHandles(t *testing.T) {
	c := mounted()
	other := c.Conn()
	other.Addr[1] = netip.MustParseAddr("192.0.2.2")
	other.Open().Do(wire.Read3("f", 0, tenKB, true))
	wantLog(t, c.Network, "read 66 10000")
}

func TestFileDataTakesNoMemory(t *testing.T) {
	c, data := mounted(), make([]byte, 16<<20)
	c.Do(wire.Read3("f", 0, data, true), wire.V4(1, wire.Sequence(0, 1), wire.PutFH("f"), wire.Write4(0, data), wire.GetSize(1)))
	c.Packet(0, packet.ACK|packet.FIN, nil)
	var moved uint64
	d := decode.New(decode.Options{}, func(r *rpcbuf.Record) { moved += r.Bytes })
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for i := range c.Segments {
		d.Add(&c.Segments[i])
	}
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; used > 100_000 || moved != 32<<20 {
		t.Errorf("%d bytes allocated for %d moved", used, moved)
	}
}
