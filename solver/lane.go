package solver

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// standing says what has been proved about an arm. A proof is for good, unless a round is amended.
type standing byte

const (
	contested standing = iota
	provedIn           // In the best basis.
	provedOut          // Not in the best basis.
)

// lane is a connected component of the matroid, with its own rounds. It numbers its arms from 0.
type lane struct {
	*setup
	members []int // Each arm's number in the whole matroid.
	rank    int
	share   float64 // Of the arms of all lanes, and so of delta.
	terms
	// founders counts the members that it began with. Once reopened, it is judged by evenFocus.
	// A joined lane was made by an addition, and has the run's founders.
	founders         int
	reopened, joined bool
	restarts         float64 // What they have added to the threshold.
	controls         []int   // In increasing order.

	// Saved, with the foci of terms.
	history  history
	standing []standing
	settled  bool
	planned  int     // The last round number used.
	open     []Round // Oldest first.
	handed   int     // How many of open Next has returned.

	// Sums of history.
	totals  []moments
	samples int64

	// The rest follows from the above, and is worked out when first needed.
	matroid  matroid.Matroid
	evidence *evidence
	order    []int // Best first.
	place    []int // In order.
	draw     []uint64
	basis    []int
	inBasis  []bool
	serving  []bool // Nil until asked for.
	// heldBy has, in a lane with controls, the lowest ranked control that each contested arm is not proved to beat, or noArm.
	heldBy []int
	// unsafe marks an imposed basis that drops such a control.
	unsafe bool
	swaps  []matroid.Block
	blocks []cohortBlock
	// tolerance is the largest of the chosen arms' tolerances, or for the average goal their sum. It is NaN when stale.
	tolerance float64
}

func newLane(given *setup, members []int, rank int) *lane {
	n := len(members)
	l := &lane{setup: given, members: members, founders: n, rank: rank, standing: make([]standing, n), totals: make([]moments, n)}
	l.patience = l.patienceFor(l.pairs())
	return l
}

// pairs counts the pairs of an arm inside a basis and one outside.
func (l *lane) pairs() float64 { return float64(l.rank) * float64(len(l.members)-l.rank) }

func (l *lane) count(entries []entry) {
	for _, e := range entries {
		l.totals[e.arm] = l.totals[e.arm].plus(e.moments)
		l.samples += int64(e.count)
	}
}

// keep stores a round without judging it.
func (l *lane) keep(number int, entries []entry) {
	l.history = l.history.with(number, entries)
	l.count(entries)
}

// fold stores a round and proves what it can.
func (l *lane) fold(number int, entries []entry) {
	if len(entries) == 0 {
		return
	}
	l.prepare()
	l.evidence.add(entries, func(j int, gap, variance float64) { l.foci[j] = l.focusOn(gap, variance) })
	l.keep(number, entries)
	l.choose()
	if l.prove() && l.controls != nil {
		l.choose() // A restored lane would, and a control that is proved in holds no arm back.
	}
}

// prepare works out what is not saved.
func (l *lane) prepare() {
	if l.evidence != nil {
		return
	}
	if l.matroid == nil {
		l.matroid = l.upTo(paused)
		n := len(l.members)
		l.order, l.place, l.draw, l.inBasis = make([]int, n), make([]int, n), make([]uint64, n), make([]bool, n)
		var random rand.PCG
		for arm, member := range l.members {
			if arm == 0 {
				random.Seed(l.cfg.Seed, 0x9e3779b97f4a7c15*uint64(member+1))
			}
			l.draw[arm] = random.Uint64()
		}
	}
	l.replay()
	l.choose()
}

// replay builds the evidence about contested arms from history.
func (l *lane) replay() {
	l.evidence = newEvidence(l.setup, &l.terms, len(l.members))
	for arm, s := range l.standing {
		if s != contested {
			l.evidence.ignore(arm)
		}
	}
	for _, entries := range l.history.rounds(len(l.members)) {
		l.evidence.add(entries, func(int, float64, float64) {})
	}
}

