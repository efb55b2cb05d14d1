package state

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"regexp"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

var (
	logFile       = regexp.MustCompile(`^\d+\.log$`)
	temporaryFile = regexp.MustCompile(`^backup-[A-Z2-7]{26}$`)
)

// disk is the data directory. Pebble writes its new logs over old ones, which is faster and leaves their ends to be
// read. So disk can retire them.
type disk struct {
	vfs.FS
	dir string
	// manifests counts those that Pebble has begun.
	manifests atomic.Int64

	mu       sync.Mutex
	retiring bool
}

// ReuseForWrite gives a new file if the old one is retired.
func (d *disk) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, err := d.Stat(old); err == nil && !d.retiring {
		return d.FS.ReuseForWrite(old, name, category)
	}
	if err := d.Remove(old); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return d.Create(name, category)
}

// retireLogs removes the logs that exist now, once flush has made them needless.
func (d *disk) retireLogs(flush func() error) error {
	d.setRetiring(true)
	defer d.setRetiring(false)
	names, err := d.List(d.dir)
	if err == nil {
		err = flush()
	}
	if err != nil {
		return err
	}
	return d.removeMatches(names, logFile)
}

func (d *disk) setRetiring(retiring bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.retiring = retiring
}

// temporary names something that Pebble links to or from, and so must share a file system with the store.
func (d *disk) temporary() string { return d.PathJoin(d.dir, "backup-"+rand.Text()) }

// removeTemporary removes what a crash has left.
func (d *disk) removeTemporary() error {
	names, err := d.List(d.dir)
	return errors.Join(err, d.removeMatches(names, temporaryFile))
}

func (d *disk) removeMatches(names []string, pattern *regexp.Regexp) (err error) {
	for _, name := range names {
		if pattern.MatchString(name) {
			err = errors.Join(err, d.RemoveAll(d.PathJoin(d.dir, name)))
		}
	}
	return err
}
