package fhtable

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
)

// Commit stores all changes together with state, the caller's checkpoint: both
// or neither, however many files the table has. A table from [Open] stores
// changes at no other time. A commit that failed to write loses nothing and may
// be tried again.
//
// A commit counts once the first file has it. If a further file then fails to
// take its share, the next commit tries again, and fails if that does.
func (t *Table) Commit(state []byte) error {
	if t.err != nil {
		return t.err
	}
	if err := t.settle(); err != nil {
		return t.wrap(err)
	}
	batches := t.changes()
	stamps := t.addRedo(batches)
	meta := t.encodeMeta(stamps, state)
	if err := t.parts[0].apply(append(batches[0], write{metaKey, meta})); err != nil {
		return t.wrap(err)
	}
	for i := 1; i < len(t.parts); i++ {
		p := t.parts[i]
		p.stamp, p.owed, p.hasRedo = stamps[i], batches[i], len(batches[i]) > 0
	}
	t.unstored, t.state = t.next, meta[len(meta)-len(state):]
	if t.Full() {
		t.empty()
	} else {
		t.markClean()
		t.batcher = batcher{}
	}
	_ = t.settle() // the next commit tries again, and reports
	return nil
}

// addRedo completes the batches of the further files, puts a copy of each in the
// first file's, and returns the stamps that the files are to have.
func (t *Table) addRedo(batches [][]write) []uint64 {
	stamps := make([]uint64, len(t.parts))
	for i, p := range t.parts {
		stamps[i] = p.stamp
		if i > 0 && len(batches[i]) > 0 {
			stamps[i] = randomID()
			batches[i] = append(batches[i], write{metaKey, header{t.id, stamps[i]}.encode()})
			slices.SortFunc(batches[i], func(a, b write) int { return bytes.Compare(a.key, b.key) })
			batches[0] = append(batches[0], write{redoKey(i), encodeRedo(p.stamp, batches[i])})
		} else if p.hasRedo {
			batches[0] = append(batches[0], write{key: redoKey(i)})
		}
	}
	return stamps
}

// randomID is never zero.
func randomID() uint64 { return 1 + rand.Uint64N(math.MaxUint64) }

// settle writes what the further files are owed.
func (t *Table) settle() (failures error) {
	for _, p := range t.parts {
		if len(p.owed) == 0 {
			continue
		}
		if err := p.apply(p.owed); err != nil {
			failures = errors.Join(failures, p.wrap(err))
		} else {
			p.owed = nil
		}
	}
	return failures
}

func redoKey(number int) []byte { return []byte{redoIndex, byte(number)} }

// A redo record is the stamp of the file to which it applies, then entries.
// An empty value deletes.
func encodeRedo(base uint64, batch []write) []byte {
	b := appendNumbers(nil, base)
	for _, w := range batch {
		b = appendEntry(b, w)
	}
	return b
}

func decodeRedo(b []byte) (base uint64, batch []write, ok bool) {
	d := decoder{rest: bytes.Clone(b)}
	base = d.number()
	for len(d.rest) > 0 && !d.bad {
		w := d.entry()
		if len(w.value) == 0 {
			w.value = nil
		}
		batch = append(batch, w)
	}
	return base, batch, !d.bad
}

func (p *part) findOwed(key []byte) (int, bool) {
	return slices.BinarySearchFunc(p.owed, key, func(w write, key []byte) int { return bytes.Compare(w.key, key) })
}

// read is the store's get, as if nothing were owed.
func (p *part) read(key []byte) ([]byte, error) {
	if i, ok := p.findOwed(key); ok {
		return p.owed[i].value, nil
	}
	return p.get(key)
}

// walk is the store's scan, as if nothing were owed.
func (p *part) walk(prefix, from []byte, visit func(key, value []byte) bool) error {
	first, _ := p.findOwed(from)
	owed, more := p.owed[first:], true
	visitOwed := func() {
		more = owed[0].value == nil || visit(owed[0].key, owed[0].value)
		owed = owed[1:]
	}
	err := p.scan(prefix, from, func(key, value []byte) bool {
		replaced := false
		for more && len(owed) > 0 && bytes.Compare(owed[0].key, key) <= 0 {
			replaced = bytes.Equal(owed[0].key, key)
			visitOwed()
		}
		more = more && (replaced || visit(key, value))
		return more
	})
	for err == nil && more && len(owed) > 0 && bytes.HasPrefix(owed[0].key, prefix) {
		visitOwed()
	}
	return err
}