// choose ranks the arms and takes the greedy basis. How it ranks has no bearing on the guarantee, but for holdBack.
func (l *lane) choose() {
	type ranked struct {
		score float64
		draw  uint64
		arm   int
	}
	live := make([]ranked, 0, len(l.standing))
	l.serving = nil
	score := l.ranking()
	first, last := 0, len(l.order)
	for arm, s := range l.standing {
		switch a := &l.evidence.arms[arm]; {
		case s == provedIn:
			l.order[first], first = arm, first+1
		case s == provedOut:
			l.order[last-1], last = arm, last-1
		case a.weight == 0:
			live = append(live, ranked{math.Inf(-1), l.draw[arm], arm})
		default: // Rounded, so that the draw breaks ties and the last bit does not.
			live = append(live, ranked{score(arm), l.draw[arm], arm})
		}
	}
	slices.SortFunc(live, func(a, b ranked) int {
		switch {
		case a.score > b.score:
			return -1
		case a.score < b.score:
			return 1
		case a.draw != b.draw:
			return cmp.Compare(a.draw, b.draw)
		}
		return a.arm - b.arm
	})
	for i, r := range live {
		l.order[first+i] = r.arm
	}
	if l.notePlaces(); l.controls != nil {
		l.holdBack(l.order[first:last])
		l.notePlaces()
	}
	if l.basis == nil || slices.ContainsFunc(l.swaps, l.improves) {
		l.setBasis(matroid.Greedy(l.matroid, l.order))
	}
	l.listSwaps()
}

func (l *lane) notePlaces() {
	for i, arm := range l.order {
		l.place[arm] = i
	}
}

// improves reports whether some swap of b brings in an arm that ranks higher.
func (l *lane) improves(b matroid.Block) bool {
	worst := 0
	for _, f := range b.Inside {
		worst = max(worst, l.place[f])
	}
	return slices.ContainsFunc(b.Outside, func(e int) bool { return l.place[e] < worst })
}

func (l *lane) setBasis(basis []int) {
	slices.Sort(basis)
	l.basis, l.swaps = basis, matroid.Swaps(l.matroid, basis)
	clear(l.inBasis)
	for _, f := range basis {
		l.inBasis[f] = true
	}
}

// listSwaps lists the swaps that could show the basis wrong, which are those between contested arms.
func (l *lane) listSwaps() {
	l.blocks, l.tolerance = l.blocks[:0], math.NaN()
	for _, b := range l.swaps {
		if outside := l.byCohort(b.Outside, true); outside != nil {
			l.blocks = append(l.blocks, cohortBlock{l.byCohort(b.Inside, false), outside})
		}
	}
}

func (l *lane) scan(bar func(arm int) float64, found func(swap)) {
	l.prepare()
	l.scanner.evidence, l.scanner.bar, l.scanner.found = l.evidence, bar, found
	l.scanner.scan(l.blocks)
}

// unrefuted marks the arms that have a swap not refuted at margin.
func (l *lane) unrefuted(margin float64) []bool {
	marked := make([]bool, len(l.members))
	l.scan(func(arm int) float64 {
		if marked[arm] {
			return ignoreArm
		}
		return margin
	}, func(s swap) { marked[s.chosen], marked[s.rival] = true, true })
	return marked
}

// prove settles for good each arm whose swaps are all refuted at margin 0, and reports whether there was one.
// See "Proved arms" in docs/proof.md.
func (l *lane) prove() (changed bool) {
	for arm, open := range l.unrefuted(0) {
		if open || l.standing[arm] != contested || l.awaitsControl(arm) {
			continue
		}
		l.standing[arm], changed = provedOut, true
		if l.inBasis[arm] {
			l.standing[arm] = provedIn
		}
		l.evidence.ignore(arm)
	}
	for i := 0; changed && i < len(l.blocks); i++ {
		b := &l.blocks[i]
		b.inside, b.outside = l.dropProved(b.inside, false), l.dropProved(b.outside, true)
	}
	return changed
}

// certified returns the lane's tolerance.
func (l *lane) certified() float64 {
	l.prepare()
	if !math.IsNaN(l.tolerance) {
		return l.tolerance
	}
	total := 0.0
	switch {
	case l.unsafe && l.cfg.Goal == Average:
		total = float64(l.rank)
	case l.cfg.Goal == Average:
		for _, t := range l.chosenTolerances() {
			total += t
		}
	case l.unsafe:
		total = 1
	default:
		l.scan(func(arm int) float64 {
			if l.inBasis[arm] {
				return ignoreArm
			}
			return total
		}, func(s swap) { total = max(total, s.tolerance()) })
	}
	l.tolerance = total
	return total
}

// chosenTolerances gives each arm of the basis the tolerance of its worst swap, and other arms 0.
func (l *lane) chosenTolerances() []float64 {
	worst := make([]float64, len(l.members))
	l.scan(func(arm int) float64 {
		if l.inBasis[arm] {
			return worst[arm]
		}
		return ignoreArm
	}, func(s swap) { worst[s.chosen] = max(worst[s.chosen], s.tolerance()) })
	return worst
}

// meets reports whether the goal is certified within the lane.
func (l *lane) meets(margin float64) bool {
	if l.cfg.Goal == Average {
		margin *= float64(l.rank)
	}
	return l.certified() <= margin
}
