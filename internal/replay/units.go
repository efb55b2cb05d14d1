package replay

import (
	"bytes"
	"fmt"
	"math"

	"github.com/zeebo/xxh3"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/status"
)

// mostUnits keeps the chance that any two ids share a hash under 0.1%.
const mostUnits = 150_000_000

// units gives each unit one reward, in the arm of its first row. See "Units" in docs/proof-logs.md.
type units struct {
	shape *shape
	table unitTable
	// sums is NaN while a unit has no reward. The last three are kept only for the flags that need them.
	sums                            column[float64]
	arms                            column[int32]
	times, propensities, covariates column[float64]
	// second has, for each unit that was in several arms, its first row in the second.
	second map[int]visit
	// outside has the line at which a sum left the range, for the first few that did.
	outside map[int]int
	// binary holds while no range is given and every reward is 0 or 1.
	binary bool
	rows   int64
}

type visit struct {
	arm                            int
	seconds, propensity, covariate float64
}

func newUnits(h *shape) *units {
	return &units{shape: h, second: map[int]visit{}, outside: map[int]int{}, binary: h.spec.Reward.Kind != api.Bounded || h.options.Trials != ""}
}

// widen lets single rows lie outside the range, which is that of the sums. Within ±1 it also says what a percentage is.
func (v *values) widen() {
	if v.ranged && max(-v.low, v.high) > 1 {
		v.low, v.high = math.Inf(-1), math.Inf(1)
	}
}

// key tells a unit apart from itself in another pool. It is false for an id that is blank, or a word for none.
func (u *units) key(id []byte, pool string) (uint64, bool) {
	if id = bytes.TrimSpace(id); len(id) == 0 {
		return 0, false
	}
	if len(id) <= len("(not set)") {
		for _, none := range [...]string{"null", "(null)", "none", "nan", "na", "n/a", "#n/a", "<na>", `\n`, "undefined", "(not set)"} {
			if len(id) == len(none) && bytes.EqualFold(id, []byte(none)) {
				return 0, false
			}
		}
	}
	return xxh3.HashSeed(id, xxh3.HashString(pool)), true
}

func (u *units) first(unit int) (v visit) {
	if v.arm = int(*u.arms.at(unit)); u.shape.timeCell > 0 {
		v.seconds = *u.times.at(unit)
	}
	if u.shape.propensityCell > 0 {
		v.propensity = *u.propensities.at(unit)
	}
	if u.shape.covariates != nil {
		v.covariate = *u.covariates.at(unit)
	}
	return v
}

func (u *units) setFirst(unit int, v visit) {
	if *u.arms.at(unit) = int32(v.arm); u.shape.timeCell > 0 {
		*u.times.at(unit) = v.seconds
	}
	if u.shape.propensityCell > 0 {
		*u.propensities.at(unit) = v.propensity
	}
	if u.shape.covariates != nil {
		*u.covariates.at(unit) = v.covariate
	}
}

// take must be given rows in the log's order, which decides between equal times.
func (u *units) take(r row) error {
	if u.shape.rows.trials > 0 && r.rewards != nil && r.rewards.rewards.size()+r.rewards.missing+r.rewards.unsized == 0 {
		return nil // With no trials, the unit met no arm.
	}
	unit, found := u.table.find(r.unit)
	if v := r.visit(); found {
		u.revisit(unit, v)
	} else if unit == mostUnits {
		return fmt.Errorf("--unit: the log has over %s units, which is the limit", status.Count(mostUnits))
	} else {
		u.setFirst(unit, v)
		*u.sums.at(unit) = math.NaN()
	}
	if r.rewards == nil {
		return nil
	}
	if u.rows++; r.rewards.rewards.size() == 0 {
		return nil
	}
	sum, values, reward := u.sums.at(unit), u.shape.rows.values, u.shape.spec.Reward
	if math.IsNaN(*sum) {
		*sum = 0
	}
	*sum += r.rewards.rewards.sum(values.low, values.high)
	u.binary = u.binary && (len(r.rewards.rewards.between) == 0 || u.shape.rows.trials > 0)
	if (*sum < reward.Min || *sum > reward.Max) && len(u.outside) < mostRemembered && u.outside[unit] == 0 {
		u.outside[unit] = r.line
	}
	return nil
}

