package logfmt

import (
	"math"
	"strconv"
	"strings"
)

// scanUsualJSON reads a line that is spelt just as appendJSON spells it and has no
// backslash. Nearly all are, and encoding/json was a quarter of the cost of collecting them.
func scanUsualJSON(line []byte) (in jsonLine, usual bool) {
	s := scanner{rest: string(line)}
	hdr, op := new(jsonHdr), new(jsonOp)
	hdr.ID, hdr.Start, hdr.End = s.text(`{"hdr":{"id":"`), s.text(`,"start":"`), s.text(`,"end":"`)
	if hdr.ID == "" {
		return in, false
	}
	s.number(`,"nselaps":`, math.MaxUint64)
	hdr.Server, hdr.Client, hdr.Addr = s.text(`,"server":"`), s.text(`,"client":"`), s.text(`,"addr":"`)
	if uid, ok := s.number(`,"uid":`, math.MaxUint32); ok {
		hdr.UID = new(uint32(uid))
	}
	if gid, ok := s.number(`,"gid":`, math.MaxUint32); ok {
		hdr.GID = new(uint32(gid))
	}
	hdr.Principal, hdr.Service, hdr.Tag = s.text(`,"principal":"`), s.text(`,"service":"`), s.text(`,"tag":"`)
	if op.Type = s.text(`},"op":{"type":"`); op.Type == "" {
		return in, false
	}
	op.Path, op.New, op.Target, op.IsDir = s.text(`,"path":"`), s.text(`,"new":"`), s.text(`,"target":"`), s.truth(`,"isdir":`)
	op.Bytes, _ = s.number(`,"bytes":`, math.MaxUint64)
	op.Complete, op.Status = s.truth(`,"complete":`), s.text(`,"status":"`)
	op.Mode, op.Owner, op.Group = s.text(`,"mode":"`), s.text(`,"owner":"`), s.text(`,"group":"`)
	if size, ok := s.number(`,"size":`, math.MaxUint64); ok {
		op.Size = &size
	}
	op.Count, _ = s.number(`,"count":`, math.MaxUint64)
	op.Reason, op.Unresolved, op.Escaped = s.text(`,"reason":"`), s.truth(`,"unresolved":`), s.truth(`,"escaped":`)
	return jsonLine{hdr, op}, s.rest == "}}"
}

// A scanner reads the member that comes next, if it has the given key. After
// anything unusual, rest is empty.
type scanner struct{ rest string }

func (s *scanner) pass(prefix string) (found bool) {
	s.rest, found = strings.CutPrefix(s.rest, prefix)
	return found
}

func (s *scanner) text(key string) string {
	if !s.pass(key) {
		return ""
	}
	rest := s.rest
	s.rest = ""
	for i := 0; i < len(rest) && rest[i] >= ' ' && rest[i] != '\\'; i++ {
		if rest[i] == '"' {
			s.rest = rest[i+1:]
			return rest[:i]
		}
	}
	return ""
}

func (s *scanner) number(key string, most uint64) (n uint64, found bool) {
	if !s.pass(key) {
		return 0, false
	}
	digits := s.rest[:max(0, strings.IndexAny(s.rest, ",}"))]
	n, err := strconv.ParseUint(digits, 10, 64)
	if s.rest = s.rest[len(digits):]; err != nil || n > most || len(digits) > 1 && digits[0] == '0' {
		s.rest = ""
	}
	return n, true
}

func (s *scanner) truth(key string) bool {
	if !s.pass(key) || s.pass("false") {
		return false
	}
	if !s.pass("true") {
		s.rest = ""
	}
	return true
}
