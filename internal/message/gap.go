package message

import (
	"log/slog"

	"github.com/nfslogd/nfslogd/logfmt"
)

// Gap reports a gap entry, which the line formats cannot carry.
func Gap(log *slog.Logger, e *logfmt.Entry) {
	log = log.With("count", e.Count, "from", e.Start, "to", e.End)
	if e.Addr.IsValid() {
		log = log.With("client", e.Addr)
	}
	log.Warn("gap in the log: " + e.Reason)
}
