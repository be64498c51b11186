package main

import (
	"errors"
	"fmt"

	"github.com/nfslogd/nfslogd/conf"
	"github.com/nfslogd/nfslogd/internal/replay"
	"github.com/nfslogd/nfslogd/internal/spool"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

var recordCommand = command{
	name:    "record",
	summary: "write work buffers, for a daemon to drain",
	about:   "Record is the recorder alone: it puts NFS operations into the work buffers.",
	usage:   []string{"[flags] FILE...    from captures (- is standard input)"},
	examples: []example{
		{"log a capture as the daemon would have", "nfslogd record -root /tmp/try capture.pcap && nfslogd -once -root /tmp/try"},
	},
	setup: func(c *invocation) func([]string) error {
		root := c.rootFlag()
		return func(files []string) error {
			if len(files) == 0 {
				return usagef("give the captures to record")
			}
			config, err := c.loadConfig(*root)
			if err != nil {
				return err
			}
			return c.recordFiles(config, files)
		}
	},
}

func (c *invocation) recordFiles(config *conf.Config, files []string) error {
	const loadSize = 256 << 10
	sorter, err := spool.NewSorter(config)
	if err != nil {
		return err
	}
	writer, err := spool.NewWriter(config)
	if err != nil {
		return err
	}
	var records uint64
	summary, err := replay.Files(files, replay.Options{Log: c.log}, func(r *rpcbuf.Record) error {
		records++
		if sorter.Add(r); sorter.Size() < loadSize {
			return nil
		}
		return writer.Write(sorter.Take())
	})
	if err := errors.Join(err, writer.Write(sorter.Take()), writer.Close()); err != nil {
		return err
	}
	c.advise(&summary)
	line := fmt.Sprintf("%s; %s written", &summary, replay.Plural(records, "record", "records"))
	if why := summary.WhyNoOperations(); why != "" {
		line += ": " + why
	}
	c.log.Info(line)
	return nil
}
