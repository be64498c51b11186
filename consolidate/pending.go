package consolidate

import (
	"cmp"
	"container/list"
	"net/netip"
	"slices"
	"time"

	"github.com/nfslogd/nfslogd/fhtable"
	"github.com/nfslogd/nfslogd/internal/fair"
	"github.com/nfslogd/nfslogd/logfmt"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

// The values are stored in checkpoints.
type kind uint8

const (
	download kind = iota
	upload
	// creation awaits the SETATTR that finishes an exclusive create. It is no entry.
	creation
	refusal
)

// An actor is one user of one client. The group is left out, as it may vary.
type actor struct {
	Client    netip.Addr
	HasUID    bool
	UID       uint32
	Principal string
}

// A key finds a pending item other than a refusal. The file implies the server.
type key struct {
	File  fhtable.ID
	Actor actor
	Kind  kind
}

func keyOf(r *rpcbuf.Record, file fhtable.ID, k kind) key {
	return key{file, actor{r.Client, r.User.Known, r.User.UID, r.User.Principal}, k}
}

// A pending item waits for more records. Checkpoints store the exported fields by name.
type pending struct {
	Key   key
	Entry logfmt.Entry
	// Start and End stand in for those of Entry until it is emitted.
	Start, End int64
	// Used is the time of the last traffic; Born and Age are the consolidator's
	// clock at the first and the last.
	Used      int64
	Born, Age uint64

	// Of a transfer.
	Covered ranges
	Size    uint64
	HasSize bool
	Failed  bool
	// How is the mode of a creation.
	How rpcbuf.CreateMode
	// Server is that of a refusal, as the table knows it.
	Server netip.Addr

	queued *list.Element
	// sibling is the item's place in byFile.
	sibling int
	weight  int
}

func (c *Consolidator) idlest() *pending {
	if front := c.queue.Front(); front != nil {
		return front.Value.(*pending)
	}
	return nil
}

func (c *Consolidator) insert(p *pending) {
	p.queued = c.queue.PushBack(p)
	c.reweigh(p)
	if p.Key.Kind == refusal {
		c.refusals[p.refusalKey()] = p
		return
	}
	c.byKey[p.Key] = p
	siblings := c.byFile[p.Key.File]
	p.sibling = len(siblings)
	c.byFile[p.Key.File] = append(siblings, p)
}

// begin makes p pending, with r as its first record.
func (c *Consolidator) begin(p *pending, r *rpcbuf.Record) {
	p.Start, p.End, p.Born = r.Start, r.End, c.clock
	c.insert(p)
	c.use(p, r)
}

// use notes that r belongs to p.
func (c *Consolidator) use(p *pending, r *rpcbuf.Record) {
	p.Start, p.End = min(p.Start, r.Start), max(p.End, r.End)
	p.Used, p.Age = c.now, c.clock
	c.clock++
	c.queue.MoveToBack(p.queued)
}

// reweigh counts p once, and once more for each 512 bytes of paths and ranges.
func (c *Consolidator) reweigh(p *pending) {
	weight := 1 + (len(p.Entry.Path)+len(p.Entry.New)+len(p.Entry.Target)+16*len(p.Covered))/512
	c.weight += weight - p.weight
	p.weight = weight
}

// end emits p's entry and forgets p.
func (c *Consolidator) end(p *pending) {
	c.queue.Remove(p.queued)
	c.weight -= p.weight
	if p.Key.Kind == refusal {
		delete(c.refusals, p.refusalKey())
	} else {
		delete(c.byKey, p.Key)
		c.leaveFile(p)
	}
	c.report(p)
}

func (c *Consolidator) leaveFile(p *pending) {
	siblings := c.byFile[p.Key.File]
	last := len(siblings) - 1
	if last == 0 {
		delete(c.byFile, p.Key.File)
		return
	}
	siblings[p.sibling], siblings[last].sibling = siblings[last], p.sibling
	siblings[last] = nil
	c.byFile[p.Key.File] = siblings[:last]
}

func (c *Consolidator) report(p *pending) {
	if p.Key.Kind == creation {
		return
	}
	c.out = p.Entry
	c.out.Start, c.out.End = time.Unix(0, p.Start), time.Unix(0, p.End)
	c.out.Complete = p.coversFile() || p.Key.Kind == upload && !p.Failed
	c.emitOut()
}

// endAll ends the items in the order in which they began. It sorts them.
func (c *Consolidator) endAll(items []*pending) {
	slices.SortFunc(items, func(a, b *pending) int { return cmp.Compare(a.Born, b.Born) })
	for _, p := range items {
		c.end(p)
	}
}

func (c *Consolidator) endFile(file fhtable.ID) { c.endAll(slices.Clone(c.byFile[file])) }

// shed ends items early when there are too many. Their entries are still written.
func (c *Consolidator) shed() {
	if c.weight <= c.maxWeight {
		return
	}
	items := make([]fair.Item[*pending], 0, c.queue.Len())
	for e := c.queue.Front(); e != nil; e = e.Next() {
		p := e.Value.(*pending)
		items = append(items, fair.Item[*pending]{Value: p, Client: p.Key.Actor.Client, Age: p.Age, Weight: p.weight})
	}
	c.endAll(fair.Victims(items, c.weight-c.maxWeight+c.maxWeight/8))
}
