package main

import (
	"fmt"
	"runtime/debug"
)

var mainCommand = command{
	about: "nfslogd logs who read, wrote, renamed and removed which file on an NFS server.",
	usage: []string{"-once [flags] FILE...    replay captures to standard output (- is standard input)"},
	examples: []example{
		{"every transfer and change in a capture", "nfslogd -once -format extended capture.pcap.gz"},
		{"as JSON, with no name lookups", "nfslogd -once -n -format json capture.pcapng"},
	},
	setup: func(c *invocation) func([]string) error {
		once := c.flags.Bool("once", false, "read what is there and exit")
		showVersion := c.flags.Bool("version", false, "print the version")
		format, newNamer := c.formatFlag(), c.namerFlags()
		return func(files []string) error {
			switch {
			case *showVersion:
				_, err := fmt.Println("nfslogd", versionText())
				return err
			case !*once || len(files) == 0:
				return usagef("give -once and the files to replay")
			}
			namer, err := newNamer()
			if err != nil {
				return err
			}
			return c.replay(files, *format, namer)
		}
	},
}

// version is set by the linker when packages are built.
var version string

func versionText() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "development build"
}
