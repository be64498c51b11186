package logfmt_test

import (
	"fmt"
	"log"
	"time"

	"github.com/nfslogd/nfslogd/logfmt"
)

func ExampleFormat_Append() {
	start := time.Date(2000, time.July, 28, 9, 27, 12, 0, time.Local)
	e := logfmt.Entry{
		Start: start, End: start, Client: "rome", HasUID: true, UID: 32721, Service: "nfs3-tcp",
		Type: logfmt.Read, Path: "/export/annual report", Bytes: 136663, Complete: true, Status: logfmt.OK,
	}
	fmt.Printf("%s", logfmt.Xferlog.Append(nil, &e))
	// Output: Fri Jul 28 09:27:12 2000 0 rome 136663 /export/annual%20report b _ o r 32721 nfs 0 * c
}

func ExampleFormat_Parse() {
	line := "Mon Jul 31 11:00:49 2000 0 rome 0 /export/a%20b->/export/c b _ rename r - nfs4.2-tcp 1 ann@LAB.TEST"
	e, err := logfmt.Extended.Parse([]byte(line))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s: %s %q to %q\n", e.Principal, e.Type, e.Path, e.New)
	// Output: ann@LAB.TEST: rename "/export/a b" to "/export/c"
}

func ExampleEscape() {
	fmt.Println(logfmt.Escape("/tmp/résumé\n\x1b[2J"))
	// Output: /tmp/résumé%0A%1B%5B2J
}
