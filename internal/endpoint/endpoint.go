// Package endpoint names the server and the service of a record.
package endpoint

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/zeebo/xxh3"

	"github.com/nfslogd/nfslogd/rpcbuf"
)

// Server returns the address under which the table knows the record's server.
// Handles are unique only within a volume, so each volume counts as a server.
func Server(r *rpcbuf.Record, sameServer map[netip.Addr]netip.Addr) netip.Addr {
	host := hostOf(r, sameServer)
	if r.Volume == 0 {
		return host
	}
	var b [24]byte
	*(*[16]byte)(b[:]) = host.As16()
	binary.BigEndian.PutUint64(b[16:], r.Volume)
	sum := xxh3.Hash128(b[:]).Bytes()
	sum[0] = 0xff // multicast, so neither a real server nor the local one
	return netip.AddrFrom16(sum)
}

// hostOf returns one address for all those of the record's server.
func hostOf(r *rpcbuf.Record, sameServer map[netip.Addr]netip.Addr) netip.Addr {
	if r.Local {
		return netip.Addr{}
	}
	if main, ok := sameServer[r.Server]; ok {
		return main
	}
	return r.Server
}

// Services makes each service word once. The zero value is ready.
type Services struct {
	known []service
	words []string
}

// Name returns the record's service word, such as "nfs3-tcp".
func (all *Services) Name(r *rpcbuf.Record) string {
	s := service{r.Version, r.UDP, r.Client.Unmap().Is6()}
	for i := range all.known {
		if all.known[i] == s {
			return all.words[i]
		}
	}
	all.known, all.words = append(all.known, s), append(all.words, s.String())
	return all.words[len(all.words)-1]
}

type service struct {
	version   rpcbuf.Version
	udp, ipv6 bool
}

func (s service) String() string {
	transport := "tcp"
	if s.udp {
		transport = "udp"
	}
	if s.ipv6 {
		transport += "6"
	}
	switch {
	case s.version == 0: // as for a gap
		return ""
	case s.version == rpcbuf.V2:
		return "nfs-" + transport
	case s.version == rpcbuf.V40:
		return "nfs4-" + transport
	case s.version > rpcbuf.V40:
		return fmt.Sprintf("nfs4.%d-%s", s.version-rpcbuf.V40, transport)
	default:
		return fmt.Sprintf("nfs%d-%s", s.version, transport)
	}
}
