package rpcbuf

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

// stride is how much is read, or searched, at a time.
const stride = 64 << 10

// A Reader reads the records of a work buffer.
//
// A torn tail, as a crash leaves, is dropped. Other damage costs the records
// that it touches, which are replaced by one of kind [OpGap].
type Reader struct {
	src    *bufio.Reader
	marker marker
	// hasMarker is false after a damaged header, until a frame shows the marker.
	hasMarker bool

	// offset is that of the next byte, and soundEnd that just after the last good frame.
	offset, soundEnd int64
	ordinal          uint32
	damaged, torn    bool

	record, gap Record
	// unread says that record is to follow the gap just returned.
	unread bool
	err    error
}

// NewReader starts on a work buffer. It refuses one of a later format with [ErrNewer].
// Anything else is read as far as it holds records.
func NewReader(src io.Reader) (*Reader, error) {
	r := &Reader{src: bufio.NewReaderSize(src, stride)}
	head := r.peek(headerSize)
	var err error
	if r.marker, r.hasMarker, err = parseHeader(head); err != nil || r.err != nil {
		return nil, errors.Join(err, r.err)
	}
	if r.hasMarker {
		r.discard(headerSize)
		r.soundEnd = r.offset
	}
	return r, nil
}

// Damaged reports whether anything but a torn tail was passed over so far.
func (r *Reader) Damaged() bool { return r.damaged }

// Torn reports whether the file ended in the middle of a record.
func (r *Reader) Torn() bool { return r.torn }

// Next returns the next record, which is valid until the next call, or [io.EOF].
func (r *Reader) Next() (*Record, error) {
	if r.unread {
		r.unread = false
		return &r.record, nil
	}
	from, recorded := r.record.End, r.record.Recorded
	frame, passed := r.nextFrame()
	if r.err != nil {
		return nil, r.err
	}
	lost := uint32(1)
	if frame != nil {
		ordinal := be.Uint32(frame[ordinalAt:])
		lost, r.ordinal = ordinal-r.ordinal, ordinal+1
		r.discard(len(frame))
		r.soundEnd, r.damaged = r.offset, r.damaged || passed
		if lost == 0 {
			return &r.record, nil
		}
		r.unread, recorded = true, r.record.Recorded
	} else if !passed {
		return nil, io.EOF
	}

	r.damaged = true
	to := max(from, r.record.End)
	if from == 0 {
		from = to
	}
	r.gap = Record{
		Op: OpGap, Start: from, End: to, Recorded: recorded, Count: uint64(lost),
		Text: []byte("records lost to damage in a work buffer"),
	}
	return &r.gap, nil
}

// nextFrame finds the next good frame and parses its record. It returns nil at
// the end of the file, and says whether it passed over damage.
func (r *Reader) nextFrame() (frame []byte, passed bool) {
	if frame = r.frameHere(); frame != nil || len(r.peek(1)) == 0 {
		return frame, false
	}
	torn := r.looksTorn()
	for len(r.peek(1)) > 0 {
		r.skipToMarker()
		if frame = r.frameHere(); frame != nil {
			return frame, true
		}
		passed = true
	}
	r.torn = r.torn || passed && torn
	return nil, passed && !torn
}

func (r *Reader) frameHere() []byte {
	head := r.peek(frameHeaderSize)
	if len(head) < frameHeaderSize || r.hasMarker && marker(head) != r.marker {
		return nil
	}
	size := frameSize(head)
	if size > maxFrame {
		return nil
	}
	b := r.peek(size + len(r.marker))
	if len(b) < size {
		return nil
	}
	if after := b[size:]; !r.hasMarker && len(after) > 0 && !bytes.HasPrefix(b, after) {
		return nil
	}
	// An ordinal from the past is a stretch of the file that was written twice.
	if !sumMatches(b[:size]) || be.Uint32(b[ordinalAt:]) < r.ordinal {
		return nil
	}
	if !parseRecord(b[frameHeaderSize:size], &r.record) {
		return nil
	}
	r.marker, r.hasMarker = marker(b), true
	return b[:size]
}

// looksTorn reports whether what follows could be left by a write that never
// ended: the start of a frame or of the header, zeros, or the one and then the other.
func (r *Reader) looksTorn() bool {
	rest := r.peek(maxFrame)
	written := bytes.TrimRight(rest, "\x00")
	switch {
	case !r.hasMarker:
		return len(rest) < headerSize && (Recognize(rest) || bytes.HasPrefix([]byte(magic), written))
	case len(written) < frameHeaderSize:
		return true
	case marker(rest) != r.marker, sumMatches(rest):
		return false
	}
	return frameSize(rest) > len(rest) && !bytes.Contains(rest[frameHeaderSize:], r.marker[:])
}

// skipToMarker moves on by at least one byte, to where a frame may start.
func (r *Reader) skipToMarker() {
	r.discard(1)
	for r.hasMarker {
		b := r.peek(stride)
		if i := bytes.Index(b, r.marker[:]); i >= 0 {
			r.discard(i)
			return
		}
		if len(b) < stride {
			r.discard(len(b))
			return
		}
		r.discard(stride - len(r.marker))
	}
}

// peek returns the next n bytes, or fewer at the end of the file.
func (r *Reader) peek(n int) []byte {
	if n > r.src.Size() { // only a huge record or damage needs this much
		r.src = bufio.NewReaderSize(r.src, 2*maxFrame)
	}
	b, err := r.src.Peek(n)
	if err != nil && r.err == nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		r.err = err
	}
	return b
}

// discard passes over bytes that were peeked at, which cannot fail.
func (r *Reader) discard(n int) {
	n, _ = r.src.Discard(n)
	r.offset += int64(n)
}
