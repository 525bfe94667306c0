package daemon

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"go.uber.org/zap"

	"github.com/timed/timed/internal/engine"
	"github.com/timed/timed/internal/leap"
	"github.com/timed/timed/internal/state"
	"github.com/timed/timed/internal/timebase"
)

// The files are tended often at first, while the estimate improves fastest.
const (
	firstChores = 4 * time.Second
	lastChores  = time.Hour
)

func (d *Daemon) keepHouse(ctx context.Context, leaps *leapFile) {
	for wait := firstChores; ; wait = min(2*wait, lastChores) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
			d.saveState()
			d.checkCookieKeys()
			d.readLeapFile(leaps)
		}
	}
}

// loadState never fails: a bad disk is no reason to leave a network without time.
func (d *Daemon) loadState() state.State {
	dir := d.settings.StateDir
	if dir == "" {
		dir = state.DefaultDir()
	}
	store, err := state.Open(dir)
	if err != nil {
		d.log.Warn("going on without saved state", zap.Error(err))
		return state.State{}
	}
	d.store = store
	saved, err := store.Load()
	if err != nil {
		d.log.Warn("ignoring the saved state and starting clean", zap.Error(err))
		return state.State{}
	}
	return saved
}

func (d *Daemon) saveState() {
	if d.store == nil {
		return
	}
	var saved state.State
	d.withEngine(func(e *engine.Engine, now timebase.Reading) { saved = e.Saved(now) })
	if err := d.store.Save(saved); err != nil {
		d.log.Warn("cannot save the state", zap.Error(err))
	}
}

// leapFile is the list of leap seconds, which a package update may replace.
type leapFile struct {
	// problem and expired keep each warning to once.
	problem string
	expired time.Time
}

func (d *Daemon) newLeapFile() *leapFile {
	file := &leapFile{}
	d.readLeapFile(file)
	return file
}

// readLeapFile keeps the last good list if the file has gone bad.
func (d *Daemon) readLeapFile(file *leapFile) {
	settings := d.settings.Leap
	if settings.List == "" {
		return
	}
	list, err := leap.ReadList(settings.List)
	if err != nil {
		if err.Error() != file.problem && (!settings.ListIsDefault || !errors.Is(err, fs.ErrNotExist)) {
			d.log.Warn("cannot use the list of leap seconds", zap.Error(err))
		}
		file.problem = err.Error()
		return
	}
	file.problem = ""
	d.withEngine(func(e *engine.Engine, _ timebase.Reading) { e.SetLeapList(list) })
	if expiry := list.Expires(); d.current.Load().Time(d.host.Read()).After(expiry) && !expiry.Equal(file.expired) {
		file.expired = expiry
		d.log.Warn("the list of leap seconds has expired, so only sources can announce the next one; update the tzdata package",
			zap.String("file", settings.List), zap.String("expired", expiry.Format(time.DateOnly)))
	}
}
