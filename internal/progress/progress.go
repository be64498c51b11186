// Package progress shows one line on a terminal that overwrites itself.
package progress

import (
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/nfslogd/nfslogd/internal/message"
)

const (
	interval     = 200 * time.Millisecond
	erase        = "\r\x1b[K"
	defaultWidth = 80
)

// A Line is the progress line of a terminal. On any other file it shows nothing.
// It may be used by several goroutines.
type Line struct {
	out io.Writer
	// width is nil if out is no terminal.
	width func() int
	now   func() time.Time

	mu      sync.Mutex
	drawn   time.Time
	visible bool
}

// New returns the progress line of f, which is usually standard error.
func New(f *os.File) *Line {
	l := &Line{out: f, now: time.Now}
	if fd := int(f.Fd()); term.IsTerminal(fd) && os.Getenv("TERM") != "dumb" {
		l.width = func() int {
			if width, _, err := term.GetSize(fd); err == nil && width > 0 {
				return width
			}
			return defaultWidth
		}
	}
	return l
}

// Update shows what text returns, at most five times a second. It calls text only then.
func (l *Line) Update(text func() string) {
	if l.width == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	if now.Sub(l.drawn) < interval {
		return
	}
	l.drawn, l.visible = now, true
	// A line that wraps cannot be overwritten. Progress is not worth failing for.
	_, _ = io.WriteString(l.out, erase+fit(message.Inert(text()), l.width()-1))
}

// fit cuts text to a number of columns, allowing two for each character beyond ASCII.
func fit(text string, columns int) string {
	for i, c := range text {
		if columns--; c > '~' {
			columns--
		}
		if columns < 0 {
			return text[:i]
		}
	}
	return text
}

// Clear takes the line off the screen until the next update.
func (l *Line) Clear() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.clear()
}

func (l *Line) clear() {
	if l.visible {
		l.visible = false
		_, _ = io.WriteString(l.out, erase) // as in Update
	}
}

// Around returns a writer that clears the line before each write to w, for
// output that may reach the same terminal.
func (l *Line) Around(w io.Writer) io.Writer { return clearing{l, w} }

type clearing struct {
	line *Line
	w    io.Writer
}

func (c clearing) Write(b []byte) (int, error) {
	c.line.mu.Lock()
	defer c.line.mu.Unlock()
	c.line.clear()
	return c.w.Write(b)
}
