package story

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	// So many groups get a sentence each, and a sentence names so many arms.
	mostAdvised = 6
	mostNamed   = 4
)

// Advice is a sentence or two: an Action, and the Reason that follows it directly, with its own punctuation.
type Advice struct{ Action, Reason string }

// String is the whole advice.
func (a Advice) String() string { return a.Action + a.Reason }

func (s *Story) advise(groups []Group, metric string) []Advice {
	st := s.Status
	switch {
	case len(s.Doubts) == 1:
		return []Advice{{"Do not act on this yet", ": first deal with the warning below."}}
	case len(s.Doubts) > 1:
		return []Advice{{"Do not act on this yet", ": first deal with the warnings below."}}
	case st.State == api.Done && len(st.Basis) == 0:
		return []Advice{{"Use none of the arms", ": the constraint allows none."}}
	case st.State == api.Running && st.Samples == 0:
		return []Advice{{"Wait", ": there is no data yet."}}
	case st.State != api.Done && st.Samples == 0:
		return []Advice{{"Decide nothing from this", ": it holds no data."}}
	case st.State != api.Done && st.Samples == unproved(st) && st.Algorithm != string(solver.Adaptive): // Only that one guesses by such samples.
		return []Advice{{"Call no winner", ": it was closed before any arms could be compared."}}
	}
	// Where the constraint can leave a group out, the choice is one among all arms.
	if len(groups) > mostAdvised || slices.ContainsFunc(groups, func(g Group) bool { return !g.Arms[0].Chosen }) {
		groups = []Group{{Arms: s.Arms()}}
	}
	var advice []Advice
	if st.State != api.Done && st.Test != "" {
		advice = append(advice, Advice{"Call no winner", ". This test allows no second look, so more data would have to be a new test."})
	} else if st.State != api.Done && st.State != api.Running && st.Closing != nil {
		advice = append(advice, Advice{"Call no winner", ". It is closed, so more data would have to be a new experiment."})
	} else if st.State != api.Done && st.State != api.Running && !spentAsPlanned(st.Summary) {
		advice = append(advice, Advice{"Get more data before you decide", "."})
	}
	for _, g := range groups {
		a := adviser{Group: g, scale: s.Scale, metric: metric}
		switch {
		case st.State == api.Done, len(groups) > 1 && len(a.chosen()) == len(g.Arms) && !a.sampled(): // That group has no choice.
			advice = append(advice, a.decided())
		case g.Settled:
			decided := a.decided()
			advice = append(advice, Advice{"Settled. " + decided.Action, decided.Reason})
		case st.State == api.Running:
			advice = append(advice, a.running())
		case spentAsPlanned(st.Summary) && st.Closing == nil && a.sampled():
			advice = append(advice, a.picked())
		default:
			advice = append(advice, a.undecided())
		}
	}
	return advice
}

// adviser words what to do in one group.
type adviser struct {
	Group
	scale  Scale
	metric string
}

func (a adviser) controls() []Arm {
	return a.where(func(arm Arm) bool { return arm.Control && arm.State != retired })
}

func (a adviser) newcomers() []Arm {
	return a.where(func(arm Arm) bool { return arm.Chosen && !arm.Control })
}

func (a adviser) decided() Advice {
	chosen, controls, newcomers := a.chosen(), a.controls(), a.newcomers()
	switch kept := len(chosen) - len(newcomers); {
	case len(controls) == 0:
		return Advice{"Use " + names(chosen, "chosen arms") + a.after(" for "), a.because(chosen)}
	case kept < len(controls):
		return Advice{"Switch" + a.after(" ") + " to " + names(chosen, "chosen arms"), a.because(chosen)}
	case len(newcomers) > 0:
		return Advice{"Keep " + names(controls, "controls") + a.after(" for ") + ", and add " + names(newcomers, "other chosen arms"), a.because(newcomers)}
	}
	return a.whatYouHave("Keep")
}

func (a adviser) running() Advice {
	wait := "Wait" + a.after(" on ")
	switch chosen := a.chosen(); {
	case !a.sampled():
		return Advice{wait, ": it has no data yet."}
	case len(a.newcomers()) == 0:
		return Advice{wait, ". The best guess so far is to keep " + names(chosen, "controls") + a.despite()}
	default:
		return Advice{wait, ". The best guess so far is " + names(chosen, "arms marked below") + a.because(chosen)}
	}
}

