// Package rpc reads the headers of ONC RPC messages (RFC 5531) and their
// credentials, RPCSEC_GSS (RFC 2203) among them.
package rpc

import (
	"encoding/binary"

	"github.com/nfslogd/nfslogd/internal/limits"
	"github.com/nfslogd/nfslogd/internal/xdr"
)

// Kind is what the first bytes of a message make it.
type Kind uint8

// The kinds of message.
const (
	NotRPC Kind = iota
	Call
	Reply
)

// PeekSize is the number of bytes that Peek needs.
const PeekSize = 12

const (
	msgCall    = 0
	msgReply   = 1
	rpcVersion = 2
	msgDenied  = 1
)

// Peek tells a call from a reply, and both from anything else.
func Peek(b []byte) (kind Kind, xid uint32) {
	if len(b) < PeekSize {
		return NotRPC, 0
	}
	xid = binary.BigEndian.Uint32(b)
	switch direction, next := binary.BigEndian.Uint32(b[4:]), binary.BigEndian.Uint32(b[8:]); {
	case direction == msgCall && next == rpcVersion:
		return Call, xid
	case direction == msgReply && next <= msgDenied:
		return Reply, xid
	}
	return NotRPC, 0
}

// ProgramOf returns the program of the call that b starts with, or zero.
func ProgramOf(b []byte) uint32 {
	if kind, _ := Peek(b); kind != Call || len(b) < PeekSize+4 {
		return 0
	}
	return binary.BigEndian.Uint32(b[PeekSize:])
}

// Flavor is the kind of a credential.
type Flavor uint32

// The flavors that carry an identity or change what follows.
const (
	AuthSys Flavor = 1
	AuthDH  Flavor = 3
	AuthGSS Flavor = 6
)

// Service is the protection that RPCSEC_GSS gives arguments and results.
type Service uint32

// The services that wrap the body. Any other leaves it plain.
const (
	Integrity Service = 2
	Privacy   Service = 3
)

// GSSProc says whether an RPCSEC_GSS call carries data or manages the context.
type GSSProc uint32

// The values of RFC 2203 section 5.
const (
	GSSData GSSProc = iota
	GSSInit
	GSSContinueInit
	GSSDestroy
)

// A CallHeader is all of a call before its arguments. Its slices alias the message.
type CallHeader struct {
	Program, Version, Proc uint32

	Flavor Flavor
	// HasUID says that UID and GID were in the credential.
	HasUID   bool
	UID, GID uint32
	// Netname is the full name in an AUTH_DH credential that has one.
	Netname []byte

	GSSProc GSSProc
	Service Service
	Context []byte
}

// Read reads the header of a message that Peek found to be a call.
func (h *CallHeader) Read(r *xdr.Reader) {
	r.Skip(PeekSize)
	*h = CallHeader{Program: r.Uint32(), Version: r.Uint32(), Proc: r.Uint32(), Flavor: Flavor(r.Uint32())}
	var credential xdr.Reader
	credential.Reset(r.Opaque(limits.Auth), nil)
	h.readCredential(&credential)
	skipVerifier(r)
}

func (h *CallHeader) readCredential(r *xdr.Reader) {
	switch h.Flavor {
	case AuthSys:
		r.Skip(4) // stamp
		r.Opaque(limits.Auth)
		h.UID, h.GID = r.Uint32(), r.Uint32()
		h.HasUID = r.OK()
	case AuthDH:
		const fullName = 0 // RFC 2695 section 2.4
		if r.Uint32() == fullName {
			h.Netname = r.Opaque(limits.Auth)
		}
	case AuthGSS:
		r.Skip(4) // version
		h.GSSProc = GSSProc(r.Uint32())
		r.Skip(4) // sequence number
		h.Service = Service(r.Uint32())
		h.Context = r.Opaque(limits.Auth)
	}
}

// ReadReply reads the header of a message that Peek found to be a reply, and
// reports whether the procedure ran, so that its results follow.
func ReadReply(r *xdr.Reader) (ran bool) {
	r.Skip(8)
	if r.Uint32() == msgDenied {
		return false
	}
	skipVerifier(r)
	return r.Uint32() == 0 && r.OK()
}

// EnterIntegrity passes the start of a body under the Integrity service and
// returns where on the wire the arguments or results end. A checksum follows them.
func EnterIntegrity(r *xdr.Reader) (end int) {
	size := r.Length(limits.Record)
	end = r.Consumed() + size
	r.Skip(4) // sequence number
	return end
}

func skipVerifier(r *xdr.Reader) {
	r.Skip(4)
	r.Opaque(limits.Auth)
}
