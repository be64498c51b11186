// Package rpcbuf defines the [Record], one finished NFS operation, and the work
// buffers in which records wait for the daemon.
//
// A recorder gathers records in a [Batch] and appends it with a [Writer] to the
// file [InProcess](buffer). The daemon, which may be another process, calls
// [TakeOver] to rename that file to buffer, reads it with a [Reader] and removes it.
//
// The format is described in docs/storage.md.
package rpcbuf
