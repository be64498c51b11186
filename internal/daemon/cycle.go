package daemon

import (
	"slices"

	"github.com/nfslogd/nfslogd/logfmt"
)

// Logs are cycled when CYCLE_FREQUENCY has passed by either of two clocks. The
// records' own time puts a backlog into the files it would have reached had the
// daemon kept up. The wall clock serves when no records come.

// dueByRecord reports whether the logs are to be cycled before a record of this time.
func (d *Daemon) dueByRecord(now int64) bool {
	return due(&d.state.CycleRecordTime, now, int64(d.config.Defaults.CycleFrequency))
}

func (d *Daemon) dueByWall() bool {
	before := d.state.CycleWallTime
	isDue := due(&d.state.CycleWallTime, d.Now().UnixNano(), int64(d.config.Defaults.CycleFrequency))
	d.dirty = d.dirty || d.state.CycleWallTime != before
	return isDue
}

// due starts a timer that is unset, or that lies far ahead because its clock was set back.
func due(began *int64, now, period int64) bool {
	if *began == 0 || period > 0 && *began-now > period {
		*began = now
	}
	return period > 0 && now-*began >= period
}

// cycleAll cycles every log and restarts the timers. recordTime is that of the
// record that is due next, or zero.
func (d *Daemon) cycleAll(recordTime int64) error {
	if err := d.settle(); err != nil {
		return err
	}
	if period := int64(d.config.Defaults.CycleFrequency); recordTime != 0 {
		recordTime -= (recordTime - d.state.CycleRecordTime) % period // the time of day stays
	}
	d.state.CycleRecordTime, d.state.CycleWallTime = recordTime, d.Now().UnixNano()
	var paths []string
	for _, tag := range d.config.Tags {
		paths = append(paths, d.unrooted(tag.Log))
	}
	return d.cycle(paths)
}

// cycle announces that logs are cycled, and then does it. No lines may be waiting.
func (d *Daemon) cycle(paths []string) error {
	if len(paths) == 0 {
		return nil
	}
	slices.Sort(paths)
	d.state.Cycling, d.dirty = slices.Compact(paths), true
	return d.finishCycle()
}

func (d *Daemon) finishCycle() error {
	if err := d.settle(); err != nil || len(d.state.Cycling) == 0 {
		return err
	}
	d.compressing.Wait()
	for _, path := range d.state.Cycling {
		if err := logfmt.Cycle(d.config.Path(path), d.config.Defaults.MaxLogsPreserve); err != nil {
			return err
		}
	}
	d.state.Cycling, d.dirty = nil, true
	d.compressBackups()
	return d.settle()
}

// compressBackups works in the background, as a large log takes a while.
func (d *Daemon) compressBackups() {
	if !d.config.Settings.CompressLogs {
		return
	}
	d.compressing.Wait()
	tags := d.config.Tags
	d.compressing.Go(func() {
		for _, tag := range tags {
			if err := logfmt.CompressBackups(tag.Log); err != nil {
				d.Log.Warn("an old log stays uncompressed until the next cycle", "error", err)
			}
		}
	})
}
