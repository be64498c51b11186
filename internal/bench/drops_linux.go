package bench

import (
	"fmt"
	"net"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/nfslogd/nfslogd/internal/ganeshatest"
)

const (
	firstRate = 250_000
	// floodTime is long enough to fill the ring several times over at rates that matter.
	floodTime = 3 * time.Second
)

func dropsSection(e *Env) error {
	if err := ganeshatest.Here.Do("ip link add name feed mtu 65535 type veth peer name tap mtu 65535", "ip link set feed up", "ip link set tap up"); err != nil {
		return err
	}
	feed, err := openSender("feed")
	if err != nil {
		return err
	}
	defer unix.Close(int(feed))
	var rows [][]string
	for _, name := range []string{smallV3, smallV4, bulkV3} {
		played, err := e.loadRecording(name)
		if err != nil {
			return err
		}
		for rate, last := firstRate, false; !last; rate *= 2 {
			var row []string
			if row, last, err = e.flood(feed, played, rate); err != nil {
				return fmt.Errorf("%s at %d packets a second: %w", name, rate, err)
			}
			rows = append(rows, append([]string{name}, row...))
		}
	}
	e.Table([]string{"input", "packets a second", "Gbit/s", "packets", "dropped", "gaps", "daemon's CPU a packet", "limit reached"}, rows)
	e.Note("The whole daemon listens to a veth pair as a mirror, once at each rate. The sender takes up to one core, which includes " +
		"the kernel's copying into the ring. Every log without a gap had the entries and bytes that the client's own account gives.")
	return nil
}

// flood plays a recording at a rate, and reports whether a higher one would tell no more.
func (e *Env) flood(feed sender, played *recording, rate int) (row []string, last bool, err error) {
	daemon, err := e.watchWithDaemon("mirror = true\ninterfaces = [\"tap\"]")
	if err != nil {
		return nil, false, err
	}
	var repeats, packets, bytes int
	start := time.Now()
	for ; time.Since(start) < time.Duration(e.Size(int(floodTime.Milliseconds())))*time.Millisecond; repeats++ {
		for batch := range slices.Chunk(played.frames, sendBatch) {
			time.Sleep(time.Duration(packets)*time.Second/time.Duration(rate) - time.Since(start))
			for _, frame := range batch {
				readdress(frame, repeats)
				packets, bytes = packets+1, bytes+len(frame)
			}
			if err := feed.send(batch); err != nil {
				return nil, false, err
			}
		}
	}
	took, limit := time.Since(start), ""
	seen, err := e.stopDaemon(daemon, played.did(repeats))
	if seen.gaps > 0 {
		limit = "nfslogd's"
	} else if float64(packets)/took.Seconds() < 0.9*float64(rate) {
		limit = "the sender's"
	}
	return []string{
		Rate(packets, took), fmt.Sprintf("%.1f", float64(bytes)*8e-9/took.Seconds()), Count(packets), Count(seen.dropped), Count(seen.gaps),
		fmt.Sprintf("%d ns", int(seen.cpu)/packets), limit,
	}, limit != "", err
}

// A sender is a packet socket. It sends sendBatch frames in one system call, and
// unlike tcpreplay needs no file that holds them all.
type sender int

const sendBatch = 256

func openSender(name string) (sender, error) {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return 0, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err == nil {
		err = unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1)
	}
	if err == nil {
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: link.Index})
	}
	if err != nil {
		return 0, fmt.Errorf("opening a packet socket on %s: %w", name, err)
	}
	return sender(fd), nil
}

func (s sender) send(frames [][]byte) error {
	var vectors [sendBatch]unix.Iovec
	var messages [sendBatch]struct { // struct mmsghdr
		header unix.Msghdr
		_      uint32
	}
	for i, frame := range frames {
		vectors[i].Base = &frame[0]
		vectors[i].SetLen(len(frame))
		messages[i].header.Iov, messages[i].header.Iovlen = &vectors[i], 1
	}
	for sent := 0; sent < len(frames); {
		n, _, errno := unix.Syscall6(unix.SYS_SENDMMSG, uintptr(s), uintptr(unsafe.Pointer(&messages[sent])), uintptr(len(frames)-sent), 0, 0, 0)
		if errno == 0 {
			sent += int(n)
		} else if errno != unix.EINTR {
			return fmt.Errorf("sending packets: %w", errno)
		}
	}
	return nil
}
