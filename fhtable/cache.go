package fhtable

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"github.com/nfslogd/nfslogd/rpcbuf"
)

// Estimates of memory, in bytes. Keys count twice, as the node holds them too.
const (
	nodeWeight      = 280
	slotWeight      = 88
	directoryWeight = 320
	routeWeight     = 24
	freshWeight     = 8
	// commitWeight is what a new or deleted node takes while it is committed in one transaction.
	commitWeight = 700
)

const (
	// handleOffset is where the handle starts in its key.
	handleOffset = 1 + 16 + 1
	// longName is the length past which a key holds a name's hash.
	longName = 255
)

// A cache holds what was read from the store and what is yet to be written.
type cache struct {
	// nodes holds nil for a node that is yet to be deleted from the store.
	nodes   map[ID]*node
	handles index
	names   map[ID]index // by parent
	// fresh holds, in order, the IDs given out since the last commit.
	fresh []ID
	// deleted counts the nil nodes.
	deleted int
	weight  int

	// recent and lastHandle spare the maps the questions that one record asks again and again.
	recent     [recentNodes]*node
	lastHandle struct {
		key []byte
		id  ID
	}
	// lastMissing is a key that the store lacks, and that is likely to be set next.
	lastMissing []byte
}

const recentNodes = 256

func (c *cache) recentPlace(id ID) **node { return &c.recent[id/idStep%recentNodes] }

// An index maps keys of the store to IDs.
type index map[string]slot

// A slot is dirty while its two IDs differ.
type slot struct{ id, stored ID }

func newCache() cache {
	return cache{nodes: map[ID]*node{}, handles: index{}, names: map[ID]index{}}
}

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

// changes returns a batch for each part.
func (c *cache) changes(parts int) [][]write {
	b := batches{byPart: make([][]write, parts)}
	b.byPart[0] = make([]write, 0, 4*len(c.fresh))
	for id, n := range c.nodes {
		if n != nil && !n.dirty {
			continue
		}
		both := appendID(append(b.room(), nodeIndex), id)
		keyLen := len(both)
		if n != nil {
			both = n.appendTo(both)
		}
		b.add(id, both, keyLen)
	}
	c.handles.changes(&b)
	for _, names := range c.names {
		names.changes(&b)
	}
	return b.byPart
}

func (x index) changes(b *batches) {
	for key, s := range x {
		if s.id == s.stored {
			continue
		}
		if s.stored != 0 && (s.id == 0 || s.id.part() != s.stored.part()) {
			b.add(s.stored, append(b.room(), key...), len(key))
		}
		if s.id != 0 {
			b.add(s.id, appendID(append(b.room(), key...), s.id), len(key))
		}
	}
}

// empty drops everything, but keeps the room in the maps.
func (c *cache) empty() {
	clear(c.nodes)
	clear(c.handles)
	clear(c.names)
	*c = cache{nodes: c.nodes, handles: c.handles, names: c.names}
}

func (c *cache) markClean() {
	c.weight -= freshWeight * len(c.fresh)
	c.fresh, c.deleted, c.lastMissing = nil, 0, nil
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
	recent := t.recentPlace(id)
	if n := *recent; n != nil && n.id == id {
		return n
	}
	n, size := t.load(id)
	if size > 0 {
		t.nodes[id] = n
		t.weight += nodeWeight + size
	}
	*recent = n
	return n
}

// peek is node for reading only. It keeps a sweep from flooding the cache.
func (t *Table) peek(id ID) *node {
	n, _ := t.load(id)
	return n
}

// load also returns the node's size, if it came from the store.
func (t *Table) load(id ID) (n *node, size int) {
	if id == 0 {
		return nil, 0
	}
	n, cached := t.nodes[id]
	if cached || id >= t.unstored || id.part() >= len(t.parts) {
		return n, 0
	}
	p := t.parts[id.part()]
	value, err := p.read(nodeKey(id))
	if value == nil {
		t.fail(p.wrap(err))
		return nil, 0
	}
	n, ok := decodeNode(id, value)
	if !ok {
		t.fail(p.wrap(fmt.Errorf("node %d: %w", id, errDamaged)))
		return nil, 0
	}
	return n, len(value)
}

func (t *Table) newNode() *node {
	n := emptyNode(t.next + ID(t.place))
	n.dirty, *t.recentPlace(n.id) = true, n
	t.next += idStep
	t.nodes[n.id], t.fresh = n, append(t.fresh, n.id)
	t.parts[t.place].nodes++
	t.weight += nodeWeight + freshWeight
	return n
}

func (t *Table) deleteNode(n *node) {
	t.parts[n.id.part()].nodes--
	*t.recentPlace(n.id) = nil
	if n.id < t.unstored {
		t.nodes[n.id] = nil
		t.deleted++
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
	last := &t.lastHandle
	if !bytes.Equal(key, last.key) {
		last.key, last.id = append(last.key[:0], key...), t.slot(t.handles, trimmed(key), true).id
	}
	return t.node(last.id)
}

func (t *Table) setHandle(key []byte, id ID) {
	t.lastHandle.key = t.lastHandle.key[:0]
	t.setSlot(t.handles, trimmed(key), true, id)
}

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
	return slices.Compact(slices.Sorted(t.childrenOf(parent)))
}

// childrenOf yields the file of each name in a directory, in any order.
func (t *Table) childrenOf(parent ID) iter.Seq[ID] {
	return func(yield func(ID) bool) {
		cached, prefix, more := t.names[parent], appendID([]byte{nameIndex}, parent), true
		for _, s := range cached {
			if s.id != 0 && !yield(s.id) {
				return
			}
		}
		for i := 0; more && i < len(t.parts); i++ {
			p := t.parts[i]
			t.fail(p.wrap(p.walk(prefix, prefix, func(key, value []byte) bool {
				_, known := cached[string(key)]
				more = known || yield(t.decodeID(key, value))
				return more
			})))
		}
	}
}

func (t *Table) slot(x index, key []byte, mayBeStored bool) slot {
	s, cached := x[string(key)]
	if cached || !mayBeStored || t.unstored == idStep {
		return s
	}
	if bytes.Equal(key, t.lastMissing) {
		return s
	}
	value, err := t.stored(key)
	if value == nil {
		t.lastMissing = append(t.lastMissing[:0], key...)
		t.fail(err)
		return s
	}
	id := t.decodeID(key, value)
	x[string(key)] = slot{id, id}
	t.weight += slotWeight + 2*len(key)
	return slot{id, id}
}

func (t *Table) setSlot(x index, key []byte, mayBeStored bool, id ID) {
	var s slot
	if mayBeStored && t.unstored > idStep {
		s = t.slot(x, key, true)
	}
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
	if len(value) != 8 || ID(binary.BigEndian.Uint64(value)).part() >= len(t.parts) {
		t.fail(fmt.Errorf("key %x: %w", key, errDamaged))
		return 0
	}
	return ID(binary.BigEndian.Uint64(value))
}
