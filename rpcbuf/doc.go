// Package rpcbuf defines the [Record], one finished NFS operation.
package rpcbuf
