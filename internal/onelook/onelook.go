// Package onelook judges samples whose number was fixed beforehand, and which are looked at once.
//
// It takes the basis with the best observed means, and tests each of its swaps given that this basis came out on top.
// That needs no union over arms. It extends the rank verification of Hung and Fithian (2019) to matroids, and
// docs/proof-final.md proves it. Tolerances and intervals do pay for a union.
package onelook

import (
	"cmp"
	"context"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// Evidence is what the arms gave: [Exact] or [LargeSample]. Each bound errs with a chance of at most its alpha.
type Evidence interface {
	count(arm int) int64
	mean(arm int) float64
	// compare orders two arms by their means.
	compare(a, b int) int
	// flipped has high and low rewards exchanged, and unflip turns a mean of either into one of the other.
	flipped() Evidence
	unflip(mean float64) float64

	passes(s swap, delta float64) bool
	// clear is a shortcut: a swap passes if its chosen arm is clear above some line, and its rival, flipped, is too.
	// The limit is the line, or the best mean that the arm must stay ahead of if that is higher.
	clear(arm int, line, limit, delta float64) bool

	// least bounds an arm's true mean from below. So does roughLeast, sooner and less closely.
	least(arm int, alpha float64) float64
	roughLeast(arm int, alpha float64) float64
	// leastLead bounds from below a's true mean less b's and, if no reward is negative, a's over b's.
	leastLead(a, b int, alpha float64) (difference, ratio float64)
}

// Question is what to decide.
type Question struct {
	Matroid        matroid.Matroid
	Delta, Epsilon float64
	Minimize       bool
	// Controls must be allowed together. An arm's control is the first of its lane and, if Group is set, of its group.
	Controls []int
	Group    func(arm int) string
}

// Verdict is the answer to a Question.
type Verdict struct {
	// Basis is the answer or the best guess, in increasing order.
	Basis   []int
	Decided bool
	// Tolerance bounds what any swap gains. It is 0 if Basis is shown to be the best.
	Tolerance float64
	// Contests are the swaps that may gain most, with one at most for each rival.
	Contests []Contest

	judge  *judge
	blocks []block
	// best says that all swaps passed. Otherwise failed is one that did not.
	best   bool
	failed swap
}

// Contest is a swap, with the chosen arm's lead and the most by which the rival can be better.
type Contest struct {
	Chosen, Rival   int
	Lead, Tolerance float64
}

// swap has a chosen arm and its rival, the strongest of all that arm's rivals, and the weakest of all the arms that
// the rival could replace.
type swap struct{ chosen, rival, strongest, weakest int }

// block is a matroid.Block with the closest arms of each side first.
type block = matroid.Block

// judge holds a question and its evidence: as given, with higher better, and with lower better.
type judge struct {
	Question
	given, up, down Evidence
	// order has the arms from best to worst, and place is each arm's position in it.
	order, place []int
	lanes        [][]int
	// controlOf gives the control of each arm that has one. A control has itself.
	controlOf map[int]int
}

// Decide tests the basis with the best means. With an epsilon, half of delta goes to that test and half to the
// tolerance, and a control stays unless all that could replace it are shown to be better. It fails only if ctx ends.
func Decide(ctx context.Context, evidence Evidence, q Question) (*Verdict, error) {
	j := newJudge(evidence, q)
	v := &Verdict{judge: j}
	v.choose(j.order)
	delta := q.Delta
	if q.Epsilon > 0 {
		delta /= 2
	}
	if v.failed, v.best = v.testSwaps(ctx, delta); v.best {
		v.Decided = true
		return v, ctx.Err()
	}
	b := j.newBounds(v.Basis)
	if q.Epsilon > 0 {
		v.keepControls(ctx, b)
	}
	v.Tolerance, v.Contests = b.tolerance(ctx, v.blocks)
	if v.Decided = q.Epsilon > 0 && v.Tolerance <= q.Epsilon; !v.Decided {
		v.Tolerance = max(v.Tolerance, b.sliver(v.failed))
	}
	return v, ctx.Err()
}

// Tolerance is the tolerance of a basis that was chosen on other evidence.
func Tolerance(ctx context.Context, evidence Evidence, q Question, basis []int) (float64, error) {
	v, err := Decide(ctx, evidence, q)
	if err != nil || slices.Equal(v.Basis, basis) {
		return v.Tolerance, err
	}
	v.choose(basis)
	tolerance, _ := v.judge.newBounds(basis).tolerance(ctx, v.blocks)
	return tolerance, ctx.Err()
}

func newJudge(evidence Evidence, q Question) *judge {
	j := &judge{Question: q, given: evidence, up: evidence, down: evidence.flipped(), lanes: matroid.Components(q.Matroid)}
	if q.Minimize {
		j.up, j.down = j.down, j.up
	}
	j.order, j.place = make([]int, q.Matroid.Size()), make([]int, q.Matroid.Size())
	for arm := range j.order {
		j.order[arm] = arm
	}
	slices.SortFunc(j.order, func(a, b int) int { return cmp.Or(j.up.compare(b, a), a-b) })
	for place, arm := range j.order {
		j.place[arm] = place
	}
	j.seatControls()
	return j
}

// choose takes the greedy basis of an order.
func (v *Verdict) choose(order []int) {
	j := v.judge
	v.Basis = matroid.Greedy(j.Matroid, order)
	slices.Sort(v.Basis)
	v.blocks = matroid.Swaps(j.Matroid, v.Basis)
	for i, b := range v.blocks {
		v.blocks[i] = block{
			Inside:  slices.SortedFunc(slices.Values(b.Inside), func(a, b int) int { return j.place[b] - j.place[a] }),
			Outside: slices.SortedFunc(slices.Values(b.Outside), func(a, b int) int { return j.place[a] - j.place[b] }),
		}
	}
}

// strongestRivals maps each chosen arm that has rivals to the best of them.
func (v *Verdict) strongestRivals() map[int]int {
	strongest := make(map[int]int, len(v.Basis))
	for _, b := range v.blocks {
		for _, f := range b.Inside {
			if e, found := strongest[f]; !found || v.judge.place[b.Outside[0]] < v.judge.place[e] {
				strongest[f] = b.Outside[0]
			}
		}
	}
	return strongest
}

// testSwaps reports whether all swaps pass, and otherwise gives one that does not.
func (v *Verdict) testSwaps(ctx context.Context, delta float64) (failed swap, passed bool) {
	j, strongest := v.judge, v.strongestRivals()
	for _, b := range v.blocks {
		// A line between the sides spares a test of each pair of arms that are well clear of it.
		line := (j.up.mean(b.Inside[0]) + j.up.mean(b.Outside[0])) / 2
		below := j.up.unflip(line)
		near := slices.DeleteFunc(slices.Clone(b.Outside), func(e int) bool { return j.down.clear(e, below, below, delta) })
		for _, f := range b.Inside {
			rivals := b.Outside
			if j.up.clear(f, line, max(line, j.up.mean(strongest[f])), delta) {
				rivals = near
			}
			for _, e := range rivals {
				if s := (swap{f, e, strongest[f], b.Inside[0]}); ctx.Err() != nil || !j.up.passes(s, delta) {
					return s, false
				}
			}
		}
	}
	return swap{}, true
}
