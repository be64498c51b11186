package consolidate

import (
	"net/netip"

	"github.com/nfslogd/nfslogd/logfmt"
	"github.com/nfslogd/nfslogd/rpcbuf"
)

// shareAccessWrite is OPEN4_SHARE_ACCESS_WRITE, a bit in the Count of an OpOpen.
const shareAccessWrite = 2

var refusalStatuses = map[rpcbuf.Status]logfmt.Status{
	rpcbuf.Denied: logfmt.EACCES, rpcbuf.NotOwner: logfmt.EPERM, rpcbuf.ReadOnly: logfmt.EROFS,
	rpcbuf.NoSpace: logfmt.ENOSPC, rpcbuf.NoQuota: logfmt.EDQUOT,
}

// retried holds the statuses after which a client carries on by itself (RFC 8881, 15.1).
var retried = map[rpcbuf.Status]bool{
	rpcbuf.Unanswered: true,

	10004: true, // NOTSUPP: COPY and READ_PLUS fall back to READ
	10008: true, // DELAY, and JUKEBOX in version 3
	10011: true, // EXPIRED
	10013: true, // GRACE
	10014: true, // FHEXPIRED
	10016: true, // WRONGSEC
	10018: true, // RESOURCE
	10019: true, // MOVED
	10022: true, // STALE_CLIENTID
	10023: true, // STALE_STATEID
	10024: true, // OLD_STATEID
	10025: true, // BAD_STATEID
	10026: true, // BAD_SEQID
	10031: true, // LEASE_MOVED
	10038: true, // OPENMODE
	10047: true, // ADMIN_REVOKED
	10052: true, // BADSESSION
	10053: true, // BADSLOT
	10055: true, // CONN_NOT_BOUND_TO_SESSION
	10063: true, // SEQ_MISORDERED
	10068: true, // RETRY_UNCACHED_REP
	10076: true, // SEQ_FALSE_RETRY
	10077: true, // BAD_HIGH_SLOT
	10078: true, // DEADSESSION
	10087: true, // DELEG_REVOKED
}

// A refusalKey is equal for the attempts that fold into one entry.
type refusalKey struct {
	server    netip.Addr
	actor     actor
	kind      logfmt.Type
	path, new string
	status    logfmt.Status
}

func (p *pending) refusalKey() refusalKey {
	return refusalKey{p.Server, p.Key.Actor, p.Entry.Type, p.Entry.Path, p.Entry.New, p.Entry.Status}
}

// failure takes an operation that did not succeed.
func (c *Consolidator) failure(r *rpcbuf.Record) error {
	effect, err := c.table.Apply(c.server(r), r)
	if err != nil {
		return err
	}
	if (r.Op == rpcbuf.OpRead || r.Op == rpcbuf.OpWrite) && !retried[r.Status] {
		// The transfer stays open for the calls still in flight.
		if p := c.files.find(keyOf(r, effect.File, direction(r))); p != nil {
			p.Failed = true
		}
	}
	status, attempt := refusalStatuses[r.Status], attemptType(r)
	if status == "" || attempt == "" {
		return nil
	}
	if attempt == logfmt.Remove && effect.IsDir {
		attempt = logfmt.Rmdir
	}
	p := c.newPending(keyOf(r, 0, refusal))
	e := &p.Entry
	if err := c.describe(e, r, attempt); err != nil { // a refusal leaves the table as it was
		return err
	}
	e.Status, e.Count, e.IsDir = status, 1, e.IsDir || effect.IsDir
	p.Server = c.server(r)
	c.fold(p, r)
	return nil
}

// attemptType returns what a refused operation is logged as, if anything.
func attemptType(r *rpcbuf.Record) logfmt.Type {
	switch {
	case r.Op == rpcbuf.OpOpen && r.Count&shareAccessWrite != 0:
		return logfmt.Write
	case r.Op == rpcbuf.OpOpen, r.Op == rpcbuf.OpLookup && r.Status == rpcbuf.Denied:
		return logfmt.Read
	default:
		return entryTypes[r.Op]
	}
}

// fold counts a refusal with the like ones before it.
func (c *Consolidator) fold(p *pending, r *rpcbuf.Record) {
	if earlier := c.refusals[p.refusalKey()]; earlier != nil {
		if r.End-earlier.Start < longestEntry {
			earlier.Entry.Count++
			c.use(earlier, r)
			c.release(p)
			return
		}
		c.end(earlier)
	}
	c.begin(p, r)
}
