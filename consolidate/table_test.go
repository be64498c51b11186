package consolidate

import (
	"testing"
	"time"

	"github.com/nfslogd/nfslogd/fhtable"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

func TestTicksPrune(t *testing.T) {
	table := fhtable.Temporary()
	table.SetOptions(fhtable.Options{PruneTimeout: time.Minute})
	var ticks []record
	for s := range int64(200) {
		ticks = append(ticks, second(s, record{Op: rpcbuf.OpTick}))
	}
	replay(t, table, script(ticks...), func(*run) {})
	if files := table.Stats().Files; files != 2 {
		t.Errorf("%d files, want only / and /e", files)
	}
}

func TestVolumesDoNotMix(t *testing.T) {
	records := script(read(0, 1, true))
	for i := range records {
		records[i].Volume = 1
	}
	again := records[len(records)-1]
	records = append(records,
		with(again, func(r *record) { r.Volume = 2 }),
		with(again, func(r *record) { r.Volume, r.Local = 0, true }))
	entries := replay(t, fhtable.Temporary(), records, func(*run) {})
	if len(entries) != 3 {
		t.Fatalf("got %v", entries)
	}
	ids := map[string]bool{}
	for i, want := range []string{"/e/f", "46", "46"} {
		if entries[i].Path != want || ids[entries[i].ID] {
			t.Errorf("entry %d: %v", i, entries[i])
		}
		ids[entries[i].ID] = true
	}
}
