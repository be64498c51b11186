package fhtable

import "golang.org/x/sys/unix"

// unmapPages leaves the pages of a mapped file to the page cache until they are next read.
func unmapPages(start uintptr, size int64) {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, uintptr(size), unix.MADV_DONTNEED) // it is only advice
}
