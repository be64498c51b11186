// Package fhtable learns from NFS operations which path each file handle has.
//
// A [Table] holds one tree of files for each server. [Table.Apply] shows it an
// operation, and [Table.Resolve] and [Table.Path] ask for paths. A file knows only
// its directory and its name there, so renaming a directory moves all below it
// at no cost. A path that cannot be traced to the root starts with a handle in hex.
//
// The table lives in bbolt behind a write-back cache. No answer depends on when
// that cache was written. A Table is not safe for concurrent use.
package fhtable

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/nfslogd/nfslogd/internal/limits"
)

// formatVersion is the version of the keys and of the encoding of nodes.
const formatVersion = 1

// metaKey holds the version and the next ID as uvarints, then the caller's state.
var metaKey = []byte{metaIndex}

var errDamaged = errors.New("damaged entry")

// An ID names one file for as long as the table knows it, and is never used
// again. Zero is no file.
type ID uint64

// Options adjust a table. Zero values choose the defaults.
type Options struct {
	// CacheBytes is about how much memory the cache holds when [Table.Full] turns true.
	CacheBytes int
	// UpdateInterval is how old a file's time of last use may get before a use
	// renews it. The default is a day.
	UpdateInterval time.Duration
	// Mode holds the permissions of a new file, 0640 by default.
	Mode os.FileMode
}

// A Table maps file handles to paths.
type Table struct {
	name  string
	opts  Options
	store store
	cache
	state []byte

	// next is the next ID. The store knows nothing of IDs from unstored on.
	next, unstored ID
	// err is the first failure to read. An operation may then be half applied,
	// so the table answers and commits nothing more.
	err error

	// Scratch space.
	key, text []byte
	chain     []string
}

func newTable(name string, opts Options) *Table {
	opts.CacheBytes = cmp.Or(opts.CacheBytes, limits.TableCacheBytes)
	opts.UpdateInterval = cmp.Or(opts.UpdateInterval, 24*time.Hour)
	opts.Mode = cmp.Or(opts.Mode, 0o640)
	return &Table{name: name, opts: opts, cache: newCache(), next: 1, unstored: 1}
}

// Temporary returns an empty table that leaves nothing behind and needs no
// commits. It touches no disk until its cache overflows, and then uses an
// unlinked file in [os.TempDir].
func Temporary() *Table { return newTable("(temporary)", Options{}) }

// Open opens the table at path, or creates it. Only one process may have it open.
func Open(path string, opts Options) (*Table, error) {
	t := newTable(path, opts)
	var err error
	if t.store, err = openStore(path, t.opts.Mode); err != nil {
		return nil, t.wrap(err)
	}
	if err := t.readMeta(); err != nil {
		return nil, errors.Join(t.wrap(err), t.Close())
	}
	return t, nil
}

func (t *Table) readMeta() error {
	if empty, err := t.store.empty(); empty || err != nil {
		return err
	}
	meta, err := t.store.get(metaKey)
	if err != nil {
		return err
	}
	d := decoder{rest: meta}
	version := d.number()
	if version > formatVersion {
		return fmt.Errorf("format version %d is newer than %d, the last that this program reads", version, formatVersion)
	}
	t.next = ID(d.number())
	if d.bad || version == 0 || t.next == 0 {
		return errors.New("the file is a database of another kind")
	}
	t.unstored, t.state = t.next, bytes.Clone(d.rest)
	return nil
}

// State returns what was passed to the last successful [Table.Commit], also one
// before the table was opened. The caller must not change it.
func (t *Table) State() []byte { return t.state }

// Full reports whether it is time to commit. The cache of a table from [Open]
// grows until then.
func (t *Table) Full() bool { return t.weight >= t.opts.CacheBytes }

// Commit stores all changes together with state, the caller's checkpoint: both
// or neither. A table from [Open] writes at no other time. A commit that failed
// to write loses nothing and may be tried again.
func (t *Table) Commit(state []byte) error {
	if t.err != nil {
		return t.err
	}
	meta := append(appendNumbers(nil, formatVersion, uint64(t.next)), state...)
	if err := t.store.apply(append(t.changes(), write{metaKey, meta})); err != nil {
		return t.wrap(err)
	}
	t.unstored, t.state = t.next, meta[len(meta)-len(state):]
	if t.Full() {
		t.cache = newCache()
	} else {
		t.markClean()
	}
	return nil
}

// Close releases the table and discards the changes since the last commit.
func (t *Table) Close() error {
	t.fail(os.ErrClosed)
	return t.wrap(t.store.close())
}

// begin starts an exported operation. Within one, nodes stay in the cache.
func (t *Table) begin() error {
	if !t.store.durable && t.Full() {
		return t.Commit(t.state)
	}
	return t.err
}

func (t *Table) fail(err error) {
	if t.err == nil {
		t.err = t.wrap(err)
	}
}

func (t *Table) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("handle table %s: %w", t.name, err)
}

func appendID(b []byte, id ID) []byte { return binary.BigEndian.AppendUint64(b, uint64(id)) }
