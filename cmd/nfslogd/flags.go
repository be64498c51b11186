package main

import (
	"github.com/nfslogd/nfslogd/internal/hostname"
	"github.com/nfslogd/nfslogd/logfmt"
)

// The flags that several commands share are declared here, so that they read alike.

// namerFlags declares -n and -hosts.
func (c *invocation) namerFlags() func() (hostname.Namer, error) {
	numeric := c.flags.Bool("n", false, "leave addresses numeric")
	hosts := c.flags.String("hosts", "", "take host names from this `FILE` alone")
	return func() (hostname.Namer, error) {
		switch {
		case *numeric:
			return hostname.Numeric(), nil
		case *hosts != "":
			return hostname.FromFile(*hosts)
		}
		return hostname.System(), nil
	}
}

func (c *invocation) formatFlag() *logfmt.Format {
	var format logfmt.Format
	c.flags.TextVar(&format, "format", logfmt.Basic, "print in this `FORMAT`: basic (the default), xferlog, extended, json or csv")
	return &format
}
