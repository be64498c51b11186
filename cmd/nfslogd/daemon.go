package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/nfslogd/nfslogd/internal/daemon"
	"github.com/nfslogd/nfslogd/internal/hostname"
)

// serve runs the daemon, or with once a single pass of it.
func (c *invocation) serve(root string, namer hostname.Namer, once bool) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	requests := daemon.Requests{Cycle: onSignal(syscall.SIGUSR1), Stop: onSignal(syscall.SIGHUP)}

	config, err := c.loadConfig(root)
	if err != nil {
		return err
	}
	d, err := daemon.Open(config, daemon.Options{Names: namer, Log: c.log})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	if !once {
		c.log.Info("started", "version", versionText())
		if err := d.Run(ctx, requests); err != nil || ctx.Err() != nil {
			return err
		}
	}
	if err := d.Finish(ctx); ctx.Err() == nil {
		return err
	}
	return nil
}

// onSignal returns a channel that receives when a signal comes.
func onSignal(which os.Signal) <-chan struct{} {
	signals, requests := make(chan os.Signal, 1), make(chan struct{})
	signal.Notify(signals, which)
	go func() {
		for range signals {
			requests <- struct{}{}
		}
	}()
	return requests
}
