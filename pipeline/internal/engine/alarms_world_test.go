package engine_test

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

// world is a platform with its visitors. Its zero fields are those of a plain and honest one.
type world struct {
	name, spec string
	// want is the doubt that the platform deserves, if any.
	want string
	play func(*run)
	// gap is the mean time between visitors. Over a day, traffic swings by 80% each way, and the rates by 30% unless steady.
	gap time.Duration
	// steady keeps the rates level, and rising raises them all through the run.
	steady, rising bool
	// closed stops all traffic for half of each day.
	closed bool
	// firstGroup is the share of the visitors that belong to the group x, and not to y.
	firstGroup float64
	// shifts has that share swing with the day.
	shifts bool
	// weight is a request's chance of the next visitor, given what remains of it and its place among its round's.
	weight func(r *run, q api.Request, index int) float64
	// fleet shares no counts between polls.
	fleet bool
	// stamp is the time that a server writes.
	stamp func(r *run) time.Duration
	// unit names the next visitor, or gives 0 for none. A sticky one keeps the first arm that it got.
	unit   func(r *run) int
	sticky bool
	// shares is a passive platform's split, and deliver is the order in which its messages arrive.
	shares  []float64
	deliver func(r *run, all []shown) []shown
	untimed bool
}

const (
	worldBudget = 5000
	// A platform polls and reports after so many visitors.
	worldStep = 50
)

// run is one experiment in a world.
type run struct {
	*Rig
	world
	rng     *rand.Rand
	now     time.Duration
	visits  int
	arms    []api.ArmStatus
	ended   bool
	doubted map[string]bool
}

// shown is a visitor's messages.
type shown struct {
	arm, visit int
	messages   [][]byte
}

func (r *run) phase() float64 { return math.Sin(2 * math.Pi * float64(r.now) / float64(day)) }

// visit waits for the next visitor, and returns their group.
func (r *run) visit() string {
	for r.visits++; ; {
		r.now += time.Duration(r.rng.ExpFloat64() * float64(r.gap) / 1.8)
		if r.closed && r.now%day > day/2 {
			r.now += day / 2
		}
		if 1.8*r.rng.Float64() < 1+0.8*r.phase() {
			break
		}
	}
	switch {
	case r.firstGroup == 0:
		return ""
	case r.shifts && r.rng.Float64() < r.firstGroup*(1+r.phase()), !r.shifts && r.rng.Float64() < r.firstGroup:
		return "x"
	}
	return "y"
}

// reward has arms whose names end in a digit fall behind by it, so that they get unequal counts.
func (r *run) reward(arm string) int {
	mean := 0.3
	if last := arm[len(arm)-1]; last <= '9' {
		mean -= 0.02 * float64(last-'0')
	}
	switch {
	case r.rising:
		mean += 0.6 * min(1, float64(r.visits)/1500)
	case !r.steady:
		mean *= 1 + 0.3*r.phase()
	}
	if r.rng.Float64() < mean {
		return 1
	}
	return 0
}

func (r *run) choose(weights []float64) int {
	var sum float64
	for _, w := range weights {
		sum += w
	}
	left := sum * r.rng.Float64()
	return slices.IndexFunc(weights, func(w float64) bool { left -= w; return left < 0 })
}

// show gives the messages for a visitor who got an arm, with the fields that name its round.
func (r *run) show(opening, arm string, unit int) [][]byte {
	at := r.now
	if r.stamp != nil {
		at = r.stamp(r)
	}
	common := fmt.Sprintf(`{"experiment":%q,"id":"%s-%d",%s`, r.Name, r.Name, r.visits, opening)
	if !r.untimed {
		common += fmt.Sprintf(`,"time":%d`, Epoch.Add(at).UnixMilli())
	}
	if unit != 0 {
		common += fmt.Sprintf(`,"unit":"%s-%d"`, r.Name, unit)
	}
	reward := r.reward(arm)
	if !strings.Contains(r.spec, "attribution") {
		return [][]byte{fmt.Appendf(nil, `%s,"reward":%d}`, common, reward)}
	}
	return [][]byte{[]byte(common + `,"type":"exposure"}`), []byte(common + `,"type":"conversion"}`)}[:1+reward]
}

