package solver

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/matroid"
)

// Changer is what the adaptive solver can do about arms that come and go. See "Changes" in docs/proof.md.
//
// Pausing and resuming arms is free. Additions, retirements and restarts share a second Config.Delta, so once there
// has been one, the chance of a wrong answer is at most twice Delta. A caller who expects them can halve it beforehand.
type Changer interface {
	Flexible
	// Change makes all of a change, or on an error none of it. Open rounds stay as they were planned, unless it is a
	// restart. After arms were added, Restore takes the grown matroid.
	Change(c Change) error
	// FoldCut is Fold for a round that may have been cut in sight of its rewards. Untaken has, for each draw,
	// the number of places that were withdrawn. They count against their arm in every comparison.
	FoldCut(lane int, totals []Totals, untaken []int64) error
	// Chosen is as in Splitter.
	Chosen(arm int) bool
}

// Change is a change to the arms of a run. It names an arm at most once.
type Change struct {
	// Grown, if set, is the matroid with new elements at its end, and otherwise the same.
	// Lanes that they tie together go on as a new lane, once the open rounds of each are folded.
	Grown matroid.Matroid
	// A retired arm is no candidate any more, for good. A paused one is, but gets no samples until it is resumed.
	Retire, Pause, Resume []int
	// Restart throws away all rounds that are not yet folded, and raises the bar for a proof to pay for that.
	Restart bool
}

// presence says whether an arm takes part. The numbers are saved.
type presence byte

const (
	present presence = iota
	paused
	retired
)

const (
	// restartShare is the part of the second delta that is kept for runs with one more restart.
	restartShare = 0.2
	// joinShare is the part that is kept for joined lanes.
	joinShare = 0.2
)

var _ Changer = (*adaptive)(nil)

func (s *adaptive) Change(c Change) error {
	if err := s.change(c); err != nil {
		return err
	}
	s.topUpAll()
	return nil
}

func (s *adaptive) change(c Change) error {
	var components [][]int
	added := 0
	if c.Grown != nil {
		var err error
		if components, err = s.componentsOf(c.Grown); err != nil {
			return err
		}
		added = c.Grown.Size() - len(s.seats)
	}
	after, err := s.presenceAfter(c, added)
	if err != nil {
		return err
	}
	s.changed, s.presence = true, after
	reopen := map[*lane]bool{}
	if added > 0 {
		for _, l := range s.grow(c.Grown, components) {
			reopen[l] = true
		}
	}
	for _, arm := range c.Retire {
		reopen[s.lane(s.seats[arm].lane)] = true
	}
	for _, l := range s.lanes {
		if l.serving = nil; c.Restart {
			s.dropOpen(l)
			l.payForRestart()
		}
		if c.Restart || reopen[l] {
			l.reopen()
			l.rejudge(l.history)
		}
	}
	s.countRanks()
	// No lane may look like the last to settle while another is yet to reopen.
	s.unsettled++
	for _, l := range s.lanes {
		s.review(l)
	}
	s.unsettled--
	s.dropAllIfDone()
	return nil
}

// reopen has the lane judged by the second delta from now on. Its weights are fixed, so no strategy waits to start.
// A round's stakes then depend only on its own arms, and stay the same if the lane is joined to another.
func (l *lane) reopen() {
	l.reopened, l.patience, l.matroid, l.basis, l.swaps = true, 0, nil, nil, nil
}

func (s *adaptive) presenceAfter(c Change, added int) ([]presence, error) {
	after, named := append(slices.Clone(s.presence), make([]presence, added)...), map[int]bool{}
	for to, arms := range [...][]int{present: c.Resume, paused: c.Pause, retired: c.Retire} {
		for _, arm := range arms {
			switch {
			case arm < 0 || arm >= len(s.seats):
				return nil, fmt.Errorf("there is no arm %d among %d", arm, len(s.seats))
			case named[arm]:
				return nil, fmt.Errorf("the change names arm %d twice", arm)
			case after[arm] == retired:
				return nil, fmt.Errorf("arm %d is retired", arm)
			}
			after[arm], named[arm] = presence(to), true
		}
	}
	if !slices.ContainsFunc(after, func(p presence) bool { return p != retired }) {
		return nil, errors.New("no arm would be left")
	}
	return after, nil
}

