// Package localpath finds the paths of this host's file handles in its file systems.
package localpath

import (
	"log/slog"

	"github.com/nfslogd/nfslogd/conf"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

// Options configure a Resolver.
type Options struct {
	Log        *slog.Logger
	Configured []conf.Export
}

// A Resolver is the stage after the decoder, before pseudofs.
type Resolver struct{ emit func(*rpcbuf.Record) }

// New returns a Resolver that passes records to emit.
func New(_ Options, emit func(*rpcbuf.Record)) *Resolver { return &Resolver{emit} }

// Add takes the next record.
func (v *Resolver) Add(r *rpcbuf.Record) { v.emit(r) }

// Advance says that all packets up to now have been passed to Add.
func (v *Resolver) Advance(now int64) {}

// Waiting reports whether Advance has work to come.
func (v *Resolver) Waiting() bool { return false }

// Distrust has every handle verified again.
func (v *Resolver) Distrust() {}

// Exports returns this host's NFSv4 names.
func (v *Resolver) Exports() []conf.Export { return nil }

// Close releases all that is held.
func (v *Resolver) Close() {}
