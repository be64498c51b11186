package fhtable

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"
)

// The first byte of a key names its index, and so its bucket.
const (
	handleIndex = 'h' // server, origin, handle -> ID
	nodeIndex   = 'i' // ID -> node
	metaIndex   = 'm' // see metaKey
	nameIndex   = 'n' // parent's ID, name -> ID
)

// spillBatch bounds a transaction of a temporary store, whose dirty pages are all on the heap.
const spillBatch = 1024

// A store is the only code that knows bbolt. The zero store is a temporary one
// that has no file yet.
type store struct {
	db      *bolt.DB
	durable bool
	// reader stays open between writes, as starting one costs more than a get.
	reader *bolt.Tx
}

// A write sets a key, or deletes it if value is nil.
type write struct{ key, value []byte }

func openStore(path string, mode os.FileMode) (store, error) {
	// NoFreelistSync would otherwise be undone by a write on opening, and a file
	// of a newer version must stay untouched.
	db, err := bolt.Open(path, mode, &bolt.Options{
		Timeout: time.Second, FreelistType: bolt.FreelistMapType, NoFreelistSync: true,
	})
	if err != nil {
		return store{}, err
	}
	db.NoFreelistSync = false
	return store{db: db, durable: true}, nil
}

func (s *store) createTemporary() error {
	f, err := os.CreateTemp("", "nfslogd-fhtable-")
	if err != nil {
		return err
	}
	if err := os.Remove(f.Name()); err != nil {
		return errors.Join(err, f.Close())
	}
	s.db, err = bolt.Open(f.Name(), 0o600, &bolt.Options{
		NoSync: true, NoGrowSync: true, NoFreelistSync: true, FreelistType: bolt.FreelistMapType,
		OpenFile: func(string, int, os.FileMode) (*os.File, error) { return f, nil },
	})
	return err
}

// scan visits the keys that start with prefix, in order, while visit returns
// true. An empty prefix is not allowed. The slices are valid until the next apply.
func (s *store) scan(prefix []byte, visit func(key, value []byte) bool) error {
	if s.db == nil {
		return nil
	}
	if err := s.startReading(); err != nil {
		return err
	}
	bucket := s.reader.Bucket(prefix[:1])
	if bucket == nil {
		return nil
	}
	c := bucket.Cursor()
	for k, v := c.Seek(prefix); bytes.HasPrefix(k, prefix) && visit(k, v); {
		k, v = c.Next()
	}
	return nil
}

// get returns the value of key, or nil. It is valid until the next apply.
func (s *store) get(key []byte) (value []byte, err error) {
	err = s.scan(key, func(k, v []byte) bool {
		if len(k) == len(key) {
			value = v
		}
		return false
	})
	return value, err
}

// empty reports whether the file has no bucket at all.
func (s *store) empty() (bool, error) {
	if err := s.startReading(); err != nil {
		return false, err
	}
	first, _ := s.reader.Cursor().First()
	return first == nil, nil
}

// apply carries out the batch: in a durable store, all of it or none.
func (s *store) apply(batch []write) error {
	if s.db == nil {
		if err := s.createTemporary(); err != nil {
			return fmt.Errorf("making a temporary file: %w", err)
		}
	}
	if err := s.stopReading(); err != nil {
		return err
	}
	slices.SortFunc(batch, func(a, b write) int { return bytes.Compare(a.key, b.key) })
	size := spillBatch
	if s.durable {
		size = max(size, len(batch))
	}
	for part := range slices.Chunk(batch, size) {
		if err := s.db.Update(func(tx *bolt.Tx) error { return put(tx, part) }); err != nil {
			return err
		}
	}
	return nil
}

func put(tx *bolt.Tx, batch []write) (err error) {
	var bucket *bolt.Bucket
	for i, w := range batch {
		if i == 0 || w.key[0] != batch[i-1].key[0] {
			if bucket, err = tx.CreateBucketIfNotExists(w.key[:1]); err != nil {
				return err
			}
			if w.key[0] == nodeIndex {
				bucket.FillPercent = 0.9 // IDs only grow
			}
		}
		if w.value == nil {
			err = bucket.Delete(w.key)
		} else {
			err = bucket.Put(w.key, w.value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *store) startReading() (err error) {
	if s.reader == nil {
		s.reader, err = s.db.Begin(false)
	}
	return err
}

func (s *store) stopReading() error {
	reader := s.reader
	if reader == nil {
		return nil
	}
	s.reader = nil
	return reader.Rollback()
}

func (s *store) close() error {
	if s.db == nil {
		return nil
	}
	return errors.Join(s.stopReading(), s.db.Close())
}