// countRanks leaves out the retired arms.
func (s *adaptive) countRanks() {
	isRetired := func(arm int) bool { return s.presence[arm] == retired }
	s.always = slices.Sorted(slices.Values(matroid.Greedy(s.whole, slices.DeleteFunc(slices.Clone(s.fixed.members), isRetired))))
	s.rank = len(s.always)
	for _, l := range s.lanes {
		if l.reopened {
			l.rank = matroid.Rank(s.whole, slices.DeleteFunc(slices.Clone(l.members), isRetired))
		}
		s.rank += l.rank
	}
}

// dropAllIfDone is how a changed run drops open rounds. A lane that settles before the others keeps its own,
// or a change could settle it to be rid of a bad round, and another reopen it.
func (s *adaptive) dropAllIfDone() bool {
	if s.unsettled > 0 {
		return false
	}
	for _, l := range s.lanes {
		s.dropOpen(l)
	}
	return true
}

// waitsForPaused reports whether a lane has the budget for a round, and a paused arm that it needs.
func (s *adaptive) waitsForPaused() bool {
	return s.changed && slices.ContainsFunc(s.lanes, func(l *lane) bool {
		return !l.settled && s.room() >= int64(len(l.members)) && l.lacksPaused()
	})
}

// addedWeight is the weight of the nth arm added to so many, which have 1 each. All add up to less than half of those.
func addedWeight(founders, nth int) float64 {
	ratio := float64(founders) / float64(founders+nth)
	return ratio * ratio / 2
}

// evenFocus pays for every pair that the lane has or may get, by weights that no data and no change can affect.
// A joined lane could have been made of any arms, so it pays for every pair of the run.
func (l *lane) evenFocus() focus {
	n, share := float64(l.founders), 1-joinShare
	if l.joined {
		share = joinShare
	}
	f := focus{dimness: make([]byte, len(l.members)), logPairs: math.Log((2.25*n*n-n)/2/share/(1-restartShare)) + 1e-9}
	for arm, member := range l.members {
		nth := arm - l.founders + 1
		if l.joined {
			nth = member - l.founders + 1
		}
		if nth > 0 {
			f.dimness[arm] = byte(min(unlit, math.Ceil(-dimSteps*math.Log(addedWeight(l.founders, nth)))))
		}
	}
	return f
}

// payForRestart pays for the choice of the round after which the rest were thrown away.
func (l *lane) payForRestart() {
	r := float64(l.history.length(len(l.members)))
	price := math.Log((r + 1) * (r + 2) / restartShare)
	l.threshold, l.restarts = l.threshold+price, l.restarts+price
}

// rejudge forgets what was proved, and folds rounds anew.
func (l *lane) rejudge(rounds history) {
	l.history, l.samples, l.evidence = nil, 0, nil
	clear(l.totals)
	clear(l.foci)
	for arm, member := range l.members {
		if l.standing[arm] = contested; l.presence[member] == retired {
			l.standing[arm] = provedOut
		}
	}
	for n, entries := range rounds.rounds(len(l.members)) {
		if l.foci == nil { // These arms are in every basis or in none.
			l.keep(n, entries)
		} else {
			l.fold(n, entries)
		}
	}
}

// lacksPaused reports whether a contested arm is paused.
func (l *lane) lacksPaused() bool {
	for arm, member := range l.members {
		if l.presence[member] == paused && l.standing[arm] == contested {
			return true
		}
	}
	return false
}

