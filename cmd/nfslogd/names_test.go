package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/nfslogd/nfslogd/internal/nfstest"
	wire "github.com/nfslogd/nfslogd/internal/wiretest"
	"github.com/nfslogd/nfslogd/logfmt"
)

// exported returns a connection on which /e is mounted as the handle "e".
func exported() *wire.Conn {
	c := new(wire.Network).Conn().Open()
	c.Do(wire.Mount("/e", "e"))
	return c
}

// entriesOf replays traffic, checks that the output is inert, and parses it.
func entriesOf(t *testing.T, c *wire.Conn, format logfmt.Format) (entries []logfmt.Entry) {
	t.Helper()
	s := newSite(t)
	nfstest.WritePcap(t, s.path("in"), c.Segments)
	out := s.run("-once", "-n", "-format", format.String(), s.path("in"))
	for line := range strings.Lines(strings.TrimPrefix(out, format.Header())) {
		line = strings.TrimSuffix(line, "\n")
		if !utf8.ValidString(line) || strings.ContainsFunc(line, func(r rune) bool { return !unicode.IsPrint(r) }) || strings.Contains(line, ",=") {
			t.Errorf("%v: not inert: %q", format, line)
		}
		e, err := format.Parse([]byte(line))
		check(t, err)
		entries = append(entries, e)
	}
	return entries
}

// wantEntries compares type, path, new path or target, and any refusal with its count.
func wantEntries(t *testing.T, c *wire.Conn, format logfmt.Format, want ...string) {
	t.Helper()
	var got []string
	for _, e := range entriesOf(t, c, format) {
		text := fmt.Sprint(e.Type, " ", e.Path)
		if e.New+e.Target != "" {
			text += " " + e.New + e.Target
		}
		if e.Status != logfmt.OK {
			text += fmt.Sprint(" ", e.Status, " ", e.Count)
		}
		got = append(got, text)
	}
	if !slices.Equal(got, want) {
		t.Errorf("%v:\ngot  %q\nwant %q", format, got, want)
	}
}

func readWhole(handle string) wire.Exchange { return wire.Read3(handle, 0, []byte("data"), true) }

// create3 is answered without a handle if that is "".
func create3(dir, name, handle string) wire.Exchange {
	found := wire.XDR(false)
	if handle != "" {
		found = wire.XDR(true, handle)
	}
	return wire.V3(8, wire.XDR(dir, name, 1, wire.Zeros(24)), wire.XDR(0, found, false, wire.NoWCC))
}

func version2(proc int, args, results wire.Raw) wire.Exchange {
	return wire.Exchange{Program: wire.NFS, Version: 2, Proc: proc, Args: args, Results: results}
}

func handle2(name string) wire.Raw { return wire.Raw(fmt.Sprintf("%-32s", name)) }

// attr2 describes a regular file of four bytes.
var attr2 = wire.XDR(1, 0o644, 1, 0, 0, 4, wire.Zeros(44))

func TestWebNFS(t *testing.T) {
	for name, want := range map[string]string{
		"/e/a/b":          "/e/a/b",
		"/e/a%20b/%c3%A9": "/e/a b/é",
		"/e/100%/%zz%4":   "/e/100%/%zz%4",
		"\x80/e/a%20b":    "/e/a%20b",
		"/e/a/../b":       "/e/b",
		"/../e//./b":      "/e/b",
		"a/b":             "00/a/b",
		"\x80a/b":         "00/a/b",
	} {
		c := exported()
		c.Do(wire.Lookup3("", name, "f"), readWhole("f"))
		wantEntries(t, c, logfmt.JSON, "read "+want)

		c = new(wire.Network).Conn()
		c.UDP = true
		c.Do(version2(4, wire.XDR(wire.Zeros(32), name), wire.XDR(0, handle2("f"), attr2)),
			version2(6, wire.XDR(handle2("f"), 0, 4, 0), wire.XDR(0, attr2, "data")))
		wantEntries(t, c, logfmt.JSON, "read "+want)
	}
}

