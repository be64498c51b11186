package decode

import (
	"cmp"
	"slices"
	"unsafe"

	"github.com/nfslogd/nfslogd/internal/limits"
	"github.com/nfslogd/nfslogd/internal/nfs"
)

// A peer is one client of one server. Calls belong to it and not to a
// connection, because a client repeats them on its next one.
type peer struct {
	peerKey
	serial  uint64
	waiting map[uint32]*call // by xid
	// answered has two generations, so that the older can be dropped whole.
	answered  [2]map[uint32]answer
	rotatedAt int64
	slots     map[nfs.Slot]*slot
	lastAt    int64
	// lastXID is that of the last call answered, if hasXID.
	lastXID uint32
	hasXID  bool
	// replies says that the server's side of the traffic has been seen.
	replies bool
	removed bool
}

// An answer is what is remembered of an answered call.
type answer struct {
	sum uint64
	// counted says that it succeeded. One that failed may be tried again, and then counts.
	counted bool
}

// A slot is the latest call in one slot of an NFSv4.1 session.
type slot struct {
	sequence, xid uint32
	sum           uint64
	counted       bool
}

func (d *Decoder) findPeer(way *route) *peer {
	if c := way.conn; c != nil && c.peer != nil && !c.peer.removed && c.peer.peerKey == way.peerKey {
		return c.peer
	}
	p := d.peers[way.peerKey]
	if way.conn != nil && p != nil {
		way.conn.peer = p
	}
	return p
}

func (d *Decoder) peerOf(way *route) *peer {
	p := d.findPeer(way)
	if p == nil {
		p = &peer{peerKey: way.peerKey, serial: d.nextSerial(), waiting: map[uint32]*call{}, rotatedAt: d.now}
		d.peers[way.peerKey] = p
	}
	p.lastAt = d.now
	return p
}

func (d *Decoder) findCall(way *route, xid uint32) *call {
	if p := d.findPeer(way); p != nil {
		return p.find(way, xid)
	}
	return nil
}

func (p *peer) find(way *route, xid uint32) *call {
	c := p.waiting[xid]
	for c != nil && (c.udp != way.udp || c.port != way.clientPort && c.formerPort != way.clientPort) {
		c = c.next
	}
	return c
}

func (d *Decoder) newCall() *call {
	if n := len(d.freeCalls); n > 0 {
		c := d.freeCalls[n-1]
		d.freeCalls = d.freeCalls[:n-1]
		return c
	}
	return new(call)
}

func (d *Decoder) freeCall(c *call) {
	if len(d.freeCalls) < spareBuffers && c.Weight() <= 8*headSize {
		*c = call{Call: c.Call}
		d.freeCalls = append(d.freeCalls, c)
	}
}

func (d *Decoder) link(p *peer, c *call) {
	c.next, p.waiting[c.xid] = p.waiting[c.xid], c
	c.weight = c.Weight() + int(unsafe.Sizeof(*c))
	d.waitingCalls++
	d.callBytes += c.weight
}

// unlink ends the waiting of c and frees it.
func (d *Decoder) unlink(p *peer, c *call) {
	switch first := p.waiting[c.xid]; {
	case first != c:
		for first.next != c {
			first = first.next
		}
		first.next = c.next
	case c.next != nil:
		p.waiting[c.xid] = c.next
	default:
		delete(p.waiting, c.xid)
	}
	d.waitingCalls--
	d.callBytes -= c.weight
	d.freeCall(c)
}

func (p *peer) recall(xid uint32) (answer, bool) {
	a, ok := p.answered[0][xid]
	if !ok {
		a, ok = p.answered[1][xid]
	}
	return a, ok
}

// remember notes that c was answered.
func (d *Decoder) remember(p *peer, c *call) {
	if len(p.answered[0]) >= limits.AnsweredPerClient/2 {
		d.rotate(p)
	}
	if p.answered[0] == nil {
		p.answered[0] = map[uint32]answer{}
	}
	p.lastXID, p.hasXID = c.xid, true
	before := len(p.answered[0])
	counted := c.Succeeded || c.repeat
	p.answered[0][c.xid] = answer{c.sum, counted}
	d.answeredN += len(p.answered[0]) - before
	if c.InSession {
		if s := p.slots[c.Slot]; s != nil && s.sequence == c.Sequence && s.sum == c.sum {
			s.counted = counted
		}
	}
}

