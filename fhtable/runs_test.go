package fhtable

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"
)

// putRaw stores values under names as they are.
func putRaw(t *testing.T, s *store, values map[string][]byte) {
	must(t, s.stopReading())
	must(t, s.db.Update(func(tx *bolt.Tx) error {
		bucket, err := tx.CreateBucketIfNotExists([]byte{nameIndex})
		for key, value := range values {
			err = errors.Join(err, bucket.Put([]byte(key), value))
		}
		return err
	}))
}

func TestRunsActAsASortedMap(t *testing.T) {
	for seed := range uint64(6) {
		rng, s := rand.New(rand.NewPCG(seed, 2)), &open(t, t.TempDir()+"/table").parts[0].store
		someKey := func() string { return fmt.Sprint("n", rng.IntN(600)) }
		someValue := func() []byte { return bytes.Repeat([]byte{byte(rng.IntN(runMark))}, 1+rng.IntN(1<<rng.IntN(12))) }
		want := map[string][]byte{}
		for range seed * 50 { // as version 1 left them
			want[someKey()] = someValue()
		}
		putRaw(t, s, want)
		for round := range 60 {
			changes, deleting := map[string][]byte{}, rng.IntN(11)
			for range 1 << rng.IntN(12) {
				key := someKey()
				if changes[key] = nil; rng.IntN(10) >= deleting {
					changes[key] = someValue()
				}
			}
			var batch []write
			for _, key := range slices.Sorted(maps.Keys(changes)) {
				batch = append(batch, write{[]byte(key), changes[key]})
			}
			must(t, s.apply(batch))
			maps.Copy(want, changes)
			maps.DeleteFunc(want, func(_ string, value []byte) bool { return value == nil })

			for range 20 {
				from := someKey()
				if got, err := s.get([]byte(from)); err != nil || !bytes.Equal(got, want[from]) {
					t.Fatalf("seed %d, round %d, key %s: got %x, %v", seed, round, from, got, err)
				}
				var got []string
				must(t, s.scan([]byte(from[:2]), []byte(from), func(key, value []byte) bool {
					got = append(got, string(key))
					return bytes.Equal(value, want[string(key)])
				}))
				keys := slices.DeleteFunc(slices.Sorted(maps.Keys(want)), func(key string) bool { return key < from || key[1] != from[1] })
				if !slices.Equal(got, keys) {
					t.Fatalf("seed %d, round %d, from %s: got %v, want %v", seed, round, from, got, keys)
				}
			}
		}
	}
}

func TestDamagedRunIsAnError(t *testing.T) {
	sound := appendEntry([]byte{runMark}, write{[]byte("nb"), []byte("value")})
	for name, value := range map[string][]byte{
		"cut":              sound[:len(sound)-1],
		"another last key": appendEntry([]byte{runMark}, write{[]byte("na"), []byte("value")}),
		"no entry":         {runMark},
	} {
		s := &open(t, t.TempDir()+"/table").parts[0].store
		putRaw(t, s, map[string][]byte{"nb": value})
		_, err := s.get([]byte("nb"))
		if !errors.Is(err, errDamaged) || !errors.Is(s.apply([]write{{[]byte("nb"), []byte("new")}}), errDamaged) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