func TestWebNFSCannotRenameAFile(t *testing.T) {
	c := exported()
	c.Do(wire.Lookup3("e", "true", "f"),
		wire.Lookup3("", "/e/a%2Fb", "f"), wire.Lookup3("", "\x81\x00/e/other", "f"), readWhole("f"),
		wire.V3(3, wire.XDR("", "/e/a%2fb"), wire.XDR(13, false)))
	wantEntries(t, c, logfmt.JSON, "read /e/true", "read /e/\x00a%2Fb EACCES 1")
}

func TestPublicHandleOfVersion4(t *testing.T) {
	c, public := exported(), wire.Op{Code: 23}
	c.Do(wire.V4(0, public, wire.GetFH("e")), wire.V4(0, public, wire.Lookup4("a%20b"), wire.Read4(0, []byte("data"), true)),
		wire.Lookup3("", "d/f", "f"), readWhole("f"))
	wantEntries(t, c, logfmt.JSON, "read /e/a%20b", "read /e/d/f")
}

func TestRefusalsAreFolded(t *testing.T) {
	c := exported()
	for range 10_000 {
		c.Do(wire.Remove3("e", "kept", 13))
	}
	c.Do(wire.V3(7, wire.XDR("e", uint64(0), 1, 2, "x"), wire.XDR(28, wire.NoWCC)))
	for _, format := range []logfmt.Format{logfmt.JSON, logfmt.CSV} {
		wantEntries(t, c, format, "remove /e/kept EACCES 10000", "write /e ENOSPC 1")
	}
	for _, format := range []logfmt.Format{logfmt.Basic, logfmt.Xferlog, logfmt.Extended} {
		wantEntries(t, c, format)
	}
}

var everyFormat = []logfmt.Format{logfmt.Basic, logfmt.Xferlog, logfmt.Extended, logfmt.JSON, logfmt.CSV}

func TestAuthNoneIsNobody(t *testing.T) {
	c, read := exported(), readWhole("f")
	read.Auth = wire.Zeros(16)
	c.Do(wire.Lookup3("e", "f", "f"), read)
	for _, format := range everyFormat {
		if got := entriesOf(t, c, format); len(got) != 1 || got[0].HasUID || got[0].Principal != "" || got[0].Path != "/e/f" {
			t.Errorf("%v: %+v", format, got)
		}
	}
}

