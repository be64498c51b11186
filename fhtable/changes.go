package fhtable

import (
	"cmp"
	"maps"
	"slices"
)

// batches collects the writes for each part. Their bytes share large blocks.
type batches struct {
	byPart [][]write
	block  []byte
}

// room returns an empty slice to which a key and its value are appended for add.
func (b *batches) room() []byte {
	const blockSize, usualWrite = 64 << 10, 512
	if cap(b.block) < usualWrite {
		b.block = make([]byte, 0, blockSize)
	}
	return b.block
}

// add notes a write in the part of an ID. A key without a value deletes.
func (b *batches) add(id ID, both []byte, keyLen int) {
	w := write{key: both[:keyLen:keyLen]}
	if len(both) > keyLen {
		w.value = slices.Clip(both[keyLen:])
	}
	b.byPart[id.part()], b.block = append(b.byPart[id.part()], w), both[len(both):]
}

// addNode deletes the node if n is nil.
func (b *batches) addNode(id ID, n *node) {
	both := appendID(append(b.room(), nodeIndex), id)
	keyLen := len(both)
	if n != nil {
		both = n.appendTo(both)
	}
	b.add(id, both, keyLen)
}

func (b *batches) addSlot(prefix []byte, key string, s slot) {
	keyLen := len(prefix) + len(key)
	if s.stored != 0 && (s.id == 0 || s.id.part() != s.stored.part()) {
		b.add(s.stored, append(append(b.room(), prefix...), key...), keyLen)
	}
	if s.id != 0 {
		b.add(s.id, appendID(append(append(b.room(), prefix...), key...), s.id), keyLen)
	}
}

// changes returns a batch for each part, in the order that [store.apply] needs.
func (t *Table) changes() [][]write {
	const writesPerNode = 3
	b := batches{byPart: make([][]write, len(t.parts))}
	b.byPart[t.place] = make([]write, 0, writesPerNode*(len(t.fresh)+t.deleted)*9/8)
	for key, s := range t.handles {
		if s.id != s.stored {
			b.addSlot(nil, key, s)
		}
	}
	t.nodeChanges(&b)
	t.nameChanges(&b)
	return b.byPart
}

func (t *Table) nodeChanges(b *batches) {
	var changed []ID
	for id, n := range t.nodes {
		if id < t.unstored && (n == nil || n.dirty) {
			changed = append(changed, id)
		}
	}
	slices.Sort(changed)
	for _, id := range changed {
		b.addNode(id, t.nodes[id])
	}
	for _, n := range t.fresh {
		if !n.deleted {
			b.addNode(n.id, n)
		}
	}
}

func (t *Table) nameChanges(b *batches) {
	type change struct {
		key string
		slot
	}
	var changed []change
	for _, parent := range slices.Sorted(maps.Keys(t.names)) {
		changed = changed[:0]
		for key, s := range t.names[parent] {
			if s.id != s.stored {
				changed = append(changed, change{key, s})
			}
		}
		slices.SortFunc(changed, func(a, b change) int { return cmp.Compare(a.key, b.key) })
		for _, c := range changed {
			b.addSlot(t.nameKey(parent, nil), c.key, c.slot)
		}
	}
}
