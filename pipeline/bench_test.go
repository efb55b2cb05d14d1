package pipeline

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

const benchBatch = 10_000

func diskRig(b *testing.B, dir string) (*rig, *state.Store) {
	store := check(state.Open(dir, state.Options{Logger: quiet}))
	return enginetest.OpenRig(b, store, 0), store
}

// stream fills the open requests with count messages, which line writes given a request, and a number that is new each time.
func stream(r *rig, first, count int, line func(out []byte, request string, n int) []byte) {
	var scratch []byte
	for n := first; n < first+count; {
		requests := r.Requests()
		next := r.Store.Position().Next
		batch := transport.NewBatch(0, 128*benchBatch)
		for _, q := range requests {
			for range min(int(q.Remaining), benchBatch/len(requests), first+count-n) {
				scratch = line(scratch[:0], q.Request, n)
				batch = batch.Add(next, scratch)
				next++
				n++
			}
		}
		check(r.Engine.Apply(transport.Batch(batch.Message(next).Payload)))
	}
}

func tiedReward(out []byte, request string, n int) []byte {
	return fmt.Appendf(out, `{"experiment":"pair","request":"%s","id":"imp-%d","reward":0}`, request, n)
}

func BenchmarkApplyRewards(b *testing.B) {
	r, store := diskRig(b, b.TempDir())
	defer store.Close()
	r.Create(twoArms + "rounds: {min_size: 1000000}")
	b.ResetTimer()
	stream(r, 0, b.N, tiedReward)
}

// BenchmarkWaitingExposures reports the time to take them in and to settle them, and the memory that the process took from the system.
func BenchmarkWaitingExposures(b *testing.B) {
	for _, count := range []int{1e6, 1e7} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			for b.Loop() {
				r, store := diskRig(b, b.TempDir())
				r.Create(attributed + fmt.Sprintf("rounds: {min_size: %d}", count))
				began := time.Now()
				stream(r, 0, count, func(out []byte, request string, n int) []byte {
					return fmt.Appendf(out, `{"type":"exposure","experiment":"pair","request":"%s","id":"imp-%d","time":"2026-03-01T10:00:00Z"}`, request, n)
				})
				for n := 0; n < count; n += 50 * benchBatch {
					var clicks []object
					for i := range benchBatch {
						clicks = append(clicks, conversion(fmt.Sprint("imp-", n+50*i), time.Minute))
					}
					r.Produce(r.Encode(clicks...)...)
				}
				b.ReportMetric(time.Since(began).Seconds(), "s-in")
				equal(b, "waiting", r.Status().Waiting.Windows, int64(count))
				began = time.Now()
				for r.Wait(2 * time.Hour); r.Status().Samples == 0; {
					r.Tick(0)
				}
				b.ReportMetric(time.Since(began).Seconds(), "s-settle")
				equal(b, "conversions", r.Status().Messages.Conversions, int64(count/50))
				var memory runtime.MemStats
				runtime.ReadMemStats(&memory)
				b.ReportMetric(float64(memory.Sys)/1e6, "MB")
				_ = store.Close()
			}
		})
	}
}

func BenchmarkRestartWith1000Experiments(b *testing.B) {
	dir := b.TempDir()
	store := check(state.Open(dir, state.Options{Logger: quiet}))
	s, stop := start(b, store)
	for i := range 1000 {
		name := fmt.Sprint("groups", i)
		mustCreate(b, s, "name: "+name+twoGroups[len("\nname: groups"):])
		feed(b, s, name, 5)
	}
	stop()
	_ = store.Close()
	for b.Loop() {
		store := check(state.Open(dir, state.Options{Logger: quiet}))
		s, stop := start(b, store)
		equal(b, "running", s.Stats().Experiments["running"], 1000)
		feed(b, s, "groups0", 1)
		stop()
		_ = store.Close()
	}
}

// BenchmarkRestartAfter100MillionRewards lets a dedupe window pass with every ten million.
func BenchmarkRestartAfter100MillionRewards(b *testing.B) {
	dir := b.TempDir()
	r, store := diskRig(b, dir)
	r.Create(twoArms + "rounds: {min_size: 1000000}")
	for day := range 10 {
		r.Wait(24 * time.Hour)
		stream(r, day*1e7, 1e7, tiedReward)
	}
	_, stored := r.Stored()
	_ = store.Close()
	for b.Loop() {
		r, store := diskRig(b, dir)
		r.Name = "pair"
		equal(b, "accepted", r.Status().Messages.Accepted, 1e8)
		_ = store.Close()
	}
	var onDisk int64
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, _ error) error {
		onDisk += check(entry.Info()).Size()
		return nil
	})
	b.ReportMetric(float64(stored)/1e6, "MB-state")
	b.ReportMetric(float64(onDisk)/1e6, "MB-disk")
}

// BenchmarkSteadyJoin is for profiles. It takes a million exposures and their clicks after a million have settled:
// a restart, the join, and a snapshot of its changes.
func BenchmarkSteadyJoin(b *testing.B) {
	const count = 1e6
	r, store := diskRig(b, b.TempDir())
	defer store.Close()
	r.Create(attributed + "rounds: {min_size: 1000000000}")
	next := 0
	join := func() {
		for end := next + count; next < end; next += benchBatch {
			stream(r, next, benchBatch, func(out []byte, request string, n int) []byte {
				return fmt.Appendf(out, `{"type":"exposure","experiment":"pair","request":"%s","id":"imp-%d","time":%d}`, request, n, epoch.UnixMilli())
			})
			stream(r, next/20, benchBatch/20, func(out []byte, _ string, n int) []byte {
				return fmt.Appendf(out, `{"type":"conversion","experiment":"pair","id":"imp-%d","time":%d}`, 20*n, epoch.UnixMilli())
			})
		}
		for r.Wait(2 * time.Hour); r.Status().Waiting.Windows > 0; {
			r.Tick(0)
		}
		equal(b, "conversions", r.Status().Messages.Conversions, int64(next/20))
		snapshot := r.Store.Snapshot(false)
		equal(b, "snapshot", errors.Join(snapshot.Encode(io.Discard), snapshot.Close()), nil)
	}
	join()
	for b.Loop() {
		r.Reopen()
		join()
	}
}
