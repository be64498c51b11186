// Package spool is the recorder's side of the work buffers: it puts each record
// into the buffer of its tag.
package spool

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/nfslogd/nfslogd/conf"
	"github.com/nfslogd/nfslogd/internal/disk"
	"github.com/nfslogd/nfslogd/internal/routing"
	"github.com/nfslogd/nfslogd/internal/statedir"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

// HandOverWait bounds the wait for statedir.HandOverLock.
const HandOverWait = 10 * time.Second

// A Load holds records on their way to the buffers.
type Load struct {
	// Records counts them, ticks aside, Size their bytes, and From and To span their times.
	Records  uint64
	Size     int
	From, To int64

	batches map[string]*rpcbuf.Batch // by buffer
	// exports is set if they are to be saved.
	exports []routing.Export
}

// spareBatches takes memory back from a Writer to a Sorter.
var spareBatches = sync.Pool{New: func() any { return new(rpcbuf.Batch) }}

// A Sorter gathers records into loads. It never touches a disk.
type Sorter struct {
	// Config may be replaced between records.
	Config  *conf.Config
	exports *routing.Exports
	load    *Load
	stamp   int64
}

// NewSorter returns a Sorter that remembers the exports of earlier runs.
func NewSorter(config *conf.Config) (*Sorter, error) {
	known, err := statedir.Load[[]routing.Export](config.Path(statedir.Exports))
	return &Sorter{Config: config, exports: routing.NewExports(known)}, err
}

// Add copies r into the current load.
func (s *Sorter) Add(r *rpcbuf.Record) {
	if s.load == nil {
		s.load = &Load{From: r.Start, batches: map[string]*rpcbuf.Batch{}}
		s.stamp = max(s.stamp, time.Now().UnixNano())
	}
	s.exports.Label(s.Config, r)
	s.stamp++
	r.Recorded = s.stamp

	buffer := s.Config.Tag(r.Tag).Buffer
	batch := s.load.batches[buffer]
	if batch == nil {
		batch = spareBatches.Get().(*rpcbuf.Batch)
		s.load.batches[buffer] = batch
	}
	before := batch.Size()
	batch.Add(r)
	s.load.Size += batch.Size() - before
	if r.Op != rpcbuf.OpTick {
		s.load.Records++
	}
	s.load.From, s.load.To = min(s.load.From, r.Start), max(s.load.To, r.End)
}

// Size is that of the current load.
func (s *Sorter) Size() int {
	if s.load == nil {
		return 0
	}
	return s.load.Size
}

// Take ends the current load and returns it, or nil if there is none.
func (s *Sorter) Take() *Load {
	load := s.load
	if s.load = nil; load != nil && s.exports.Changed {
		load.exports, s.exports.Changed = s.exports.List(), false
	}
	return load
}

// A Writer writes loads.
type Writer struct {
	exportsPath string
	lock        *os.File
	writers     map[string]*rpcbuf.Writer
}

// NewWriter returns a Writer for the buffers under config's root.
func NewWriter(config *conf.Config) (*Writer, error) {
	lock, err := disk.OpenAppend(config.Path(statedir.HandOverLock), 0o640)
	if err != nil {
		return nil, err
	}
	return &Writer{exportsPath: config.Path(statedir.Exports), lock: lock, writers: map[string]*rpcbuf.Writer{}}, nil
}

// Write writes a load, which may be nil. After an error the load holds what is left, to be tried again.
func (w *Writer) Write(load *Load) (err error) {
	if load == nil {
		return nil
	}
	if err := disk.Lock(w.lock, HandOverWait); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, disk.Unlock(w.lock)) }()
	for buffer, batch := range load.batches {
		if w.writers[buffer] == nil {
			w.writers[buffer] = rpcbuf.NewWriter(buffer)
		}
		if err := w.writers[buffer].Write(batch); err != nil {
			return err
		}
		delete(load.batches, buffer)
		batch.Reset()
		spareBatches.Put(batch)
	}
	if load.exports == nil {
		return nil
	}
	// Another recorder may have learnt some too.
	known, err := statedir.Load[[]routing.Export](w.exportsPath)
	if err != nil {
		return err
	}
	return statedir.Save(w.exportsPath, routing.NewExports(append(known, load.exports...)).List())
}

// Sync makes what was written durable.
func (w *Writer) Sync() (err error) {
	for _, writer := range w.writers {
		err = errors.Join(err, writer.Sync())
	}
	return err
}

// Close syncs and closes the buffers.
func (w *Writer) Close() error {
	err := w.lock.Close()
	for _, writer := range w.writers {
		err = errors.Join(err, writer.Close())
	}
	return err
}
