package fhtable

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"runtime/debug"
	"slices"
	"sort"

	bolt "go.etcd.io/bbolt"
)

// Handles come in no useful order, so as keys of a B-tree each new one would cost
// a page. They are stored by their hash instead, in shards of two sorted arrays:
// a short one of recent changes, which a commit rewrites, and a long one, into
// which that is folded now and then. An element is the rest of the hash and an
// ID. Among the changes, the ID zero deletes.
const (
	shardBits   = 12
	shardKeyLen = 1 + 2
	hashLen     = 12
	elementLen  = hashLen + 8

	// Changes are folded when there are about foldFactor times the root of the
	// long array's length, which keeps the cost of rewriting the two about equal.
	foldFactor = 3
	leastFold  = 16
)

// A hashedKey is the key of a shard's changes, followed by the rest of the hash.
type hashedKey [shardKeyLen + hashLen]byte

// hashKey uses SHA-256 so that no client can make one handle pass for another.
func hashKey(key []byte) (hashed hashedKey) {
	sum := sha256.Sum256(key)
	hashed[0] = changesIndex
	binary.BigEndian.PutUint16(hashed[1:], binary.BigEndian.Uint16(sum[:])>>(16-shardBits))
	copy(hashed[shardKeyLen:], sum[2:])
	return hashed
}

// withHashedKeys returns the batch as it is stored.
func withHashedKeys(batch []write) []write {
	batch = slices.Clone(batch)
	for i, w := range batch {
		if w.key[0] == handleIndex {
			hashed := hashKey(w.key)
			batch[i].key = hashed[:]
		}
	}
	return batch
}

// A shard holds the two arrays, the changes first, in the memory of the store's reader.
type shard struct {
	arrays [2][]byte
	read   bool
}

// getHandle is get for the handle index.
func (s *store) getHandle(key []byte) (value []byte, err error) {
	if s.db == nil {
		return nil, nil
	}
	defer s.guard(&err, debug.SetPanicOnFault(true))
	hashed := hashKey(key)
	in, err := s.shard(binary.BigEndian.Uint16(hashed[1:]))
	if err != nil {
		return nil, err
	}
	for _, array := range in.arrays {
		if at, found := search(array, hashed[shardKeyLen:]); found {
			if s.value = append(s.value[:0], array[at+hashLen:at+elementLen]...); binary.BigEndian.Uint64(s.value) == 0 {
				break
			}
			return s.value, nil
		}
	}
	return nil, nil
}

func (s *store) shard(number uint16) (*shard, error) {
	if err := s.startReading(); err != nil {
		return nil, err
	}
	if s.shards == nil {
		s.shards = make([]shard, 1<<shardBits)
	}
	in := &s.shards[number]
	if in.read {
		return in, nil
	}
	key := binary.BigEndian.AppendUint16([]byte{changesIndex}, number)
	if changes, folded := s.reader.Bucket(key[:1]), s.reader.Bucket([]byte{foldedIndex}); changes != nil && folded != nil {
		var err error
		if in.arrays[0], in.arrays[1], err = readShard(changes, folded, key); err != nil {
			return nil, err
		}
	}
	in.read = true
	return in, nil
}

// readShard finds the long array in a bucket of its own. As a plain value it would
// share its pages with others, which would all be rewritten with it.
func readShard(changes, folded *bolt.Bucket, key []byte) (short, long []byte, err error) {
	short = changes.Get(key)
	if own := folded.Bucket(key); own != nil {
		long = own.Get(key)
	}
	if len(short)%elementLen != 0 || len(long)%elementLen != 0 || int64(len(short))+int64(len(long)) > changes.Tx().Size() {
		return nil, nil, errDamaged
	}
	return short, long, nil
}

// search returns the offset at which hash is in an array, or belongs.
func search(array, hash []byte) (at int, found bool) {
	count, head := len(array)/elementLen, binary.BigEndian.Uint64(hash)
	before := func(i int) bool {
		element := array[i*elementLen:]
		other := binary.BigEndian.Uint64(element)
		return other < head || other == head && bytes.Compare(element[:hashLen], hash) < 0
	}
	// Hashes are spread evenly, so a guess is close, and saves most cache misses.
	guess := int((head >> 32) * uint64(count) >> 32)
	low, high := guess, guess
	for step := 4; low > 0 && !before(low-1); step *= 2 {
		low, high = max(0, low-step), low
	}
	for step := 4; high < count && before(high); step *= 2 {
		low, high = high, min(count, high+step)
	}
	i := low + sort.Search(high-low, func(i int) bool { return !before(low + i) })
	return i * elementLen, i < count && bytes.HasPrefix(array[i*elementLen:], hash)
}

// putHandles stores writes with hashed keys, which are in order.
func putHandles(tx *bolt.Tx, changes *bolt.Bucket, batch []write) error {
	folded, err := openBucket(tx, foldedIndex)
	var elements []byte
	for len(batch) > 0 && err == nil {
		shard := batch[0].key[:shardKeyLen]
		for elements = elements[:0]; len(batch) > 0 && bytes.HasPrefix(batch[0].key, shard); batch = batch[1:] {
			var id [8]byte
			copy(id[:], batch[0].value)
			elements = append(append(elements, batch[0].key[shardKeyLen:]...), id[:]...)
		}
		err = putShard(changes, folded, shard, elements)
	}
	return err
}

func putShard(changes, folded *bolt.Bucket, key, elements []byte) error {
	short, long, err := readShard(changes, folded, key)
	if err != nil {
		return err
	}
	short = overlay(short, elements, long)
	// Shards fill at one pace. Unequal limits keep them from folding in one commit.
	stagger := 1 + float64(key[1])/(1<<(shardBits-8))
	if float64(len(short)/elementLen) > stagger*max(leastFold, foldFactor*math.Sqrt(float64(len(long)/elementLen))) {
		own, err := folded.CreateBucketIfNotExists(key)
		if err != nil {
			return err
		}
		if err := putOrDelete(own, key, overlay(long, short, nil)); err != nil {
			return err
		}
		short = nil
	}
	return putOrDelete(changes, key, short)
}

// overlay returns a new array of older, changed by newer. It keeps a deletion
// only if below holds what is deleted.
func overlay(older, newer, below []byte) []byte {
	merged := make([]byte, 0, len(older)+len(newer))
	done := 0
	for element := range slices.Chunk(newer, elementLen) {
		at, replaces := search(older, element[:hashLen])
		if at < done {
			continue // only in a damaged array, which is out of order
		}
		if merged, done = append(merged, older[done:at]...), at; replaces {
			done += elementLen
		}
		keep := binary.BigEndian.Uint64(element[hashLen:]) != 0
		if !keep {
			_, keep = search(below, element[:hashLen])
		}
		if keep {
			merged = append(merged, element...)
		}
	}
	return append(merged, older[done:]...)
}
