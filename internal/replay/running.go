package replay

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/internal/replay/dates"
	"github.com/bestbasis/bestbasis/internal/status"
)

const (
	// Trials that fall by at most mostRevision were corrected. If they fall by leastReset or more, the counter began again.
	mostRevision, leastReset = 0.02, 0.5

	cumulativeCode = "cumulative"
)

// running turns running totals into the units that each line added. See "Running totals" in docs/proof-logs.md.
type running struct {
	shape  *shape
	series map[seriesKey][]reading
	// Of the lines, so many were blank, so many were above a later one, and these began again.
	blank, revised int64
	resets         []int
}

type seriesKey struct {
	arm  int
	name string
}

type reading struct {
	line                       int
	seconds, trials, successes float64
}

// step is what a series gained between two times. The first of a series starts where it ends.
type step struct {
	arm                         int
	from, to, trials, successes float64
}

func (r *running) take(line row) {
	if line.rewards.missing+line.rewards.unsized > 0 {
		r.blank++
		return
	}
	key, rewards := seriesKey{line.arm, line.series}, &line.rewards.rewards
	r.series[key] = append(r.series[key], reading{line.line, line.seconds, float64(rewards.size()), rewards.sum(0, 1)})
}

func (r *running) finish() error {
	h := r.shape
	if err := r.findSeries(); err != nil {
		return err
	}
	pools := map[string][]step{}
	for _, key := range slices.SortedFunc(maps.Keys(r.series), func(a, b seriesKey) int {
		return cmp.Or(cmp.Compare(h.members[a.arm].id, h.members[b.arm].id), cmp.Compare(a.name, b.name))
	}) {
		runs, err := r.runs(r.series[key], h.timeCell > 0)
		if err != nil {
			return err
		}
		for _, run := range runs {
			pool := h.members[key.arm].pool
			pools[pool] = append(pools[pool], r.steps(key.arm, run)...)
		}
	}
	for _, pool := range slices.Sorted(maps.Keys(pools)) {
		r.count(pools[pool])
	}
	tell := func(count int64, format string, args ...any) {
		if count > 0 {
			h.notes = append(h.notes, note(cumulativeCode, format, append([]any{status.Count(count)}, args...)...))
		}
	}
	tell(r.blank, "Lines with a blank were left out (%s in all). Any later line of the same series holds their units.")
	tell(r.revised, "Some running totals do not fit a later one (%s in all), as when a platform corrects them or conversions come late. The later one stands.")
	if r.resets != nil {
		tell(int64(len(r.resets)), "Some counters began again (%s in all, as in %s). What they had counted before was added.", h.rows.reader.Place(slices.Min(r.resets)))
	}
	return nil
}

// runs puts a series in order, and cuts it where its counter began again.
func (r *running) runs(lines []reading, timed bool) (runs [][]reading, err error) {
	slices.SortFunc(lines, func(a, b reading) int {
		return cmp.Or(cmp.Compare(a.seconds, b.seconds), cmp.Compare(a.trials, b.trials), cmp.Compare(a.successes, b.successes), a.line-b.line)
	})
	from, peak := 0, lines[0]
	for i, line := range lines {
		// A counter that is back at once had a bad line, and one that often falls is several.
		lasts := i+1 < len(lines) && lines[i+1].trials < peak.trials && len(runs) < len(lines)/5
		switch {
		case !timed && i > 0 && line.successes < lines[i-1].successes:
			return nil, r.misfit(lines[i-1], line, "give --time COL if they are one series, or --series COL if they are several")
		case line.trials >= (1-mostRevision)*peak.trials:
			if line.trials > peak.trials {
				peak = line
			}
		case line.trials <= (1-leastReset)*peak.trials && lasts:
			runs, r.resets, from, peak = append(runs, lines[from:i]), append(r.resets, line.line), i, line
		default:
			return nil, r.misfit(peak, line, "if they are of different series or runs, give --series COL; "+
				"if each line counts only its own period, leave out --cumulative")
		}
	}
	return append(runs, lines[from:]), nil
}

func (r *running) misfit(earlier, later reading, remedy string) error {
	place := r.shape.rows.reader.Place
	return fmt.Errorf("--cumulative: %s has %.15g of %.0f, which cannot follow the %.15g of %.0f that %s has for the same arm; %s",
		place(later.line), later.successes, later.trials, earlier.successes, earlier.trials, place(earlier.line), remedy)
}

// steps moves each line as little as it takes to fit the next, so that they add up to the last.
func (r *running) steps(arm int, run []reading) []step {
	steps, later := make([]step, len(run)), run[len(run)-1]
	for i := len(run) - 1; i >= 0; i-- {
		earlier := reading{seconds: later.seconds}
		if i > 0 {
			earlier = run[i-1]
			earlier.trials = min(earlier.trials, later.trials)
			earlier.successes = min(max(earlier.successes, later.successes-(later.trials-earlier.trials)), later.successes, earlier.trials)
			if earlier != run[i-1] && r.shape.timeCell > 0 {
				r.revised++
			}
		}
		steps[i], later = step{arm, earlier.seconds, later.seconds, later.trials - earlier.trials, later.successes - earlier.successes}, earlier
	}
	return steps
}

// count adds a pool's steps. One that spans a gap in its series covers other hours than the other arms' steps do,
// so it gets a time of its own, and is compared with nothing. Times are rounded to whatever leaves the fewest such.
func (r *running) count(steps []step) {
	var best []float64
	fewest := math.Inf(1)
	for _, width := range []float64{1, 60, 3600, dates.Day} {
		if times, alone := alignSteps(steps, width); alone < fewest {
			best, fewest = times, alone
		}
	}
	for i, s := range steps {
		var units tally
		whole, share := math.Modf(math.Round(s.successes*1e6) / 1e6)
		units.rewards.highs, units.rewards.lows = int64(whole), int64(s.trials-whole-math.Ceil(share))
		if share > 0 {
			units.rewards.add(share, 0, 1)
		}
		r.shape.counter.add(visit{arm: s.arm, seconds: best[i]}, &units)
	}
}

// alignSteps gives each step its end, rounded down to a width, or NaN if it spans the end of another.
func alignSteps(steps []step, width float64) (times []float64, alone float64) {
	round := func(seconds float64) float64 { return math.Floor(seconds/width) * width }
	for _, s := range steps {
		times = append(times, round(s.to))
	}
	ends := slices.Compact(slices.Sorted(slices.Values(times)))
	for i, s := range steps {
		if at, _ := slices.BinarySearch(ends, times[i]); at > 0 && ends[at-1] > round(s.from) {
			times[i], alone = math.NaN(), alone+s.trials
		}
	}
	return times, alone
}