func (a adviser) undecided() Advice {
	chosen := a.chosen()
	beaten := slices.ContainsFunc(a.Arms, func(arm Arm) bool {
		return arm.State != retired && arm.Lift != nil && arm.Lift.ToControl && (arm.Lift.Reading == Better || arm.Lift.Reading == NoWorse)
	})
	switch {
	case !a.sampled():
		return Advice{"There is no data" + a.after(" for "), "."}
	case len(a.controls()) == len(chosen) && !beaten:
		return a.whatYouHave("For now, keep")
	}
	return Advice{"If you must choose now" + a.after(" for ") + ", take " + names(chosen, "arms marked below"), a.because(chosen)}
}

func (a adviser) picked() Advice {
	chosen := a.chosen()
	return Advice{"Take " + names(chosen, "arms marked below") + a.after(" for "), ", the best guess that the budget could buy" + a.because(chosen)}
}

func (a adviser) sampled() bool {
	return slices.ContainsFunc(a.Arms, func(arm Arm) bool { return arm.Count > 0 })
}

func (a adviser) whatYouHave(keep string) Advice {
	return Advice{keep + " what you have" + a.after(" for ") + ", " + names(a.controls(), "controls"), a.despite()}
}

// after puts the group's name, if it has one, after a word.
func (a adviser) after(word string) string {
	if a.Name == "" {
		return ""
	}
	return word + shorten(a.Name)
}

func (a adviser) byLift(x, y Arm) int {
	return cmp.Compare(a.scale.gain(x.Lift.Lift.Lift), a.scale.gain(y.Lift.Lift.Lift))
}

// because ends a sentence about chosen arms with the smallest of their lifts. A lift against a control that stays
// beside them is no reason for or against them.
func (a adviser) because(arms []Arm) string {
	stays := map[string]bool{}
	for _, arm := range a.chosen() {
		stays[arm.ID] = true
	}
	compared := Group{Arms: arms}.where(func(arm Arm) bool { return arm.Lift != nil && !stays[arm.Lift.Against] })
	if len(compared) == 0 {
		return "."
	}
	weakest := slices.MinFunc(compared, a.byLift)
	if len(arms) == 1 {
		return ": " + a.difference(weakest.Lift) + "."
	} else if len(compared) < len(arms) {
		return ". " + quote(weakest.Name) + " has " + a.difference(weakest.Lift) + "."
	}
	return ". The smallest lift is that of " + quote(weakest.Name) + ": " + a.difference(weakest.Lift) + "."
}

// despite ends a sentence about keeping a control with the largest lift against it.
func (a adviser) despite() string {
	rivals := a.where(func(arm Arm) bool { return arm.State != retired && arm.Lift != nil && arm.Lift.ToControl })
	if len(rivals) == 0 {
		return "."
	}
	strongest := slices.MaxFunc(rivals, a.byLift)
	return ". Its strongest rival is " + quote(strongest.Name) + ": " + a.difference(strongest.Lift) + "."
}

// difference words a lift, in percent unless that range is too wide to mean much.
func (a adviser) difference(l *Lift) string {
	f, withUnit := l.Absolute, a.scale.withUnit
	if p := l.Percent; p != nil && p.high-p.low <= max(100, p.value) {
		f, withUnit = *l.Percent, func(size string) string { return size }
	}
	way := func(x float64) string { return map[bool]string{true: " lower", false: " higher"}[x < 0] }
	between := f.size(f.low) + way(f.low) + " and " + f.size(f.high) + way(f.high)
	switch {
	case f.value == 0:
		return fmt.Sprintf("%s about the same as %s (between %s and %s)", a.metric, quote(l.Rival), withUnit(f.size(f.low))+way(f.low), f.size(f.high)+way(f.high))
	case f.value > 0 && f.low >= 0:
		between = f.size(f.low) + " and " + f.size(f.high)
	case f.value < 0 && f.high <= 0:
		between = f.size(f.high) + " and " + f.size(f.low)
	}
	return fmt.Sprintf("%s %s than %s (between %s)", a.metric, withUnit(f.size(f.value))+way(f.value), quote(l.Rival), between)
}

// names lists a few arms, or else counts them under a noun.
func names(arms []Arm, noun string) string {
	if len(arms) > mostNamed {
		return "the " + count(len(arms)) + " " + noun
	}
	quoted := make([]string, len(arms))
	for i, arm := range arms {
		quoted[i] = quote(arm.Name)
	}
	if last := len(quoted) - 1; last > 0 {
		return strings.Join(quoted[:last], ", ") + " and " + quoted[last]
	}
	return strings.Join(quoted, "")
}

func quote(name string) string { return "“" + shorten(name) + "”" }

// shorten keeps both ends of a very long name, since names such as addresses differ at either.
func shorten(name string) string { return shortenTo(name, 50) }

func shortenTo(name string, end int) string {
	if letters := []rune(name); len(letters) > 2*end {
		return string(letters[:end]) + "…" + string(letters[len(letters)-end:])
	}
	return name
}
