// Package fragile gives tests a disk in memory that loses power.
package fragile

import (
	"log/slog"
	"math/rand/v2"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/bestbasis/bestbasis/state"
)

// Disk goes on working after it has lost power, because Pebble cannot go on from a failed write.
// So ask Crashed after each call of the store, and if it has, take what the call returned as never heard.
type Disk struct {
	mu             sync.Mutex
	files, remains *vfs.MemFS
	writesLeft     int
	seed           uint64
}

// New returns a disk that holds the files, which come from vfs.NewCrashableMem.
func New(files *vfs.MemFS) *Disk { return &Disk{files: files} }

// Dir is the store's directory.
const Dir = "data"

// CrashAt cuts the power just before the nth write from now, or at once if n is 0.
// The seed decides whether none, half or all of what was not synced survives.
func (d *Disk) CrashAt(n int, seed uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.writesLeft, d.seed = n, seed; n == 0 {
		d.crash()
	}
}

func (d *Disk) crash() {
	if rng := rand.New(rand.NewPCG(d.seed, 0)); d.remains == nil {
		d.remains = d.files.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * rng.IntN(3), RNG: rng})
	}
}

// Crashed reports whether the power has been lost since Open.
func (d *Disk) Crashed() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.remains != nil
}

// Open opens the store, on what a crash has left of it. The one opened before must have been closed.
func (d *Disk) Open() (*state.Store, error) {
	if d.Crashed() {
		d.files, d.remains = d.remains, nil
	}
	watch := errorfs.InjectorFunc(func(op errorfs.Op) error {
		d.mu.Lock()
		defer d.mu.Unlock()
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			if d.writesLeft--; d.writesLeft == 0 {
				d.crash()
			}
		}
		return nil
	})
	return state.Open(Dir, state.Options{FS: errorfs.Wrap(d.files, watch), Logger: slog.New(slog.DiscardHandler)})
}
