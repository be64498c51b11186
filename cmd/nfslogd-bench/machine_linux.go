package main

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// describeMachine leaves out what it cannot learn.
func describeMachine(scratch string) string {
	facts := []string{fmt.Sprintf("%d cores", runtime.NumCPU())}
	if cpus, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if model := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(cpus); model != nil {
			facts[0] += " of " + string(model[1])
		}
	}
	if info := new(unix.Sysinfo_t); unix.Sysinfo(info) == nil {
		facts = append(facts, fmt.Sprintf("%.0f GiB of memory", float64(info.Totalram)*float64(info.Unit)/(1<<30)))
	}
	if name := new(unix.Utsname); unix.Uname(name) == nil {
		facts = append(facts, "Linux "+unix.ByteSliceToString(name.Release[:]))
	}
	if kind, err := exec.Command("findmnt", "-n", "-f", "-o", "FSTYPE", "-T", scratch).Output(); err == nil {
		facts = append(facts, "files on "+strings.TrimSpace(string(kind)))
	}
	return fmt.Sprintf("Measured on %s, %s, %s.", strings.Join(facts, ", "), runtime.GOARCH, runtime.Version())
}
