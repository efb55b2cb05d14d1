package pipeline

import (
	"flag"
	"fmt"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/bestbasis/bestbasis/pipeline/internal/fragile"
)

var crashSeed = flag.Uint64("crash-seed", 1, "the seed of what a crash keeps")

// This platform never sends again what was acknowledged, and treats a unit as it was first told to.
func TestAcknowledgedWritesSurviveACrashAtEveryWrite(t *testing.T) {
	t.Parallel()
	run := func(crashAt int) (crashed bool) {
		disk := fragile.New(vfs.NewCrashableMem())
		disk.CrashAt(crashAt, *crashSeed+uint64(crashAt))
		store := check(disk.Open())
		s, stop := start(t, store)
		// call repeats what the crash cut off: whatever came back after it was never heard.
		call := func(work func()) {
			for work(); disk.Crashed(); work() {
				stop()
				_ = store.Close()
				store, crashed = check(disk.Open()), true
				s, stop = start(t, store)
			}
		}
		call(func() { mustCreate(t, s, twoArms+"rounds: {min_size: 8}\nbudget: 8") })
		sums := map[string]float64{}
		for unit := range 8 {
			var first, again Assignment
			call(func() { first = check(s.Assign(t.Context(), "pair", fmt.Sprint(unit), "")) })
			call(func() {
				check(s.Observe(t.Context(), fmt.Appendf(nil, `{"experiment":"pair","id":"%d","reward":%d}`, unit, unit%2)))
			})
			call(func() { again = check(s.Assign(t.Context(), "pair", fmt.Sprint(unit), "")) })
			equal(t, "assignment", again, first)
			sums[*first.Arm] += float64(unit % 2)
		}
		var st *Status
		call(func() { st = check(s.Status(t.Context(), "pair")) })
		for _, arm := range st.Arms {
			equal(t, "arm "+arm.ID, []any{arm.Count, arm.Mean}, []any{int64(4), sums[arm.ID] / 4})
		}
		stop()
		equal(t, "closing", store.Close(), nil)
		return crashed || disk.Crashed()
	}
	// The last run has fewer writes than it would take to crash.
	crashAt := 1
	defer func() { t.Logf("the last crash was due at write %d", crashAt) }()
	for run(crashAt) {
		crashAt++
	}
}
