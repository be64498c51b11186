// Package limits holds every bound on input and state, in one place.
// Each is above anything a real server allows; docs/limits.md lists them.
package limits

// Lengths read from the wire, in bytes unless the name says otherwise.
const (
	// Handle is NFS4_FHSIZE, the longest file handle of any version.
	Handle = 128
	// Name bounds a file name, a symlink's text, a mount path and an owner.
	Name = 8192
	// Auth is the longest RPC credential or verifier (RFC 5531).
	Auth = 400
	// Record bounds one RPC message, file data included.
	Record = 64 << 20
	// CallHead and ReplyHead bound what is kept of a message: all but its file data.
	CallHead  = 256 << 10
	ReplyHead = 4 << 20
	// CompoundOps bounds the operations in one NFSv4 call.
	CompoundOps = 1024
	// BitmapWords bounds an NFSv4 attribute mask.
	BitmapWords = 16
)

// State of the recorder. Past a bound, the client that holds most loses its oldest.
const (
	Connections = 1 << 17
	// HeldPerStream bounds the bytes kept out of order for one direction of a connection.
	HeldPerStream = 16 << 20
	// HeldBytes bounds those of all connections, together with unfinished messages.
	HeldBytes = 96 << 20
	// WaitingCalls and WaitingCallBytes bound the calls that await a reply.
	WaitingCalls     = 1 << 17
	WaitingCallBytes = 96 << 20
	// AnsweredPerClient and Answered bound the calls remembered in order to know a repeat.
	AnsweredPerClient = 1 << 14
	Answered          = 1 << 19
	// Candidates bounds the possible messages noted while a stream's place is unknown.
	Candidates = 4096
	// DelayedRecords bounds the records held back so that they leave in order of time.
	DelayedRecords = 1 << 15
)

// Text that is read back, and host names.
const (
	// LogLine bounds a log line that is parsed, in bytes.
	LogLine = 32 << 20
	// TextFile bounds a hosts or configuration file, in bytes.
	TextFile = 64 << 20
	// HostNames bounds the addresses whose names are remembered.
	HostNames = 1 << 16
	// HostLookups bounds the questions open at the system resolver.
	HostLookups = 32
)
