package fhtable

import (
	"net/netip"
	"slices"

	"github.com/nfslogd/nfslogd/rpcbuf"
)

// An Effect says which files an operation touched.
type Effect struct {
	// File is the file acted on. It is zero if the table never knew it and has no
	// need to, as after a failure or a remove.
	File ID
	// Displaced is the file that lost its name to a rename.
	Displaced ID
	IsDir     bool
	// Existed says that a create's name was already known to be that file.
	Existed bool
	// Size is the file's size at its last NFSv4 OPEN, kept up with the changes seen since.
	Size    uint64
	HasSize bool
}

// An update is the work on one record.
type update struct {
	*Table
	server netip.Addr
	r      *rpcbuf.Record
	effect Effect
}

// Apply learns what it can from one operation. Server stands in for r.Server, so
// that the caller can give one name, the zero address if it likes, to a server of
// many addresses. Any record, a tick too, first does a step of pruning.
func (t *Table) Apply(server netip.Addr, r *rpcbuf.Record) (Effect, error) {
	if err := t.begin(); err != nil {
		return Effect{}, err
	}
	t.prune(r.End)
	if r.Op == rpcbuf.OpTick || r.Op == rpcbuf.OpGap {
		return Effect{}, t.err
	}
	u := update{Table: t, server: server, r: r}
	var n *node
	switch {
	case !r.Op.AffectsLog():
		n = u.use(r.File)
	case r.Status != rpcbuf.OK:
		n = u.failed()
	default:
		if n = u.succeeded(); n != nil {
			u.describe(n)
		}
	}
	if n != nil {
		u.effect.File, u.effect.IsDir = n.id, n.is(directory)
		u.effect.Size, u.effect.HasSize = n.size, n.is(sized)
	}
	return u.effect, t.err
}

func (u *update) succeeded() *node {
	switch u.r.Op {
	case rpcbuf.OpMount:
		return u.mount()
	case rpcbuf.OpRemove, rpcbuf.OpRmdir:
		return u.remove()
	case rpcbuf.OpRename:
		return u.rename()
	case rpcbuf.OpLink:
		return u.link()
	case rpcbuf.OpCreate, rpcbuf.OpMkdir, rpcbuf.OpMknod, rpcbuf.OpSymlink:
		return u.create()
	default:
		return u.reach()
	}
}

// failed forgets the names that a failure puts in doubt.
func (u *update) failed() *node {
	op, n := u.r.Op, u.use(u.r.File)
	if op == rpcbuf.OpRename || op == rpcbuf.OpLink {
		u.use(u.r.To)
	}
	removes := op == rpcbuf.OpRemove || op == rpcbuf.OpRmdir
	switch {
	case u.r.Status == rpcbuf.Unanswered && op == rpcbuf.OpRename:
		toDir, toText, target := u.entry(u.r.To) // before a directory on its way loses its name
		u.forget(u.r.File)
		if target != nil {
			u.unname(target, toDir.id, toText)
		}
	case u.r.Status == rpcbuf.Unanswered && removes:
		u.forget(u.r.File)
	case u.r.Status == rpcbuf.NotFound && (removes || op == rpcbuf.OpLookup || op == rpcbuf.OpOpen):
		// A mount path need not exist in the NFSv4 name space.
		if n != nil && !n.is(pinned) && !u.stale(n) {
			u.forget(u.r.File)
		}
	}
	return n
}

// find returns the file at a place, if it is known.
func (u *update) find(place rpcbuf.Place) *node {
	if n, rest := u.follow(u.origin(u.server, place), place.Path); len(rest) == 0 {
		return n
	}
	return nil
}

// use is find, and notes a use of the place's handle and of the file.
func (u *update) use(place rpcbuf.Place) *node {
	n := u.find(place)
	u.touch(u.origin(u.server, place))
	u.touch(n)
	return n
}

// entry returns the directory and last name of a place, and the file that is
// known to have that name, or nil.
func (u *update) entry(place rpcbuf.Place) (dir *node, text []byte, n *node) {
	place.Path, text = splitLast(place.Path)
	if dir = u.find(place); dir == nil || text == nil {
		return nil, nil, nil
	}
	return dir, text, u.child(dir.id, text)
}

