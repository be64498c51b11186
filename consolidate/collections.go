package consolidate

import "github.com/nfslogd/nfslogd/fhtable"

// A queue links pending items through their own fields, so that it allocates nothing.
type queue struct {
	front, back *pending
	length      int
}

func (q *queue) Len() int { return q.length }

func (q *queue) pushBack(p *pending) {
	if p.earlier, p.later = q.back, nil; q.back == nil {
		q.front = p
	} else {
		q.back.later = p
	}
	q.back = p
	q.length++
}

func (q *queue) remove(p *pending) {
	if p.earlier == nil {
		q.front = p.later
	} else {
		p.earlier.later = p.later
	}
	if p.later == nil {
		q.back = p.earlier
	} else {
		p.later.earlier = p.earlier
	}
	q.length--
}

// A fileIndex finds pending items by file and by key. Those of one file form a
// chain. Most files have one, which is so found without hashing a whole key.
type fileIndex struct {
	first  map[fhtable.ID]*pending
	others map[key]*pending
}

func (x *fileIndex) find(k key) *pending {
	if p := x.first[k.File]; p == nil || p.Key == k {
		return p
	}
	return x.others[k]
}

func (x *fileIndex) add(p *pending) {
	first := x.first[p.Key.File]
	if first == nil {
		x.first[p.Key.File] = p
		return
	}
	if p.previous, p.next = first, first.next; p.next != nil {
		p.next.previous = p
	}
	first.next, x.others[p.Key] = p, p
}

func (x *fileIndex) remove(p *pending) {
	if p.next != nil {
		p.next.previous = p.previous
	}
	switch {
	case p.previous != nil:
		p.previous.next = p.next
		delete(x.others, p.Key)
	case p.next != nil:
		x.first[p.Key.File] = p.next
		delete(x.others, p.next.Key)
	default:
		delete(x.first, p.Key.File)
	}
}
