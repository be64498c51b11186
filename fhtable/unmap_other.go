//go:build !linux

package fhtable

func unmapPages(uintptr, int64) {}