func (u *update) forget(place rpcbuf.Place) {
	if dir, text, n := u.entry(place); n != nil {
		u.unname(n, dir.id, text)
	}
}

func (u *update) remove() *node {
	dir, text, n := u.entry(u.r.File)
	u.touch(dir)
	if n != nil {
		u.dropName(n, n.nameIndex(dir.id, text))
		u.stamp(n)
		u.discard(n)
	}
	return n
}

func (u *update) create() *node {
	dir, text := u.walkToLast(u.r.File)
	if !isName(text) {
		return u.reach()
	}
	holder, found := u.child(dir.id, text), u.object()
	mayExist := u.r.Op == rpcbuf.OpCreate && u.r.How == rpcbuf.Unchecked
	if holder != nil {
		u.effect.Existed = holder == found || mayExist && u.couldBe(holder) && (found != nil || !u.supersedes(holder))
		if !u.effect.Existed {
			u.unname(holder, dir.id, text)
			holder = nil
		}
	}
	n := u.bind(dir, text, holder, found)
	if !u.effect.Existed {
		u.stamp(n)
	}
	return n
}

// supersedes reports whether the reply's new handle is as long as one of n's. It
// is then no other version's handle for n, but a new file that got n's inode number.
func (u *update) supersedes(n *node) bool {
	return slices.ContainsFunc(n.handles, func(h string) bool { return len(h)-handleOffset == len(u.r.Object) })
}

func (u *update) link() *node {
	n := u.reach()
	dir, text := u.walkToLast(u.r.To)
	if !isName(text) || n.is(directory) || n == dir {
		return n
	}
	if holder := u.child(dir.id, text); holder != n {
		if holder != nil {
			u.unname(holder, dir.id, text)
		}
		u.addName(n, name{dir.id, string(text)})
	}
	u.stamp(n)
	return n
}

func (u *update) rename() *node {
	n := u.reach()
	fromDir, fromText := u.walkToLast(u.r.File)
	toDir, toText := u.walkToLast(u.r.To)
	if !isName(fromText) || !isName(toText) {
		return n
	}
	target := u.child(toDir.id, toText)
	if target == n {
		return n // POSIX: two links of one file both stay
	}
	if target != nil {
		u.effect.Displaced = target.id
		u.dropName(target, target.nameIndex(toDir.id, toText))
		u.stamp(target)
		if !target.is(directory) || len(target.handles) == 0 {
			u.discard(target)
		}
	}
	u.stamp(n)
	i := n.nameIndex(fromDir.id, fromText)
	if i < 0 || u.within(toDir, n) {
		u.dropName(n, i) // the table was wrong, and no name is better than a wrong one
		return n
	}
	u.moveName(n, i, name{toDir.id, string(toText)})
	if n.is(directory) {
		u.keepName(n, i)
	}
	return n
}

// stamp notes that this record changed n's names.
func (u *update) stamp(n *node) {
	n.changeStart, n.changeEnd, n.dirty = u.r.Start, u.r.End, true
}

// describe notes the attributes that the record gives for n.
func (u *update) describe(n *node) {
	r := u.r
	u.touch(n)
	if u.isDirectory() {
		n.set(directory)
	}
	if r.Attr.FileID != 0 && r.Attr.FileID != n.fileID {
		n.fileID, n.dirty = r.Attr.FileID, true
	}
	if r.Op != rpcbuf.OpOpen && !n.is(sized) {
		return
	}
	size, end := n.size, r.Offset+r.Bytes
	switch {
	case r.Attr.HasSize:
		size = r.Attr.Size
		n.set(sized)
	case r.Op == rpcbuf.OpOpen, r.Op == rpcbuf.OpRead && r.Bytes > 0 && end > size:
		n.unset(sized)
	case r.Op == rpcbuf.OpWrite:
		size = max(size, end)
	case r.Set.HasSize:
		size = r.Set.Size
	}
	if size != n.size {
		n.size, n.dirty = size, true
	}
}

func (u *update) isDirectory() bool {
	return u.r.Attr.Type == rpcbuf.TypeDirectory || u.r.Op == rpcbuf.OpMkdir || u.r.Op == rpcbuf.OpMount
}

// isName reports whether a result of splitLast can be a directory entry.
func isName(text []byte) bool { return text != nil && string(text) != ".." }
