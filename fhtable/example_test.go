package fhtable_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/nfslogd/nfslogd/fhtable"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

func Example() {
	table := fhtable.Temporary()
	defer table.Close()
	server, client := netip.MustParseAddr("10.9.0.1"), netip.MustParseAddr("10.9.0.11")
	export, file, stranger := []byte{1}, []byte{2}, []byte{0xab, 0xcd}

	for _, r := range []rpcbuf.Record{
		{Op: rpcbuf.OpMount, File: rpcbuf.Place{Origin: rpcbuf.FromRoot, Path: []byte("export")}, Object: export},
		{Op: rpcbuf.OpLookup, File: rpcbuf.Place{Handle: export, Path: []byte("notes")}, Object: file},
	} {
		if _, err := table.Apply(server, &r); err != nil {
			log.Fatal(err)
		}
	}
	for _, place := range []rpcbuf.Place{{Handle: file}, {Handle: stranger, Path: []byte("x")}} {
		path, err := table.Resolve(server, client, place)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(path.Name, path.Unresolved)
	}
	// Output:
	// /export/notes false
	// abcd/x true
}
