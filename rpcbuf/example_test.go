package rpcbuf_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/nfslogd/nfslogd/rpcbuf"
)

func Example() {
	dir, err := os.MkdirTemp("", "example")
	must(err)
	defer os.RemoveAll(dir)
	buffer := filepath.Join(dir, "nfslog_workbuffer")

	// The recorder's side.
	var batch rpcbuf.Batch
	batch.Add(&rpcbuf.Record{Op: rpcbuf.OpRemove, File: rpcbuf.Place{Handle: []byte{1, 2}, Path: []byte("notes.txt")}})
	w := rpcbuf.NewWriter(buffer)
	must(w.Write(&batch))
	must(w.Close())

	// The daemon's side.
	_, err = rpcbuf.TakeOver(buffer)
	must(err)
	f, err := os.Open(buffer)
	must(err)
	defer f.Close()
	r, err := rpcbuf.NewReader(f)
	must(err)
	record, err := r.Next()
	must(err)
	fmt.Printf("%s %s in %x\n", record.Op, record.File.Path, record.File.Handle)
	// Output: remove notes.txt in 0102
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