func (u *units) revisit(unit int, v visit) {
	first := u.first(unit)
	if v.seconds < first.seconds {
		u.setFirst(unit, v)
		if first.arm != v.arm {
			u.second[unit] = first
		}
	} else if first.arm != v.arm {
		if second, crossed := u.second[unit]; !crossed || v.seconds < second.seconds {
			u.second[unit] = v
		}
	}
}

// finish turns the sums into rewards, and counts them.
func (u *units) finish() error {
	h, values := u.shape, u.shape.rows.values
	low, high := h.spec.Reward.Min, h.spec.Reward.Max
	values.low, values.high, u.table.slots = low, high, nil
	for unit := range u.table.size {
		sum := u.sums.at(unit)
		within := min(max(*sum, low), high)
		if h.options.anyReward() && !u.binary {
			within = *sum
		}
		switch {
		case math.IsNaN(*sum), u.binary, math.Abs(within-*sum) <= 1e-9*(high-low), h.members[*u.arms.at(unit)].foreign:
		case values.caps:
			values.capped++
		default:
			which := "a unit"
			if line := u.outside[unit]; line > 0 {
				which = "the unit in " + h.rows.reader.Place(line)
			}
			return fmt.Errorf("--unit: the rewards of %s add up to %.15g, and the range %v:%v is that of a unit's sum; "+
				"add --cap to count such sums as the nearer end", which, *sum, low, high)
		}
		*sum = within
	}
	u.count(h.counter, nil)
	rule := "the sum of its rows"
	if u.binary {
		rule = "1 if any of its rows has a success"
	}
	if u.rows > int64(u.table.size) || h.rows.trials > 0 {
		h.notes = append(h.notes, note("units", "The %s rows are %s units, by column %s. A unit's reward is %s.",
			status.Count(u.rows), status.Count(int64(u.table.size)), logfile.Quote(h.options.Unit), rule))
	}
	return nil
}

// count puts each unit in its first arm, unless it is among those moved.
func (u *units) count(c *counter, moved map[int]visit) {
	var one tally
	for unit := range u.table.size {
		v, found := moved[unit]
		if !found {
			v = u.first(unit)
		} else {
			v.covariate = u.first(unit).covariate // A later row's may owe something to the first arm.
		}
		if one.rewards, one.missing = (rewards{between: one.rewards.between[:0]}), 0; math.IsNaN(*u.sums.at(unit)) {
			one.missing = 1
		} else {
			one.rewards.add(*u.sums.at(unit), u.shape.spec.Reward.Min, u.shape.spec.Reward.Max)
		}
		c.add(v, &one)
	}
}

// unitTable numbers keys in the order met. It takes about half the memory of a map, and keeps sums repeatable.
type unitTable struct {
	keys column[uint64]
	// slots has each key's number plus 1, at or after the place that its low bits name.
	slots []uint32
	size  int
}

func (t *unitTable) find(key uint64) (number int, found bool) {
	if 4*t.size >= 3*len(t.slots) {
		t.slots = make([]uint32, max(16, 2*len(t.slots)))
		for number := range t.size {
			at := int(*t.keys.at(number)) & (len(t.slots) - 1)
			for t.slots[at] != 0 {
				at = (at + 1) & (len(t.slots) - 1)
			}
			t.slots[at] = uint32(number + 1)
		}
	}
	at := int(key) & (len(t.slots) - 1)
	for ; t.slots[at] != 0; at = (at + 1) & (len(t.slots) - 1) {
		if number = int(t.slots[at]) - 1; *t.keys.at(number) == key {
			return number, true
		}
	}
	*t.keys.at(t.size), t.slots[at] = key, uint32(t.size+1)
	t.size++
	return t.size - 1, false
}

// column is a list that grows without being copied.
type column[T any] struct{ chunks []*[chunkSize]T }

const chunkSize = 1 << 12

// at may be given the index after the last.
func (c *column[T]) at(i int) *T {
	if i/chunkSize == len(c.chunks) {
		c.chunks = append(c.chunks, new([chunkSize]T))
	}
	return &c.chunks[i/chunkSize][i%chunkSize]
}
