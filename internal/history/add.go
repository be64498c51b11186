package history

import (
	"database/sql"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/nfslogd/nfslogd/logfmt"
)

// CheckTimes returns an error for an entry that Add would refuse.
func CheckTimes(e *logfmt.Entry) error {
	for _, t := range []time.Time{e.Start, e.End} {
		if t.Unix() < 0 || t.Unix() >= 9_214_646_400 {
			return fmt.Errorf("the time %s is not in the years 1970 to 2261", t.UTC().Format(time.RFC3339))
		}
	}
	return nil
}

// Add stores entries in one durable transaction, and counts them in the daily totals.
// It skips those whose Start and ID it holds already. share gives the share of a path.
func (db *DB) Add(entries []logfmt.Entry, share func(path string) string) (added int, err error) {
	err = db.write(func(tx *sql.Tx) error {
		sums, peers := newTally(), map[peer]struct{}{}
		err := insertEntries(tx, entries, share, func(e *logfmt.Entry, share string) {
			added++
			sums.add(e, share)
			peers[peer{e.Server, e.Client, e.Addr}] = struct{}{}
		})
		if err != nil {
			return err
		}
		if err := insertPeers(tx, peers); err != nil {
			return err
		}
		return sums.store(tx)
	})
	if err != nil {
		return 0, db.explain(err)
	}
	return added, nil
}

// prepareInsert says OR IGNORE, not ON CONFLICT, which would make SQLite journal each statement.
func prepareInsert(tx *sql.Tx, columns string) (*sql.Stmt, error) {
	return tx.Prepare(`INSERT OR IGNORE INTO entries (` + columns + `) VALUES (` + placeholders(strings.Count(columns, ",")+1) + `)`)
}

func placeholders(n int) string { return strings.TrimPrefix(strings.Repeat(", ?", n), ", ") }

func insertEntries(tx *sql.Tx, entries []logfmt.Entry, shareOf func(string) string, added func(*logfmt.Entry, string)) error {
	plain, err := prepareInsert(tx, plainColumns)
	if err != nil {
		return err
	}
	full, err := prepareInsert(tx, allColumns)
	if err != nil {
		return err
	}
	var values []any
	for i := range entries {
		e, insert, share := &entries[i], full, ""
		if err := CheckTimes(e); err != nil {
			return fmt.Errorf("entry %q: %w", e.ID, err)
		}
		if isPlain(e) {
			insert = plain
		}
		if e.Type != logfmt.Gap {
			share = shareOf(e.Path)
		}
		values = appendValues(values[:0], e, share)
		if n, err := affected(insert.Exec(values...)); err != nil {
			return err
		} else if n > 0 {
			added(e, share)
		}
	}
	return nil
}

func affected(result sql.Result, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// A peer is a client of a server.
type peer struct {
	server netip.Addr
	client string
	addr   netip.Addr
}

func insertPeers(tx *sql.Tx, peers map[peer]struct{}) error {
	insert, err := tx.Prepare(`INSERT OR IGNORE INTO peers VALUES (?, ?, ?)`)
	if err != nil {
		return err
	}
	for p := range peers {
		if _, err := insert.Exec(addrText(p.server), p.client, addrText(p.addr)); err != nil {
			return err
		}
	}
	return nil
}