func (d *Decoder) rotate(p *peer) {
	d.answeredN -= len(p.answered[1])
	oldest := p.answered[1]
	if clear(oldest); len(p.answered[0]) < limits.AnsweredPerClient/2 {
		oldest = nil // a quiet client gives its memory back
	}
	p.answered, p.rotatedAt = [2]map[uint32]answer{oldest, p.answered[0]}, d.now
}

// enterSlot notes c in its slot. A session lets a client repeat a call under a
// new xid (RFC 8881 section 2.10.6.2).
func (d *Decoder) enterSlot(p *peer, c *call) {
	s := p.slots[c.Slot]
	switch {
	case s == nil:
		if p.slots == nil || len(p.slots) >= limits.AnsweredPerClient {
			d.answeredN -= len(p.slots)
			p.slots = map[nfs.Slot]*slot{}
		}
		s = new(slot)
		p.slots[c.Slot] = s
		d.answeredN++
	case s.sequence == c.Sequence && s.sum == c.sum:
		c.repeat = c.repeat || s.counted
		for earlier := p.waiting[s.xid]; earlier != nil; earlier = earlier.next {
			earlier.superseded = earlier.superseded || earlier.sum == c.sum
		}
		s.xid = c.xid
		return
	}
	*s = slot{sequence: c.Sequence, xid: c.xid, sum: c.sum}
}

// countedInSlot reports whether another transmission of c was answered while c waited.
func (p *peer) countedInSlot(c *call) bool {
	if !c.InSession {
		return false
	}
	s := p.slots[c.Slot]
	return s != nil && s.sequence == c.Sequence && s.sum == c.sum && s.counted
}

// A waiter is a call with its peer.
type waiter struct {
	peer *peer
	call *call
}

// waiters returns the calls of p that keep accepts, in no order.
func (p *peer) waiters(list []waiter, keep func(*call) bool) []waiter {
	for _, c := range p.waiting {
		for ; c != nil; c = c.next {
			if keep(c) {
				list = append(list, waiter{p, c})
			}
		}
	}
	return list
}

func oldestFirst(list []waiter) []waiter {
	slices.SortFunc(list, func(a, b waiter) int { return cmp.Compare(a.call.serial, b.call.serial) })
	return list
}

// expireCalls gives up what was last seen before the given time.
func (d *Decoder) expireCalls(before int64) {
	var expired []waiter
	for _, p := range d.peers {
		expired = p.waiters(expired, func(c *call) bool { return c.lastAt < before })
	}
	for _, w := range oldestFirst(expired) {
		cause := NoReply
		if c := w.call.conn; !w.peer.replies && (c == nil || !c.tcp.Seen(1-c.client)) {
			cause = OneWay
		}
		d.abandon(w.peer, w.call, cause)
	}
	for _, p := range d.peers {
		if len(p.waiting) == 0 && p.lastAt < before {
			d.forget(p)
		} else if p.rotatedAt < before {
			d.rotate(p)
		}
	}
	// A copy may rightly take far longer than a call.
	const copyTime = 30 * replyTime
	for _, r := range d.emitter.ExpireCopies(before - copyTime) {
		d.gaps.add(peerKey{r.Client, r.Server}, NoReply, r.Start, d.now, 1)
	}
}

// forget drops what is remembered of p's answered calls, and p itself if no call waits.
func (d *Decoder) forget(p *peer) {
	d.answeredN -= p.remembered()
	p.answered, p.slots = [2]map[uint32]answer{}, nil
	if len(p.waiting) == 0 {
		p.removed = true
		delete(d.peers, p.peerKey)
	}
}

func (p *peer) remembered() int { return len(p.answered[0]) + len(p.answered[1]) + len(p.slots) }
