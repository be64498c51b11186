package decode

import "unsafe"

// Each waiting call is in Decoder.calls and in the list of its peer.

// A callKey finds the calls of one peer with one xid.
type callKey struct {
	peer uint64
	xid  uint64
}

func (p *peer) key(xid uint32) callKey { return callKey{p.serial, uint64(xid)} }

func (d *Decoder) findCall(way *route, xid uint32) *call {
	if p := d.findPeer(way); p != nil {
		return d.callOf(p, way, xid)
	}
	return nil
}

func (d *Decoder) callOf(p *peer, way *route, xid uint32) *call {
	c := d.calls[p.key(xid)]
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
	key := p.key(c.xid)
	c.peer, c.older, c.next = p, p.newest, d.calls[key]
	if d.calls[key], p.newest = c, c; c.older != nil {
		c.older.newer = c
	} else {
		p.oldest = c
	}
	c.weight = c.Weight() + int(unsafe.Sizeof(*c))
	d.waitingCalls++
	d.callBytes += c.weight
}

// unlink ends the waiting of c and frees it.
func (d *Decoder) unlink(c *call) {
	p := c.peer
	switch key := p.key(c.xid); {
	case d.calls[key] != c:
		before := d.calls[key]
		for before.next != c {
			before = before.next
		}
		before.next = c.next
	case c.next != nil:
		d.calls[key] = c.next
	default:
		delete(d.calls, key)
	}
	if c.older != nil {
		c.older.newer = c.newer
	} else {
		p.oldest = c.newer
	}
	if c.newer != nil {
		c.newer.older = c.older
	} else {
		p.newest = c.older
	}
	d.waitingCalls--
	d.callBytes -= c.weight
	d.freeCall(c)
}
