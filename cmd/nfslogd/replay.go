package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"

	"github.com/nfslogd/nfslogd/conf"
	"github.com/nfslogd/nfslogd/consolidate"
	"github.com/nfslogd/nfslogd/fhtable"
	"github.com/nfslogd/nfslogd/internal/decode"
	"github.com/nfslogd/nfslogd/internal/hostname"
	"github.com/nfslogd/nfslogd/internal/message"
	"github.com/nfslogd/nfslogd/internal/replay"
	"github.com/nfslogd/nfslogd/internal/routing"
	"github.com/nfslogd/nfslogd/logfmt"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

// replay prints the entries of captures and ends with a summary.
func (c *invocation) replay(files []string, config *conf.Config, format logfmt.Format, namer hostname.Namer) error {
	table := fhtable.Temporary()
	defer table.Close()
	out := newPrinter(format)
	var gaps, unprinted uint64
	exports := routing.NewExports(nil)
	opts := routing.Consolidation(config, func(e *logfmt.Entry) string { return routing.Tag(config, e, 0) })
	entries := consolidate.New(table, opts, func(e *logfmt.Entry) {
		if e.Type == logfmt.Gap {
			gaps++
			message.Gap(c.log, e)
		} else if !format.Carries(e) {
			unprinted++
			return
		}
		e.Client = namer.Name(e.Addr)
		out.print(e)
	})

	summary, err := replay.Files(files, c.replayOptions(config), func(r *rpcbuf.Record) error {
		if out.err != nil {
			return out.err
		}
		exports.Label(config, r)
		return entries.Add(r)
	})
	entries.Flush()
	if flushErr := out.flush(); !errors.Is(err, flushErr) {
		err = errors.Join(err, flushErr)
	}
	if err != nil {
		return err
	}

	c.advise(&summary)
	line := fmt.Sprintf("%s; %s, %s", &summary, replay.Plural(out.entries, "entry", "entries"), replay.Plural(gaps, "gap", "gaps"))
	if out.entries == 0 {
		line += ": " + whyNothing(&summary, format, unprinted)
	}
	c.log.Info(line)
	return nil
}

func (c *invocation) replayOptions(config *conf.Config) replay.Options {
	return replay.Options{Decode: decode.Options{Ports: config.Settings.Record.Ports}, Exports: config.Settings.Exports, Log: c.log}
}

// advise ends the warnings about the input, so that a summary can follow.
func (c *invocation) advise(summary *replay.Summary) {
	c.flushMessages()
	for _, advice := range summary.Advice() {
		c.log.Warn(advice)
	}
}

func whyNothing(summary *replay.Summary, format logfmt.Format, unprinted uint64) string {
	if unprinted > 0 {
		return fmt.Sprintf("the %s format leaves out %s; -format json shows all", format,
			replay.Plural(unprinted, "change or refusal", "changes or refusals"))
	}
	if why := summary.WhyNoOperations(); why != "" {
		return why
	}
	return "no file was read, written or changed"
}

// A printer writes entries to standard output.
type printer struct {
	format logfmt.Format
	w      *bufio.Writer
	// entries counts those printed, gaps aside.
	entries uint64
	started bool
	err     error
}

func newPrinter(format logfmt.Format) *printer {
	return &printer{format: format, w: bufio.NewWriterSize(os.Stdout, 64<<10)}
}

func (p *printer) print(e *logfmt.Entry) {
	line := p.w.AvailableBuffer()
	if !p.started {
		p.started, line = true, append(line, p.format.Header()...)
	}
	if _, p.err = p.w.Write(p.format.Append(line, e)); e.Type != logfmt.Gap {
		p.entries++
	}
}

func (p *printer) flush() error { return p.w.Flush() }
