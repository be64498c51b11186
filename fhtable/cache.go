package fhtable

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/nfslogd/nfslogd/rpcbuf"
)

// Estimates of memory, in bytes. Keys count twice, as the node holds them too.
const (
	nodeWeight      = 240
	slotWeight      = 88
	directoryWeight = 320
	routeWeight     = 24
)

const (
	// handleOffset is where the handle starts in its key.
	handleOffset = 1 + 16 + 1
	// nameOffset is where the name starts in its key.
	nameOffset = 1 + 8
	// longName is the length past which a key holds a name's hash.
	longName = 255
)

// A cache holds what was read from the store and what is yet to be written.
type cache struct {
	// nodes holds nil for a node that is yet to be deleted from the store.
	nodes   map[ID]*node
	handles index
	names   map[ID]index // by parent
	weight  int
}

// An index maps keys of the store to IDs.
type index map[string]slot

// A slot is dirty while its two IDs differ.
type slot struct{ id, stored ID }

func newCache() cache {
	return cache{nodes: map[ID]*node{}, handles: index{}, names: map[ID]index{}}
}

func (c *cache) changes() []write {
	var batch []write
	for id, n := range c.nodes {
		if n == nil {
			batch = append(batch, write{key: nodeKey(id)})
		} else if n.dirty {
			batch = append(batch, write{nodeKey(id), n.encode()})
		}
	}
	batch = c.handles.appendChanges(batch)
	for _, names := range c.names {
		batch = names.appendChanges(batch)
	}
	return batch
}

func (x index) appendChanges(batch []write) []write {
	for key, s := range x {
		switch s.id {
		case s.stored:
		case 0:
			batch = append(batch, write{key: []byte(key)})
		default:
			batch = append(batch, write{[]byte(key), appendID(nil, s.id)})
		}
	}
	return batch
}

func (c *cache) markClean() {
	for id, n := range c.nodes {
		if n == nil {
			delete(c.nodes, id)
		} else {
			n.dirty = false
		}
	}
	c.handles.markClean()
	for _, names := range c.names {
		names.markClean()
	}
}

func (x index) markClean() {
	for key, s := range x {
		if s.id != s.stored {
			x[key] = slot{s.id, s.id}
		}
	}
}

func nodeKey(id ID) []byte { return appendID([]byte{nodeIndex}, id) }

// handleKey returns the key of a starting point, in scratch space and not yet trimmed.
func (t *Table) handleKey(server netip.Addr, origin rpcbuf.Origin, handle []byte) []byte {
	addr := server.As16()
	t.key = append(append(append(t.key[:0], handleIndex), addr[:]...), byte(origin))
	if origin == rpcbuf.FromHandle {
		t.key = append(t.key, handle...)
	}
	return t.key
}

// trimmed drops the zeros with which NFSv2 pads a handle.
func trimmed(key []byte) []byte {
	return key[:handleOffset+len(bytes.TrimRight(key[handleOffset:], "\x00"))]
}

// nameKey returns the key of a name, in scratch space.
func (t *Table) nameKey(parent ID, text []byte) []byte {
	t.key = appendID(append(t.key[:0], nameIndex), parent)
	if len(text) > longName {
		sum := sha256.Sum256(text)
		t.key = append(append(t.key, '/'), sum[:]...) // no name holds a slash
	} else {
		t.key = append(t.key, text...)
	}
	return t.key
}

// node returns the node with this ID, or nil.
func (t *Table) node(id ID) *node {
	n, cached := t.nodes[id]
	if cached || id == 0 || id >= t.unstored {
		return n
	}
	value, err := t.store.get(nodeKey(id))
	if value == nil {
		t.fail(err)
		return nil
	}
	n, ok := decodeNode(id, value)
	if !ok {
		t.fail(fmt.Errorf("file %d: %w", id, errDamaged))
		return nil
	}
	t.nodes[id] = n
	t.weight += nodeWeight + len(value)
	return n
}

func (t *Table) newNode() *node {
	n := &node{id: t.next, dirty: true}
	t.next++
	t.nodes[n.id] = n
	t.weight += nodeWeight
	return n
}

func (t *Table) deleteNode(n *node) {
	if n.id < t.unstored {
		t.nodes[n.id] = nil
		return
	}
	delete(t.nodes, n.id)
	t.weight -= nodeWeight
	if _, ok := t.names[n.id]; ok {
		delete(t.names, n.id)
		t.weight -= directoryWeight
	}
}

func (t *Table) byHandle(key []byte) *node {
	return t.node(t.slot(t.handles, trimmed(key), true).id)
}

func (t *Table) setHandle(key []byte, id ID) { t.setSlot(t.handles, trimmed(key), true, id) }

func (t *Table) child(parent ID, text []byte) *node {
	return t.node(t.slot(t.namesIn(parent), t.nameKey(parent, text), parent < t.unstored).id)
}

func (t *Table) setChild(m name, id ID) {
	t.setSlot(t.namesIn(m.parent), t.nameKey(m.parent, []byte(m.text)), m.parent < t.unstored, id)
}

func (t *Table) namesIn(parent ID) index {
	names := t.names[parent]
	if names == nil {
		names = index{}
		t.names[parent] = names
		t.weight += directoryWeight
	}
	return names
}

// childIDs returns the files in a directory, in an order that the cache has no part in.
func (t *Table) childIDs(parent ID) []ID {
	all := index{}
	t.fail(t.store.scan(t.nameKey(parent, nil)[:nameOffset], func(key, value []byte) bool {
		all[string(key)] = slot{id: t.decodeID(key, value)}
		return true
	}))
	maps.Copy(all, t.names[parent])
	ids := make([]ID, 0, len(all))
	for _, s := range all {
		if s.id != 0 {
			ids = append(ids, s.id)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (t *Table) slot(x index, key []byte, mayBeStored bool) slot {
	s, cached := x[string(key)]
	if cached || !mayBeStored {
		return s
	}
	value, err := t.store.get(key)
	if value == nil {
		t.fail(err)
		return s
	}
	id := t.decodeID(key, value)
	x[string(key)] = slot{id, id}
	t.weight += slotWeight + 2*len(key)
	return slot{id, id}
}

func (t *Table) setSlot(x index, key []byte, mayBeStored bool, id ID) {
	s := t.slot(x, key, mayBeStored)
	s.id = id
	before := len(x)
	if s == (slot{}) {
		delete(x, string(key))
	} else {
		x[string(key)] = s
	}
	t.weight += (len(x) - before) * (slotWeight + 2*len(key))
}

func (t *Table) decodeID(key, value []byte) ID {
	if len(value) != 8 {
		t.fail(fmt.Errorf("key %x: %w", key, errDamaged))
		return 0
	}
	return ID(binary.BigEndian.Uint64(value))
}
