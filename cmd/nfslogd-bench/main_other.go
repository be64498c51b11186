//go:build !linux

package main

import "log"

func main() { log.Fatal("nfslogd-bench runs only on Linux") }