// report applies records, lets the time pass, and looks at the status.
func (r *run) report(records [][]byte) {
	r.Produce(append(records, Key.Seal(0, r.TickCommand(time.Minute))...)...)
	s := r.Ask(engine.QueryList, "").Summaries[0]
	r.ended = s.State != api.Running
	for _, w := range s.Warnings {
		if w.Doubt {
			r.doubted[w.Code] = true
		}
	}
}

func (r *run) nextUnit() int {
	if r.unit == nil {
		return 0
	}
	return r.unit(r)
}

// serveRequests gives each visitor to the oldest round that was open for their group at the last poll.
func serveRequests(r *run) {
	for !r.ended {
		open := r.Requests()
		var records [][]byte
		for range worldStep {
			group, round, index := r.visit(), 0, 0
			weights := make([]float64, len(open))
			for i, q := range open {
				if q.Remaining > 0 && strings.HasPrefix(q.Arm, group) && q.Round == cmp.Or(round, q.Round) {
					if round, weights[i] = q.Round, float64(q.Remaining); r.weight != nil {
						weights[i] = r.weight(r, q, index)
					}
					index++
				}
			}
			if i := r.choose(weights); i >= 0 {
				records = append(records, r.show(fmt.Sprintf(`"request":%q`, open[i].Request), open[i].Arm, r.nextUnit())...)
				if !r.fleet {
					open[i].Remaining--
				}
			}
		}
		r.report(records)
	}
}

func serveSplit(r *run) {
	for !r.ended {
		pools := r.Ask(engine.QuerySplit, "").Split.Pools
		var records [][]byte
		for range worldStep {
			group := r.visit()
			pool := pools[slices.IndexFunc(pools, func(p api.Pool) bool { return p.Group == group })]
			arms := slices.Sorted(maps.Keys(pool.Weights))
			weights := make([]float64, len(arms))
			for i, arm := range arms {
				weights[i] = pool.Weights[arm]
			}
			if i := r.choose(weights); i >= 0 {
				records = append(records, r.show(fmt.Sprintf(`"split":%q,"arm":%q`, pool.Split, arms[i]), arms[i], r.nextUnit())...)
			}
		}
		r.report(records)
	}
}

func servePassively(r *run) {
	var all []shown
	kept := map[int]int{}
	for range worldBudget {
		r.visit()
		unit, arm := r.nextUnit(), r.choose(r.shares)
		if first, met := kept[unit]; met && r.sticky {
			arm = first
		}
		kept[unit] = arm
		all = append(all, shown{arm, r.visits, r.show(fmt.Sprintf(`"arm":%q`, r.arms[arm].ID), r.arms[arm].ID, unit)})
	}
	if r.deliver != nil {
		all = r.deliver(r, all)
	}
	for some := range slices.Chunk(all, 5*worldStep) {
		var records [][]byte
		for _, s := range some {
			records = append(records, s.messages...)
		}
		r.report(records)
	}
	r.report(nil)
}

func enrolPatients(r *run) {
	for !r.ended {
		var commands []*control.Command
		var records, outcomes [][]byte
		for range worldStep {
			c := r.Stamp(control.Command{Kind: control.Assign, Group: r.visit(), Unit: fmt.Sprint(r.visits)})
			commands, records = append(commands, c), append(records, Key.Seal(0, c)...)
		}
		answers := r.Produce(records...).Answers
		for _, c := range commands {
			if a := answers[c.ID].Assignment; a.Counted {
				outcomes = append(outcomes, r.Encode(Object{"id": c.Unit, "reward": r.reward(*a.Arm)})...)
			}
		}
		r.report(outcomes)
	}
}

// backlog delivers the partitions that a key picks in turns, so many records of each.
func backlog(turn int, key func(shown) int) func(*run, []shown) []shown {
	return func(_ *run, all []shown) []shown {
		read, place := map[int]int{}, map[int][2]int{}
		for _, s := range all {
			place[s.visit] = [2]int{read[key(s)] / turn, key(s)}
			read[key(s)]++
		}
		slices.SortStableFunc(all, func(a, b shown) int {
			p, q := place[a.visit], place[b.visit]
			return slices.Compare(p[:], q[:])
		})
		return all
	}
}
