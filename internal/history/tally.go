package history

import (
	"cmp"
	"database/sql"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nfslogd/nfslogd/logfmt"
)

// A Dimension is what totals are kept by.
type Dimension uint8

// The dimensions. A user is a principal, or else a uid.
const (
	ByShare Dimension = iota
	ByClient
	ByUser
	ByFile
)

var dimensionNames = [...]string{"share", "client", "user", "file"}

func (d Dimension) key(e *logfmt.Entry, share string) string {
	switch d {
	case ByShare:
		return share
	case ByClient:
		return cmp.Or(e.Client, addrText(e.Addr))
	case ByUser:
		return User(e)
	default:
		return e.Path
	}
}

// User returns e's principal, or else its uid, or else "".
func User(e *logfmt.Entry) string {
	if e.Principal == "" && e.HasUID {
		return strconv.FormatUint(uint64(e.UID), 10)
	}
	return e.Principal
}

// A Total sums entries. Each counts on the day it started, under exactly one of the counts.
type Total struct {
	// Day is local, as 2006-01-02; it is empty in a sum over days.
	Day string
	// Key is empty for entries that have none: a gap has no share, user or file.
	Key string
	// In is the bytes written to the server, Out those read from it.
	In, Out uint64
	// Removes counts remove and rmdir, Changes all other changes, and Refusals each refused attempt.
	Reads, Writes, Changes, Removes, Refusals, Gaps uint64
}

func (t *Total) count(e *logfmt.Entry) {
	switch {
	case e.Type == logfmt.Gap:
		t.Gaps++
	case e.Status != logfmt.OK:
		t.Refusals = sum(t.Refusals, max(1, e.Count))
	case e.Type == logfmt.Read:
		t.Reads, t.Out = t.Reads+1, sum(t.Out, e.Bytes)
	case e.Type == logfmt.Write:
		t.Writes, t.In = t.Writes+1, sum(t.In, e.Bytes)
	case e.Type == logfmt.Remove || e.Type == logfmt.Rmdir:
		t.Removes++
	default:
		t.Changes++
	}
}

// sum stops at the largest number that SQLite holds.
func sum(total, n uint64) uint64 { return min(total+min(n, math.MaxInt64), math.MaxInt64) }

func dayOf(t time.Time) string { return t.Local().Format(time.DateOnly) }

// A tally holds the totals of one batch.
type tally map[serverDay]*[len(dimensionNames)]map[string]*Total

type serverDay struct {
	server netip.Addr
	day    string
}

func newTally() tally { return tally{} }

func (t tally) add(e *logfmt.Entry, share string) {
	where := serverDay{e.Server, dayOf(e.Start)}
	dimensions := t[where]
	if dimensions == nil {
		dimensions = &[...]map[string]*Total{{}, {}, {}, {}}
		t[where] = dimensions
	}
	for d, totals := range dimensions {
		key := Dimension(d).key(e, share)
		total := totals[key]
		if total == nil {
			total = &Total{Key: key}
			totals[key] = total
		}
		total.count(e)
	}
}

func (t tally) store(tx *sql.Tx) error {
	upsert, err := tx.Prepare(`INSERT OR FAIL INTO totals VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12)
		ON CONFLICT DO UPDATE SET
		bytes_in = min(bytes_in + ?5, 0x7fffffffffffffff), bytes_out = min(bytes_out + ?6, 0x7fffffffffffffff),
		reads = reads + ?7, writes = writes + ?8, changes = changes + ?9, removes = removes + ?10,
		refusals = min(refusals + ?11, 0x7fffffffffffffff), gaps = gaps + ?12`)
	if err != nil {
		return err
	}
	for where, dimensions := range t {
		server := addrText(where.server)
		for d, totals := range dimensions {
			// In the order of the table, neighbours share pages.
			for _, s := range slices.SortedFunc(maps.Values(totals), func(a, b *Total) int { return strings.Compare(a.Key, b.Key) }) {
				_, err := upsert.Exec(dimensionNames[d], where.day, s.Key, server, int64(s.In), int64(s.Out),
					int64(s.Reads), int64(s.Writes), int64(s.Changes), int64(s.Removes), int64(s.Refusals), int64(s.Gaps))
				if err != nil {
					return err
				}
			}
		}
	}
	return nil
}
