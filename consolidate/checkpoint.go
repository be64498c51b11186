package consolidate

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"time"
)

// checkpointVersion is the first byte of a checkpoint. The rest is a gob.
const checkpointVersion = 1

type checkpoint struct {
	Now   int64
	Clock uint64
	// Pending is in the order of the queue.
	Pending []pending
}

// MarshalBinary returns all that is pending. Stored together with the table, as
// by its Commit, it lets a new Consolidator carry on as this one would have.
func (c *Consolidator) MarshalBinary() ([]byte, error) {
	state := checkpoint{c.now, c.clock, make([]pending, 0, c.queue.Len())}
	for e := c.queue.front; e != nil; e = e.later {
		p := *e
		p.Entry.Start, p.Entry.End = time.Time{}, time.Time{} // they would bring in the time zone
		state.Pending = append(state.Pending, p)
	}
	b := bytes.NewBuffer([]byte{checkpointVersion})
	if err := gob.NewEncoder(b).Encode(state); err != nil {
		return nil, fmt.Errorf("saving pending transfers: %w", err)
	}
	return b.Bytes(), nil
}

// UnmarshalBinary replaces all that is pending by the result of a MarshalBinary.
// The Consolidator must come from [New]. After an error it is unchanged.
func (c *Consolidator) UnmarshalBinary(data []byte) error {
	state, err := decodeCheckpoint(data)
	if err != nil {
		return fmt.Errorf("restoring pending transfers: %w", err)
	}
	*c = *New(c.table, c.opts, c.emit)
	c.now, c.clock = state.Now, state.Clock
	for _, p := range state.Pending {
		c.insert(&p)
	}
	return nil
}

func decodeCheckpoint(data []byte) (state checkpoint, err error) {
	switch {
	case len(data) == 0 || data[0] == 0:
		return state, errors.New("no format version")
	case data[0] > checkpointVersion:
		return state, fmt.Errorf("format version %d is newer than %d, the last that this program reads", data[0], checkpointVersion)
	}
	err = gob.NewDecoder(bytes.NewReader(data[1:])).Decode(&state)
	return state, err
}
