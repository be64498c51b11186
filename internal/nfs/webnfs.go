package nfs

import (
	"bytes"
	"encoding/hex"

	"github.com/nfslogd/nfslogd/rpcbuf"
)

// publicPath reads the whole path that a LOOKUP on the public handle may carry
// (RFC 2055 section 6): native after a 0x80 byte, or else with %XX escapes.
func (e *Emitter) publicPath(name []byte) rpcbuf.Place {
	const nativePath = 0x80
	path, native := bytes.CutPrefix(name, []byte{nativePath})
	origin := rpcbuf.FromPublic
	if bytes.HasPrefix(path, []byte("/")) {
		origin = rpcbuf.FromRoot
	}
	if native {
		return rpcbuf.Place{Origin: origin, Path: path}
	}
	from := len(e.paths)
	for i := 0; i < len(path); i++ {
		b := [1]byte{path[i]}
		if path[i] == '%' && i+2 < len(path) {
			if _, err := hex.Decode(b[:], path[i+1:i+3]); err == nil {
				i += 2
			}
		}
		e.paths = append(e.paths, b[0])
	}
	return rpcbuf.Place{Origin: origin, Path: e.paths[from:]}
}
