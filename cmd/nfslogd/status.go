package main

import (
	"encoding/json"
	"os"

	"github.com/nfslogd/nfslogd/internal/status"
)

var statusCommand = command{
	name:    "status",
	summary: "show whether logging runs, and how far behind it is",
	about: "Status shows whether the daemon and the recorder run, each tag's backlog, and what was dropped.\n" +
		"Counts are since each last started.",
	usage: []string{"[flags]"},
	examples: []example{
		{"for a person", "nfslogd status"},
		{"for a script", "nfslogd status -format json"},
	},
	setup: func(c *invocation) func([]string) error {
		root := c.rootFlag()
		format := c.flags.String("format", "text", "print in this `FORMAT`: text (the default) or json")
		return func(operands []string) error {
			if len(operands) > 0 {
				return usagef("unexpected %q", operands[0])
			}
			if *format != "text" && *format != "json" {
				return usagef("unknown format %q: use text or json", *format)
			}
			config, err := c.loadConfig(*root)
			if err != nil {
				return err
			}
			report, err := status.Read(config)
			if err != nil {
				return err
			}
			if *format == "json" {
				return json.NewEncoder(os.Stdout).Encode(report)
			}
			return report.WriteText(os.Stdout)
		}
	},
}