// sharesDespitePause samples the arms that still have something to show each other: in the swaps of the basis,
// and in those of the basis that a retirement of the paused arms would leave. There may be none.
func (l *lane) sharesDespitePause(margin float64) []float64 {
	shares, rest := make([]float64, len(l.members)), l.upTo(present)
	blocks := slices.Clone(l.blocks)
	for _, b := range matroid.Swaps(rest, matroid.Greedy(rest, l.standIns())) {
		blocks = append(blocks, cohortBlock{l.byCohort(b.Inside, false), l.byCohort(b.Outside, true)})
	}
	away := func(arm int) bool { return l.presence[l.members[arm]] != present }
	l.scanner.evidence = l.evidence
	l.scanner.bar = func(arm int) float64 {
		if away(arm) || shares[arm] > 0 {
			return ignoreArm
		}
		return margin
	}
	l.scanner.found = func(s swap) {
		if !away(s.chosen) && !away(s.rival) {
			shares[s.chosen], shares[s.rival] = 1, 1
		}
	}
	l.scanner.scan(blocks)
	for arm, c := range l.heldBy {
		if c != noArm && shares[arm] > 0 && !away(c) {
			shares[c] = 1
		}
	}
	return shares
}

// served reports whether an arm is in the basis of those that are present.
func (l *lane) served(arm int) bool {
	if l.prepare(); !l.changed {
		return l.inBasis[arm]
	}
	if l.serving == nil {
		l.serving = make([]bool, len(l.members))
		for _, f := range matroid.Greedy(l.upTo(present), l.standIns()) {
			l.serving[f] = true
		}
	}
	return l.serving[arm]
}

// standIns ranks all arms, for a basis without the paused ones. The lane's order will not do for arms that are proved:
// it has them by their numbers, or in a lane that has not been restored since, still among the contested ones.
func (l *lane) standIns() []int {
	tier := [...]int{provedIn: 0, contested: 1, provedOut: 2}
	mean := func(arm int) float64 { return math.Round(l.totals[arm].sum / max(1, l.totals[arm].count) / marginStep) }
	order := slices.Clone(l.order)
	slices.SortFunc(order, func(a, b int) int {
		if l.standing[a] == contested && l.standing[b] == contested {
			return l.place[a] - l.place[b]
		}
		return cmp.Or(tier[l.standing[a]]-tier[l.standing[b]], cmp.Compare(mean(b), mean(a)), a-b)
	})
	return order
}

// upTo is the lane's matroid, in which arms that are further away than most can be in no basis.
func (l *lane) upTo(most presence) matroid.Matroid {
	m := remainder{place: make([]int, len(l.members))}
	var members []int
	for arm, member := range l.members {
		if m.place[arm] = -1; l.presence[member] <= most {
			m.place[arm], m.kept, members = len(members), append(m.kept, arm), append(members, member)
		}
	}
	if m.inner = matroid.Restrict(l.whole, members); len(members) == len(l.members) {
		return m.inner
	}
	return m
}

// remainder is a matroid with loops in the place of some elements, so that the rest keep their numbers.
type remainder struct {
	inner matroid.Matroid
	// kept has our element for each of inner's, and place the reverse, or -1.
	kept, place []int
}

func (m remainder) Size() int { return len(m.place) }

func (m remainder) Independent(set []int) bool {
	inner := renumber(set, m.place)
	return len(inner) == len(set) && m.inner.Independent(inner)
}

func (m remainder) Greedy(order []int) []int {
	return renumber(matroid.Greedy(m.inner, renumber(order, m.place)), m.kept)
}

func (m remainder) Swaps(basis []int) (blocks []matroid.Block) {
	for _, b := range matroid.Swaps(m.inner, renumber(basis, m.place)) {
		blocks = append(blocks, matroid.Block{Inside: renumber(b.Inside, m.kept), Outside: renumber(b.Outside, m.kept)})
	}
	return blocks
}

func renumber(set, numbers []int) []int {
	renumbered := make([]int, 0, len(set))
	for _, e := range set {
		if numbers[e] >= 0 {
			renumbered = append(renumbered, numbers[e])
		}
	}
	return renumbered
}
