package fhtable

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// What bbolt writes to a new file: four pages, each with little more than a
// header that starts with the page's number. The first two count transactions.
const (
	newPages          = 4
	newPageBytes      = 80
	transactionOffset = 64
)

var errInUse = errors.New("the file is in use by another process")

// openLocked opens or creates a file for bbolt, and keeps all others out of it.
func openLocked(path string, mode os.FileMode) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, mode)
	if err != nil {
		return nil, err
	}
	err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		err = errInUse
	} else if err == nil {
		err = prepare(f, mode)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// abandon releases a file that bbolt cannot be trusted to close. Its mapping
// would keep the lock.
func abandon(f *os.File) error {
	return errors.Join(syscall.Flock(int(f.Fd()), syscall.LOCK_UN), f.Close())
}

// prepare starts afresh a file that has never held anything, as its creation
// may have been cut short.
func prepare(f *os.File, mode os.FileMode) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	if info.Size() > int64(newPages*os.Getpagesize()) {
		return nil
	}
	content := make([]byte, newPages*os.Getpagesize())
	if _, err := f.ReadAt(content, 0); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if !neverUsed(content) {
		return nil
	}
	// An empty file that another user made for us keeps its mode.
	if err := f.Chmod(mode); err != nil && !errors.Is(err, os.ErrPermission) {
		return err
	}
	if err := f.Truncate(0); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(f.Name()))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// neverUsed reports whether content is that of a new file, with zeros for any part.
func neverUsed(content []byte) bool {
	for page := range slices.Chunk(content, os.Getpagesize()) {
		if binary.NativeEndian.Uint64(page) >= newPages || binary.NativeEndian.Uint64(page[transactionOffset:]) > 1 ||
			len(bytes.TrimRight(page, "\x00")) > newPageBytes {
			return false
		}
	}
	return true
}
