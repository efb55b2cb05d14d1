package engine_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

var (
	alarmRuns   = flag.Int("runs", 2, "how many runs TestAlarmRates makes in each world")
	alarmWorlds = flag.String("worlds", "", "text that the names of its worlds must hold")
)

func worlds() []world {
	const (
		one       = "constraint: {type: uniform, k: 1}\n"
		two       = one + "arms: [{id: a}, {id: b}]\n"
		three     = one + "arms: [{id: a}, {id: b}, {id: c}]\n"
		eight     = "constraint: {type: uniform, k: 2}\narms: [{id: a}, {id: b}, {id: c}, {id: d1}, {id: e2}, {id: f4}, {id: g6}, {id: h9}]\n"
		grouped   = "arms: [{id: xa, group: x}, {id: xb, group: x}, {id: ya, group: y}, {id: yb, group: y}]\n"
		lanes     = grouped + "constraint: {type: partition, capacity: 1}\n"
		tied      = grouped + "constraint: {type: partition, capacity: 1, total: 1}\n"
		pair      = "arms: [{id: xa, group: x}, {id: y1, group: y}]\nconstraint: {type: partition, capacity: 1, total: 1}\n"
		clicks    = "attribution: {window: 1m}\n"
		small     = clicks + "rounds: {in_flight: 3}\n"
		large     = clicks + "rounds: {in_flight: 2, min_size: 800}\n"
		trial     = "rounds: {in_flight: 4, min_size: 60, growth: 0.1}\n"
		split     = clicks + "sampling: split\nrounds: {min_size: 800}\n"
		passive   = "sampling: passive\n"
		immediate = passive + "reward: {immediate: true}\n"
		minute    = time.Minute
	)
	even, byArm, byVisit := []float64{1, 1}, func(s shown) int { return s.arm }, func(s shown) int { return s.visit % 3 }
	byCount := func(_ *run, q api.Request, _ int) float64 { return float64(q.Count) }
	inTurn := func(_ *run, _ api.Request, index int) float64 { return float64(max(0, 1-index)) }
	pausedFor := func(hours time.Duration) func(*run, api.Request, int) float64 {
		return func(r *run, q api.Request, _ int) float64 {
			if q.Arm == "a" && r.now%day < hours*time.Hour {
				return 0
			}
			return float64(q.Remaining)
		}
	}
	skewed := func(r *run) time.Duration { return r.now + time.Duration(r.rng.IntN(5)-2)*5*minute }
	hourly := func(r *run) time.Duration { return r.now.Truncate(time.Hour) }
	wild := func(r *run) time.Duration { return r.now - time.Duration(r.rng.IntN(100)/99)*400*day }
	regulars := func(r *run) int { return 1 + int(2000*math.Pow(r.rng.Float64(), 4)) }
	// One visit in so many is by the unit of the visit before, or by one robot.
	returning := func(every int) func(*run) int {
		return func(r *run) int { return r.visits - r.visits%every/(every-1) }
	}
	robot := func(r *run) int { return 1 + r.visits*min(1, r.rng.IntN(20)) }
	again := func(every int) func(*run, []shown) []shown {
		return func(r *run, all []shown) []shown {
			var repeats []shown
			for i := 0; i < 1000; i += every {
				repeats = append(repeats, all[i])
			}
			return slices.Concat(all[:4000], repeats)
		}
	}
	const apart, repeated = "served_apart", "repeated_units"
	return []world{
		{name: "8 arms, unequal counts", spec: eight + small, play: serveRequests, gap: minute},
		{name: "rounds of days, returning visitors", spec: three + large, play: serveRequests, gap: 5 * minute, unit: regulars},
		{name: "a fleet, skewed clocks", spec: eight + small, play: serveRequests, gap: minute, fleet: true, weight: byCount, stamp: skewed},
		{name: "a fleet, closed at night", spec: two + large, play: serveRequests, gap: minute / 2, fleet: true, weight: byCount, closed: true},
		{name: "a fleet, times by the hour", spec: three + small, play: serveRequests, gap: minute / 4, fleet: true, weight: byCount, stamp: hourly},
		{name: "requests in turn, within seconds", spec: three + large, play: serveRequests, gap: minute / 2000, weight: inTurn, unit: regulars},
		{name: "two lanes at 80:20", spec: lanes + small, play: serveRequests, gap: minute, firstGroup: 0.8},
		{name: "assign, two lanes at 80:20, a trend", spec: lanes + trial, play: enrolPatients, gap: minute, firstGroup: 0.8, rising: true},
		{name: "assign, tied groups at 80:20, no trend", spec: strings.Replace(pair, "y1", "y4", 1) + trial, play: enrolPatients, gap: minute, firstGroup: 0.8, steady: true},
		{name: "passive 90:9:1, 1% of times wild", spec: three + passive + clicks, play: servePassively, gap: minute, shares: []float64{90, 9, 1}, stamp: wild},
		{name: "passive, no times, returning visitors", spec: eight + immediate, play: servePassively, gap: minute, shares: slices.Repeat(even, 4), untimed: true, unit: regulars},
		{name: "passive, a backlog keyed by visit", spec: two + immediate, play: servePassively, gap: minute, shares: even, deliver: backlog(500, byVisit)},
		{name: "passive, 1% return to their arm", spec: two + immediate, play: servePassively, gap: minute, shares: even, unit: returning(100), sticky: true},
		{name: "a split, tied at 80:20, returning visitors", spec: tied + split, play: serveSplit, gap: minute, firstGroup: 0.8, unit: regulars},

		{name: "an arm paused 12 hours a day", want: apart, spec: two + large, play: serveRequests, gap: minute / 2, weight: pausedFor(12)},
		{name: "paused 8 hours a day, rounds of days", want: apart, spec: three + large, play: serveRequests, gap: 10 * minute, weight: pausedFor(8)},
		{name: "requests in turn, large rounds", want: apart, spec: three + large, play: serveRequests, gap: minute, weight: inTurn},
		{name: "requests in turn, smallest rounds", want: apart, spec: two + small, play: serveRequests, gap: minute, weight: inTurn},
		{name: "tied groups at 80:20", want: apart, spec: tied + small, play: serveRequests, gap: minute, firstGroup: 0.8},
		{name: "a split, tied groups by day and night", want: apart, spec: tied + split, play: serveSplit, gap: minute, firstGroup: 0.5, shifts: true},
		{name: "assign, tied at 80:20, a trend", want: "uneven_enrolment", spec: pair + trial, play: enrolPatients, gap: minute, firstGroup: 0.8, rising: true},
		{name: "assign, tied at 60:40, a trend", want: "uneven_enrolment", spec: tied + trial, play: enrolPatients, gap: minute, firstGroup: 0.6, rising: true},
		{name: "passive, a backlog keyed by arm", want: apart, spec: two + passive + clicks, play: servePassively, gap: minute, shares: []float64{2, 1}, deliver: backlog(1, byArm)},
		{name: "the same in turns of 500, no times", want: apart, spec: two + immediate, play: servePassively, gap: minute, shares: []float64{2, 1}, deliver: backlog(500, byArm), untimed: true},
		{name: "regular visitors keep their arm", want: repeated, spec: two + immediate, play: servePassively, gap: minute, shares: even, unit: regulars, sticky: true},
		{name: "20% return to their arm", want: repeated, spec: two + immediate, play: servePassively, gap: minute, shares: even, unit: returning(5), sticky: true},
		{name: "one robot makes 5% of the visits", want: repeated, spec: two + immediate, play: servePassively, gap: minute, shares: even, unit: robot, sticky: true},
		{name: "2.5% of messages sent again, late", want: "resent", spec: two + immediate + "dedupe_window: 1m\n", play: servePassively, gap: minute, shares: even, deliver: again(10), untimed: true},
	}
}

