package logfmt

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/nfslogd/nfslogd/internal/inert"
)

// appendJSON is written by hand because encoding/json allocates, and leaves C1 and
// direction controls as they are.
func appendJSON(dst []byte, e *Entry) []byte {
	w := jsonWriter{escaped: !e.allTexts(utf8.ValidString)}
	return w.op(w.hdr(dst, e), e)
}

// A jsonWriter appends the members of one entry. Each key comes with its punctuation.
type jsonWriter struct{ escaped bool }

func (w jsonWriter) hdr(dst []byte, e *Entry) []byte {
	dst = w.text(dst, `{"hdr":{"id":`, e.ID)
	dst = appendUTC(append(dst, `,"start":"`...), e.Start)
	dst = appendUTC(append(dst, `","end":"`...), e.End)
	dst = w.number(dst, `","nselaps":`, uint64(e.elapsed()))
	if e.Server.IsValid() {
		dst = append(appendAddr(append(dst, `,"server":"`...), e.Server), '"')
	}
	dst = w.text(dst, `,"client":`, e.Client)
	if e.Addr.IsValid() {
		dst = append(appendAddr(append(dst, `,"addr":"`...), e.Addr), '"')
	}
	if e.HasUID {
		dst = w.number(dst, `,"uid":`, uint64(e.UID))
		dst = w.number(dst, `,"gid":`, uint64(e.GID))
	}
	dst = w.optionalText(dst, `,"principal":`, e.Principal)
	dst = w.text(dst, `,"service":`, e.Service)
	return w.text(dst, `,"tag":`, e.Tag)
}

func (w jsonWriter) op(dst []byte, e *Entry) []byte {
	dst = w.text(dst, `},"op":{"type":`, string(e.Type))
	dst = w.text(dst, `,"path":`, e.Path)
	dst = w.optionalText(dst, `,"new":`, e.New)
	dst = w.optionalText(dst, `,"target":`, e.Target)
	dst = strconv.AppendBool(append(dst, `,"isdir":`...), e.IsDir)
	dst = w.number(dst, `,"bytes":`, e.Bytes)
	dst = strconv.AppendBool(append(dst, `,"complete":`...), e.Complete)
	dst = w.text(dst, `,"status":`, string(e.Status))
	if e.HasMode {
		dst = append(appendMode(append(dst, `,"mode":"`...), e.Mode), '"')
	}
	dst = w.optionalText(dst, `,"owner":`, e.Owner)
	dst = w.optionalText(dst, `,"group":`, e.Group)
	if e.HasSize {
		dst = w.number(dst, `,"size":`, e.Size)
	}
	if e.hasCount() {
		dst = w.number(dst, `,"count":`, e.Count)
	}
	dst = w.optionalText(dst, `,"reason":`, e.Reason)
	if e.Unresolved {
		dst = append(dst, `,"unresolved":true`...)
	}
	if w.escaped {
		dst = append(dst, `,"escaped":true`...)
	}
	return append(dst, "}}"...)
}

func (jsonWriter) number(dst []byte, key string, n uint64) []byte {
	return strconv.AppendUint(append(dst, key...), n, 10)
}

func (w jsonWriter) optionalText(dst []byte, key, s string) []byte {
	if s == "" {
		return dst
	}
	return w.text(dst, key, s)
}

func (w jsonWriter) text(dst []byte, key, s string) []byte {
	return inert.AppendJSON(append(dst, key...), s, w.escaped)
}

// jsonLine is a line as encoding/json reads it. Members it does not name are passed over.
type jsonLine struct {
	Hdr *struct {
		ID, Start, End, Server, Client, Addr, Principal, Service, Tag string
		UID, GID                                                      *uint32
	}
	Op *struct {
		Type, Path, New, Target, Status, Mode, Owner, Group, Reason string
		IsDir, Complete, Unresolved, Escaped                        bool
		Bytes, Count                                                uint64
		Size                                                        *uint64
	}
}

func parseJSON(line []byte) (Entry, error) {
	if !utf8.Valid(line) { // encoding/json would change the name without a word
		return Entry{}, errors.New("it is not valid UTF-8")
	}
	var in jsonLine
	if err := json.Unmarshal(line, &in); err != nil {
		return Entry{}, explainJSON(err)
	}
	hdr, op := in.Hdr, in.Op
	if hdr == nil || op == nil {
		return Entry{}, errors.New(`it lacks "hdr" or "op"`)
	}
	if (hdr.UID == nil) != (hdr.GID == nil) {
		return Entry{}, errors.New(`it has only one of "uid" and "gid"`)
	}
	var p fieldParser
	e := Entry{
		ID: hdr.ID, Start: p.utc("start", hdr.Start), End: p.utc("end", hdr.End),
		Server: p.addr("server", hdr.Server), Client: hdr.Client, Addr: p.addr("addr", hdr.Addr),
		Principal: hdr.Principal, Service: hdr.Service, Tag: hdr.Tag,
		Type: p.entryType(op.Type), Path: op.Path, New: op.New, Target: op.Target,
		IsDir: op.IsDir, Unresolved: op.Unresolved,
		Bytes: op.Bytes, Complete: op.Complete, Status: p.status(op.Status),
		Owner: op.Owner, Group: op.Group, Count: op.Count, Reason: op.Reason,
	}
	if e.HasUID = hdr.UID != nil; e.HasUID {
		e.UID, e.GID = *hdr.UID, *hdr.GID
	}
	if e.HasMode = op.Mode != ""; e.HasMode {
		e.Mode = p.mode(op.Mode)
	}
	if e.HasSize = op.Size != nil; e.HasSize {
		e.Size = *op.Size
	}
	if op.Escaped {
		p.unescapeTexts(&e)
	}
	return e, p.err
}

// explainJSON names the member at fault in place of our Go types.
func explainJSON(err error) error {
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%s cannot be a JSON %.60s", cmp.Or(strings.ToLower(wrong.Field), "the line"), wrong.Value)
	}
	return err
}
