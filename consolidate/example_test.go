package consolidate_test

import (
	"fmt"
	"log"

	"github.com/nfslogd/nfslogd/consolidate"
	"github.com/nfslogd/nfslogd/fhtable"
	"github.com/nfslogd/nfslogd/logfmt"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

func Example() {
	table := fhtable.Temporary()
	defer table.Close()
	c := consolidate.New(table, consolidate.Options{}, func(e *logfmt.Entry) {
		fmt.Println(e.Type, e.Path, e.Bytes, e.Complete)
	})
	export, file := []byte{1}, []byte{2}
	for _, r := range []rpcbuf.Record{
		{Op: rpcbuf.OpMount, File: rpcbuf.Place{Origin: rpcbuf.FromRoot, Path: []byte("export")}, Object: export},
		{Op: rpcbuf.OpLookup, File: rpcbuf.Place{Handle: export, Path: []byte("notes")}, Object: file},
		{Op: rpcbuf.OpRead, File: rpcbuf.Place{Handle: file}, Offset: 4096, Bytes: 100, EOF: true},
		{Op: rpcbuf.OpRead, File: rpcbuf.Place{Handle: file}, Bytes: 4096},
	} {
		if err := c.Add(&r); err != nil {
			log.Fatal(err)
		}
	}
	c.Flush()
	// Output: read /export/notes 4196 true
}
