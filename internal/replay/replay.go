// Package replay reads files of any kind that holds NFS operations, and passes on their records.
package replay

import (
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/nfslogd/nfslogd/conf"
	"github.com/nfslogd/nfslogd/internal/capture"
	"github.com/nfslogd/nfslogd/internal/decode"
	"github.com/nfslogd/nfslogd/internal/input"
	"github.com/nfslogd/nfslogd/internal/packet"
	"github.com/nfslogd/nfslogd/internal/pseudofs"
	"github.com/nfslogd/nfslogd/internal/workbuffer"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

// Options adjust a replay.
type Options struct {
	Decode decode.Options
	// Exports give the true paths behind NFSv4 names in captures.
	Exports []conf.Export
	// Log receives warnings.
	Log *slog.Logger
}

// A reader takes several files as one stream, so that a connection may span them.
type reader struct {
	Options
	summary Summary
	parser  packet.Parser
	decoder *decode.Decoder
	emit    func(*rpcbuf.Record) error
	// err is the first failure of emit.
	err error
}

// Files reads the named files in order and passes each record to emit. After an
// error in a file, all that came before it has still been passed on.
func Files(names []string, opts Options, emit func(*rpcbuf.Record) error) (Summary, error) {
	r := &reader{Options: opts, emit: emit}
	mapper := pseudofs.New(r.pass)
	mapper.SetExports(opts.Exports, nil)
	r.decoder = decode.New(opts.Decode, mapper.Add)
	var err error
	for _, name := range names {
		if err = r.readFile(name); err != nil || r.err != nil {
			break
		}
	}
	r.decoder.Flush()
	r.summary.Stats = r.decoder.Stats()
	return r.summary, errors.Join(err, r.err)
}

func (r *reader) pass(record *rpcbuf.Record) {
	if r.err == nil {
		r.err = r.emit(record)
	}
}

func (r *reader) readFile(name string) error {
	f, err := input.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	switch head := f.Peek(max(capture.HeadSize, workbuffer.HeadSize)); {
	case capture.Recognize(head):
		return r.readCapture(f)
	case workbuffer.Recognize(head):
		return r.readBuffer(f)
	}
	return fmt.Errorf("%s: not a packet capture (pcap, pcapng or snoop) or a work buffer", f.Name)
}

func (r *reader) readBuffer(f *input.File) error {
	r.decoder.Flush()
	records, err := workbuffer.NewReader(f, true)
	for err == nil && r.err == nil {
		var record *rpcbuf.Record
		if record, err = records.Next(); err == nil {
			r.summary.Records++
			r.pass(record)
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return fmt.Errorf("%s: %w", f.Name, err)
	}
	if records.Torn() {
		r.Log.Warn("the work buffer ends in a record that was never finished, which is dropped", "file", f.Name)
	}
	return nil
}

func (r *reader) readCapture(f *input.File) error {
	packets, err := capture.NewReader(f)
	if err != nil {
		return err
	}
	var frame packet.Frame
	var segment packet.Segment
	for r.err == nil {
		if err = packets.Next(&frame); err != nil {
			break
		}
		r.summary.Packets++
		if len(frame.Data) < frame.Length {
			r.summary.SnapLength = max(r.summary.SnapLength, len(frame.Data))
		}
		if r.parser.Parse(&frame, &segment) {
			r.decoder.Add(&segment)
		}
	}
	if n := packets.Skipped(); n > 0 {
		r.Log.Warn("packets of an unsupported link type were passed over", "file", f.Name, "packets", n)
	}
	switch {
	case errors.Is(err, capture.ErrCutOff):
		r.Log.Warn(err.Error() + "; all before that was used")
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}