// TestAlarmRates plays whole experiments. In an honest world it counts the runs that had any doubt at any look.
func TestAlarmRates(t *testing.T) {
	t.Parallel()
	var honest, falseAlarms int
	for number, w := range worlds() {
		if !strings.Contains(w.name, *alarmWorlds) {
			continue
		}
		rig, raised, others := NewRig(t), 0, map[string]int{}
		for seed := range uint64(*alarmRuns) {
			rig.Create(fmt.Sprintf("name: run%d\nbudget: %d\n%s", seed, worldBudget, w.spec))
			r := &run{Rig: rig, world: w, rng: rand.New(rand.NewPCG(seed, uint64(number))), arms: rig.Status().Arms, doubted: map[string]bool{}}
			r.now = time.Duration(r.rng.Int64N(int64(day)))
			w.play(r)
			if r.doubted[w.want] || w.want == "" && len(r.doubted) > 0 {
				raised++
			}
			for code := range r.doubted {
				others[code]++
			}
			rig.Do(control.Command{Kind: control.Delete})
			rig.Published()
		}
		if w.want != "" {
			t.Logf("%-43s found        %3d of %d", w.name, raised, *alarmRuns)
			if raised < *alarmRuns*3/4 {
				t.Errorf("%s: %s is missed too often", w.name, w.want)
			}
			continue
		}
		codes := strings.Trim(strings.TrimPrefix(fmt.Sprint(others), "map"), "[]")
		t.Log(strings.TrimSpace(fmt.Sprintf("%-43s false alarms %3d of %d  %s", w.name, raised, *alarmRuns, codes)))
		honest, falseAlarms = honest+*alarmRuns, falseAlarms+raised
	}
	if falseAlarms*50 > honest {
		t.Errorf("%d of %d honest runs were put in doubt, which is over 2%%", falseAlarms, honest)
	}
}
