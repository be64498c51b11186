package conf

import (
	"fmt"
	"net/netip"
)

// Settings are the values of /etc/nfs/nfslogd.toml.
//
// A field's toml tag is all that it needs to be read, suggested and printed.
type Settings struct {
	// CompressLogs gzips cycled logs.
	CompressLogs bool     `toml:"compress_logs"`
	Servers      []Server `toml:"server"`
}

// A Server groups the addresses of one NFS server, so that they share handles.
type Server struct {
	// Addresses has the main address first.
	Addresses []netip.Addr `toml:"addresses"`
}

func parseSettings(src *source) Settings {
	var settings Settings
	lines := decodeTOML(src, &settings)
	if len(src.faults) == 0 {
		checkServers(src, lines, settings.Servers)
	}
	return settings
}

// checkServers also gives each address the form that it has in a packet.
func checkServers(src *source, lines keyLines, servers []Server) {
	listedOn := make(map[netip.Addr]int)
	for i, server := range servers {
		line := lines.of(fmt.Sprintf("server.%d.addresses", i))
		if len(server.Addresses) == 0 {
			src.faultf(line, `a server needs addresses = ["ADDRESS", ...]`)
		}
		for j, addr := range server.Addresses {
			addr = addr.Unmap().WithZone("")
			if !addr.IsValid() {
				src.faultf(line, "addresses: an address is empty")
			} else if earlier, repeated := listedOn[addr]; repeated {
				src.faultf(line, "addresses: %s is already listed on line %d", addr, earlier)
			}
			server.Addresses[j], listedOn[addr] = addr, line
		}
	}
}
