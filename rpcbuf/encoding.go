package rpcbuf

import (
	"encoding/binary"
	"net/netip"
)

// A record is its fields in the order of appendRecord. Numbers are uvarints,
// but for the two full times; strings have their length first.

// The bits of a record's flags.
const (
	flagLocal = 1 << iota
	flagUDP
	flagUserKnown
	flagAttrHasSize
	flagEOF
	flagSetMode
	flagSetSize
	flagSetTimes
	flagSetOther
)

func flag(set bool, bit uint64) uint64 {
	if set {
		return bit
	}
	return 0
}

func appendRecord(b []byte, r *Record) []byte {
	flags := flag(r.Local, flagLocal) | flag(r.UDP, flagUDP) | flag(r.User.Known, flagUserKnown) |
		flag(r.Attr.HasSize, flagAttrHasSize) | flag(r.EOF, flagEOF) | flag(r.Set.HasMode, flagSetMode) |
		flag(r.Set.HasSize, flagSetSize) | flag(r.Set.Times, flagSetTimes) | flag(r.Set.Other, flagSetOther)
	b = be.AppendUint64(be.AppendUint64(b, uint64(r.Recorded)), uint64(r.Start))
	for _, n := range [...]uint64{
		uint64(r.End - r.Start), flags, uint64(r.Op), uint64(r.Status), uint64(r.Version), r.Volume,
		uint64(r.XID), uint64(r.Index), uint64(r.User.UID), uint64(r.User.GID),
		uint64(r.File.Origin), uint64(r.To.Origin),
		uint64(r.Attr.Type), uint64(r.Attr.Links), r.Attr.FileID, r.Attr.Size,
		r.Offset, r.Count, r.Bytes, uint64(r.How), uint64(r.Set.Mode), r.Set.Size, r.OpenID,
	} {
		b = binary.AppendUvarint(b, n)
	}
	b = appendAddr(appendAddr(b, r.Server), r.Client)
	b = appendString(appendString(b, r.User.Principal), r.Tag)
	for _, s := range [...][]byte{
		r.File.Handle, r.File.Path, r.To.Handle, r.To.Path, r.Object, r.Set.Owner, r.Set.Group, r.Text,
	} {
		b = appendString(b, s)
	}
	return b
}

func appendString[S string | []byte](b []byte, s S) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

func appendAddr(b []byte, a netip.Addr) []byte {
	size, full := a.BitLen()/8, a.As16()
	return appendString(b, full[len(full)-size:])
}

// parseRecord fills r, whose slices then alias b, and reports whether b is a record.
func parseRecord(b []byte, r *Record) bool {
	const fullTimes = 16
	if len(b) < fullTimes {
		return false
	}
	p := parser{b: b, pos: fullTimes}
	r.Recorded, r.Start = int64(be.Uint64(b)), int64(be.Uint64(b[8:]))
	r.End = r.Start + int64(p.number())
	var n [22]uint64
	p.numbers(n[:])
	flags := n[0]
	r.Op, r.Status, r.Version, r.Volume = Op(n[1]), Status(n[2]), Version(n[3]), n[4]
	r.XID, r.Index, r.User.UID, r.User.GID = uint32(n[5]), uint32(n[6]), uint32(n[7]), uint32(n[8])
	r.File.Origin, r.To.Origin = Origin(n[9]), Origin(n[10])
	r.Attr = Attr{FileType(n[11]), uint32(n[12]), n[13], n[14], flags&flagAttrHasSize != 0}
	r.Offset, r.Count, r.Bytes, r.How = n[15], n[16], n[17], CreateMode(n[18])
	r.Set.Mode, r.Set.Size, r.OpenID = uint32(n[19]), n[20], n[21]
	r.Server, _ = netip.AddrFromSlice(p.bytes())
	r.Client, _ = netip.AddrFromSlice(p.bytes())
	p.text(&r.User.Principal)
	p.text(&r.Tag)
	r.File.Handle, r.File.Path, r.To.Handle, r.To.Path = p.bytes(), p.bytes(), p.bytes(), p.bytes()
	r.Object, r.Set.Owner, r.Set.Group, r.Text = p.bytes(), p.bytes(), p.bytes(), p.bytes()

	r.Local, r.UDP, r.EOF = flags&flagLocal != 0, flags&flagUDP != 0, flags&flagEOF != 0
	r.User.Known = flags&flagUserKnown != 0
	r.Set.HasMode, r.Set.HasSize = flags&flagSetMode != 0, flags&flagSetSize != 0
	r.Set.Times, r.Set.Other = flags&flagSetTimes != 0, flags&flagSetOther != 0
	return !p.bad && p.pos == len(b)
}

type parser struct {
	b   []byte
	pos int
	bad bool
}

func (p *parser) number() uint64 {
	if p.pos < len(p.b) && p.b[p.pos] < 0x80 { // as most are
		p.pos++
		return uint64(p.b[p.pos-1])
	}
	n, size := binary.Uvarint(p.b[p.pos:])
	if size <= 0 {
		p.bad = true
		return 0
	}
	p.pos += size
	return n
}

// numbers is number for a row, at half the cost.
func (p *parser) numbers(row []uint64) {
	b, pos := p.b, p.pos
	for i := range row {
		if pos < len(b) && b[pos] < 0x80 {
			row[i], pos = uint64(b[pos]), pos+1
		} else if n, size := binary.Uvarint(b[pos:]); size > 0 {
			row[i], pos = n, pos+size
		} else {
			p.bad = true
		}
	}
	p.pos = pos
}

func (p *parser) bytes() []byte {
	size := p.number()
	if size == 0 || size > uint64(len(p.b)-p.pos) {
		p.bad = p.bad || size > 0
		return nil
	}
	from := p.pos
	p.pos += int(size)
	return p.b[from:p.pos:p.pos]
}

// text allocates only when the string differs from the one before.
func (p *parser) text(s *string) {
	if b := p.bytes(); *s != string(b) {
		*s = string(b)
	}
}
