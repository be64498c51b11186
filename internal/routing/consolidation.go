package routing

import (
	"net/netip"

	"github.com/nfslogd/nfslogd/conf"
	"github.com/nfslogd/nfslogd/consolidate"
	"github.com/nfslogd/nfslogd/logfmt"
)

// Consolidation returns the consolidator's options for a configuration.
func Consolidation(config *conf.Config, tag func(*logfmt.Entry) string) consolidate.Options {
	opts := consolidate.Options{SameServer: map[netip.Addr]netip.Addr{}, Tag: tag}
	for _, server := range config.Settings.Servers {
		for _, addr := range server.Addresses {
			opts.SameServer[addr] = server.Addresses[0]
		}
	}
	return opts
}