func TestHostileNamesParseBack(t *testing.T) {
	c := exported()
	var reads, all []string
	for i, name := range []string{
		"latin\xe9\xff", strings.Repeat("n", 255), strings.Repeat("\xfe", 255), "\x1b]0;title\a\x1b[2J", "\u009b31m\u202etxt", "two\r\nlines",
		"=1+A1", "a,=1+1", "@SUM(A1)", `"quoted", \`, "a->b", "100%41", " ", "-",
	} {
		handle := fmt.Sprint("f", i)
		c.Do(wire.Lookup3("e", name, handle), readWhole(handle), wire.Rename3("e", name, name[1:]+"~"),
			wire.V3(10, wire.XDR("e", "link", wire.Zeros(24), name), wire.XDR(0, false, false, wire.NoWCC)))
		reads = append(reads, "read /e/"+name)
		all = append(all, "read /e/"+name, "rename /e/"+name+" /e/"+name[1:]+"~", "symlink /e/link "+name)
	}
	dir, deep := "e", "read /e"
	for i := range 2047 {
		c.Do(wire.Lookup3(dir, "d", fmt.Sprint("d", i)))
		dir, deep = fmt.Sprint("d", i), deep+"/d"
	}
	c.Do(readWhole(dir))
	for _, format := range everyFormat {
		want := all
		if format == logfmt.Basic || format == logfmt.Xferlog {
			want = reads
		}
		wantEntries(t, c, format, append(want, deep)...)
	}
}

func TestImpossibleNamesPoseAsNothing(t *testing.T) {
	for name, logged := range map[string]string{
		"f/": "f%2F", "../d/f": "..%2Fd%2Ff", "/%2F": "%2F%252F", "f\x00x": "f\x00x", ".": ".", "..": "..", "": "",
	} {
		c, path := exported(), "/e/d/\x00"+logged
		c.Do(wire.Lookup3("e", "d", "d"), wire.Lookup3("d", "f", "f"),
			wire.Remove3("d", name, 0), wire.Rename3("d", name, "x"), wire.Rename3("d", "x", name), create3("d", name, "f"),
			wire.V4(0, wire.PutFH("d"), wire.Remove4(name)),
			wire.V4(0, wire.PutFH("d"), wire.Op{Code: 6, Args: wire.XDR(2, name, 0, ""), Result: wire.XDR(wire.ChangeInfo, 0)}, wire.GetFH("f")),
			readWhole("f"), wire.Remove3("d", name, 13))
		for _, format := range []logfmt.Format{logfmt.JSON, logfmt.CSV} {
			wantEntries(t, c, format, "remove "+path, "rename "+path+" /e/d/x", "rename /e/d/x "+path, "create "+path,
				"remove "+path, "mkdir "+path, "read /e/d/f", "rmdir "+path+" EACCES 1")
		}
	}
}

func TestHabitsOfOtherSystems(t *testing.T) {
	c, data := exported(), []byte("data")
	open := wire.Op{Code: 18, Args: wire.XDR(0, 1, 0, uint64(1), "owner", 0, 0, "f"), Result: wire.XDR(wire.StateID(1), wire.ChangeInfo, 0, 0, 0)}
	unsetAttrs := wire.XDR(-1, -1, -1, -1, -1, -1, -1)
	c.Do(
		// OPEN without GETFH; the directory's size after RESTOREFH is not the file's.
		wire.V4(0, wire.PutFH("e"), open, wire.Read4(0, data, true)),
		wire.V4(0, wire.PutFH("e"), wire.SaveFH, open, wire.GetFH("f"), wire.GetSize(4), wire.RestoreFH, wire.GetSize(512)),
		wire.V4(0, wire.PutFH("f"), wire.Read4(0, data, false)),
		wire.V4(0, wire.PutFH("f"), wire.Op{Code: 19, Args: wire.XDR(false)}, open, wire.Read4(0, data, true)),
		create3("e", "bare", ""), wire.Lookup3("e", "bare", "bare"), readWhole("bare"),
		wire.Exchange{Program: wire.MOUNT, Version: 1, Proc: 1, Args: wire.XDR("//old/dir/"), Results: wire.XDR(0, handle2("old"))},
		wire.Remove3(string(handle2("old")), "x", 0),
		version2(13, wire.XDR(handle2("old"), "link", "../target", 0o120777, unsetAttrs), wire.XDR(0)),
		version2(9, wire.XDR(handle2("old"), "socket", 0o140755, unsetAttrs), wire.XDR(0, handle2("socket"), attr2)),
	)
	wantEntries(t, c, logfmt.JSON, "read /e/f", "read /e/f", "read /e/f/@attributes/f", "create /e/bare", "read /e/bare",
		"remove /old/dir/x", "symlink /old/dir/link ../target", "mknod /old/dir/socket")
}

func TestLayoutsMakeOneGapAMinute(t *testing.T) {
	c := exported()
	granted := wire.Op{Code: 50, Args: wire.Zeros(56), Result: wire.XDR(wire.Zeros(20), 1, wire.Zeros(24), "body")}
	c.Do(wire.V4(1, wire.PutFH("f"), wire.Op{Code: 50, Args: granted.Args, Status: 10059}))
	wantEntries(t, c, logfmt.JSON)
	for range 10 {
		c.Do(wire.V4(1, wire.PutFH("f"), granted))
		c.Wait(10 * time.Second)
	}
	got := entriesOf(t, c, logfmt.JSON)
	if len(got) != 2 || got[1].Type != logfmt.Gap || got[1].Addr != wire.Client || !strings.Contains(got[1].Reason, "pNFS") {
		t.Errorf("got %+v", got)
	}
}
