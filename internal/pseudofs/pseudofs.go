// Package pseudofs gives true paths where an export's NFSv4 name differs from its directory.
package pseudofs

import (
	"github.com/nfslogd/nfslogd/conf"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

// A Mapper is a stage between the decoder and the handle table.
type Mapper struct {
	emit              func(*rpcbuf.Record)
	configured, local []conf.Export
}

// New returns a Mapper that passes records to emit.
func New(emit func(*rpcbuf.Record)) *Mapper { return &Mapper{emit: emit} }

// SetExports replaces the mappings. It is cheap when nothing has changed.
func (m *Mapper) SetExports(configured, local []conf.Export) {
	m.configured, m.local = configured, local
}

// Add passes r on.
func (m *Mapper) Add(r *rpcbuf.Record) { m.emit(r) }
