package decode_test

import (
	"testing"

	"github.com/nfslogd/nfslogd/internal/decode"
	wire "github.com/nfslogd/nfslogd/internal/wiretest"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

// fuzzProgram checks that a call and reply give the same entries however the stream is cut.
func fuzzProgram(f *testing.F, program, version int, seeds ...wire.Exchange) {
	for _, e := range seeds {
		f.Add(uint8(e.Proc), []byte(e.Args), []byte(e.Results), uint8(5))
	}
	f.Fuzz(func(t *testing.T, proc uint8, args, results []byte, mss uint8) {
		play := func(mss int) *wire.Conn {
			c := mounted()
			c.MSS = mss
			c.Do(wire.Exchange{Program: program, Version: version, Proc: int(proc), Args: args, Results: results})
			return c
		}
		whole := play(1 << 20)
		entries, _ := entriesOf(t, whole.Segments)
		var want []string
		for _, e := range entries {
			want = append(want, brief(e))
		}
		wantLog(t, play(1+int(mss)).Network, want...)

		all := decode.New(decode.Options{All: true}, func(*rpcbuf.Record) {})
		for i := range whole.Segments {
			all.Add(&whole.Segments[i])
		}
	})
}

func FuzzMount(f *testing.F) { fuzzProgram(f, wire.MOUNT, 3, wire.Mount("/a/../b", "f")) }

func FuzzNFS2(f *testing.F) {
	handle, attrs, set := wire.Raw("a-handle-of-exactly-32-bytes-ok!"), wire.XDR(1, wire.Zeros(64)), wire.Zeros(32)
	fuzzProgram(f, wire.NFS, 2,
		wire.Exchange{Proc: 4, Args: wire.XDR(wire.Zeros(32), "/a/%41"), Results: wire.XDR(0, handle, attrs)},
		wire.Exchange{Proc: 6, Args: wire.XDR(handle, 0, 5, 0), Results: wire.XDR(0, attrs, "hello")},
		wire.Exchange{Proc: 8, Args: wire.XDR(handle, 0, 0, 0, "hello"), Results: wire.XDR(0, attrs)},
		wire.Exchange{Proc: 9, Args: wire.XDR(handle, "new", set), Results: wire.XDR(0, handle, attrs)},
		wire.Exchange{Proc: 11, Args: wire.XDR(handle, "a", handle, "b"), Results: wire.XDR(0)})
}

func FuzzNFS3(f *testing.F) {
	listing := wire.XDR(0, false, wire.Zeros(8), true, uint64(1), "g", uint64(2), false, true, "g", false, true)
	fuzzProgram(f, wire.NFS, 3,
		wire.Read3("f", 0, tenKB[:700], true), wire.Write3("f", 0, tenKB[:700]), wire.Rename3("e", "f", "g"), wire.Lookup3("", "\x80/a/b", "b"),
		wire.V3(8, wire.XDR("e", "new", 0, true, 0o644, wire.Zeros(20)), wire.XDR(0, true, "n", false, wire.NoWCC)),
		wire.V3(17, wire.XDR("e", wire.Zeros(24)), listing))
}

func FuzzNFS4(f *testing.F) {
	seeds := []wire.Exchange{
		wire.V4(1, wire.Sequence(0, 1), wire.PutFH("f"), wire.Write4(0, tenKB[:700]), wire.Read4(0, tenKB[:700], true), wire.GetSize(700)),
	}
	for _, op := range passedOver() {
		seeds = append(seeds, wire.V4(2, wire.PutFH("f"), wire.SaveFH, op, wire.GetFH("g"), wire.Remove4("x")))
	}
	fuzzProgram(f, wire.NFS, 4, seeds...)
}

// FuzzRPC sends any bytes each way, whole and with packets missing, over TCP and UDP.
func FuzzRPC(f *testing.F) {
	write, read := wire.Write3("f", 0, tenKB[:300]), wire.Read3("f", 0, tenKB[:300], true)
	read.Auth = wire.XDR(6, []byte(wire.XDR(1, 0, 1, 1, "context")), 6, "checksum")
	for mode := range uint8(4) {
		f.Add([]byte(wire.XDR(wire.Fragments(write.Call(1), 90), wire.Record(read.Call(2)))),
			[]byte(wire.XDR(wire.Record(write.Reply(1)), wire.Record(read.Reply(2)))), mode, uint32(mode)<<3)
	}
	f.Fuzz(func(t *testing.T, calls, replies []byte, mode uint8, lost uint32) {
		c := new(wire.Network).Conn()
		if c.MSS, c.UDP = 40+int(mode), mode&2 != 0; mode&1 != 0 {
			c.Open()
		}
		c.Send(0, calls)
		c.Send(1, replies)
		c.Send(0, calls)
		c.Send(1, replies)
		kept := c.Segments[:0]
		for i, s := range c.Segments {
			if lost>>(i%32)&1 == 0 {
				kept = append(kept, s)
			}
		}
		_, stats := entriesOf(t, kept)
		if stats.Answered > stats.Calls {
			t.Errorf("%d answers to %d calls", stats.Answered, stats.Calls)
		}
	})
}
