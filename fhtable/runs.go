package fhtable

import (
	"bytes"
	"iter"

	bolt "go.etcd.io/bbolt"
)

// bbolt takes about a microsecond for each key that it stores, whatever the value.
// So neighbouring nodes, and neighbouring names, share one value: a run, stored under
// the last of its keys. It is runMark and then its entries, in order.
const (
	// runMark starts no node and no ID. A value without it is a single entry, as all are in version 1.
	runMark = 0xff
	// runSize lets four runs share a page, though each ends one entry beyond it.
	runSize = 860
)

// inRuns reports whether an index is stored in runs.
func inRuns(index byte) bool { return index == nodeIndex || index == nameIndex }

// appendEntry appends a key and a value, each after its length.
func appendEntry(b []byte, w write) []byte {
	b = append(appendNumbers(b, uint64(len(w.key))), w.key...)
	return append(appendNumbers(b, uint64(len(w.value))), w.value...)
}

func (d *decoder) entry() write {
	w := write{d.bytes(d.number()), d.bytes(d.number())}
	d.bad = d.bad || len(w.key) == 0
	return w
}

// A run is a key and a value of bbolt.
type run struct{ last, value []byte }

// entries ends early, and sets *damaged, if the run is.
func (r run) entries(damaged *bool) iter.Seq[write] {
	return func(yield func(write) bool) {
		if !inRuns(r.last[0]) || len(r.value) == 0 || r.value[0] != runMark {
			yield(write{r.last, r.value})
			return
		}
		for d := (decoder{rest: r.value[1:]}); ; {
			w := d.entry()
			if *damaged = d.bad || len(d.rest) == 0 && !bytes.Equal(w.key, r.last); *damaged || !yield(w) || len(d.rest) == 0 {
				return
			}
		}
	}
}

// A runCursor reads one index. It stays at its run, as the next key asked for is often near.
type runCursor struct {
	cursor *bolt.Cursor
	run
	// sought led to run, which so holds every key from there to its last.
	sought []byte
}

func (c *runCursor) seek(key []byte) {
	if c.last == nil || bytes.Compare(key, c.sought) < 0 || bytes.Compare(key, c.last) > 0 {
		c.last, c.value = c.cursor.Seek(key)
		c.sought = append(c.sought[:0], key...)
	}
}

func (c *runCursor) next() {
	c.sought = append(append(c.sought[:0], c.last...), 0)
	c.last, c.value = c.cursor.Next()
}

// putRuns merges a batch, which is in order, into the runs of its bucket.
func putRuns(bucket *bolt.Bucket, batch []write) error {
	bucket.FillPercent = 1 // IDs only grow, and lead these keys
	var merged []write
	for cursor := bucket.Cursor(); len(batch) > 0; {
		var old run
		if old.last, old.value = cursor.Seek(batch[0].key); old.last == nil {
			return putEntries(bucket, batch)
		}
		count := 1
		for count < len(batch) && bytes.Compare(batch[count].key, old.last) <= 0 {
			count++
		}
		damaged := int64(len(old.value)) > bucket.Tx().Size()
		if !damaged {
			merged = mergeEntries(merged[:0], old.entries(&damaged), batch[:count])
		}
		if damaged {
			return errDamaged
		}
		if merged[len(merged)-1].value == nil { // the run's last key goes
			if err := bucket.Delete(old.last); err != nil {
				return err
			}
		}
		if err := putEntries(bucket, merged); err != nil {
			return err
		}
		batch = batch[count:]
	}
	return nil
}

// mergeEntries appends both in order. Of two with one key, the newer stays.
func mergeEntries(merged []write, older iter.Seq[write], newer []write) []write {
	for w := range older {
		for len(newer) > 0 && bytes.Compare(newer[0].key, w.key) < 0 {
			merged, newer = append(merged, newer[0]), newer[1:]
		}
		if len(newer) > 0 && bytes.Equal(newer[0].key, w.key) {
			w, newer = newer[0], newer[1:]
		}
		merged = append(merged, w)
	}
	return append(merged, newer...)
}

// putEntries stores those that have a value, in runs of even size.
func putEntries(bucket *bolt.Bucket, entries []write) error {
	size, count := 0, 0
	for _, w := range entries {
		if w.value != nil {
			size, count = size+entrySize(w), count+1
		}
	}
	runs := 1 + size/runSize
	// bbolt keeps the values until the transaction ends.
	memory, start := append(make([]byte, 0, size+runs+1), runMark), 0
	for _, w := range entries {
		if w.value == nil {
			continue
		}
		memory, count = appendEntry(memory, w), count-1
		if count == 0 || len(memory)-start > size/runs {
			if err := bucket.Put(w.key, memory[start:]); err != nil {
				return err
			}
			memory, start = append(memory, runMark), len(memory)
		}
	}
	return nil
}

// entrySize is that of appendEntry, or a little more.
func entrySize(w write) int { return len(w.key) + len(w.value) + 2 + (len(w.key)+len(w.value))>>6 }
