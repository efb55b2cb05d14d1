package story

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

// Lift is how an arm differs from another.
type Lift struct {
	api.Lift
	// Rival is the name of Against. ToControl says that it is a control, and InGroup that it is in the arm's group.
	Rival              string
	ToControl, InGroup bool
	// Absolute is in the reward's units. Percent, which may be nil, is of the rival's mean.
	Absolute Figure
	Percent  *Figure
	Reading  Reading
}

// Reading is what a lift's interval says, in a word or two.
type Reading string

// The readings. A result in doubt has no other than InDoubt.
const (
	Better   Reading = "better"
	NoWorse  Reading = "no worse"
	Unclear  Reading = "unclear"
	NoBetter Reading = "no better"
	Worse    Reading = "worse"
	// These two cross zero, but on one side by no more than epsilon.
	NoRealLoss Reading = "no real loss"
	NoRealGain Reading = "no real gain"
	InDoubt    Reading = "in doubt"
)

func (s *Story) lift(l api.Lift, chosen, toControl bool) *Lift {
	told := &Lift{Lift: l, Rival: l.Against, ToControl: toControl, Absolute: change(l.Lift, l.Low, l.High, s.Scale.Factor(), "")}
	if r := l.Relative; r != nil && r.High != nil {
		told.Percent = new(change(r.Lift, r.Low, *r.High, 100, "%"))
	} else if r != nil {
		told.Percent = new(change(r.Lift, r.Low, math.Inf(1), 100, "%"))
	}
	least, most := min(s.Scale.gain(l.Low), s.Scale.gain(l.High)), max(s.Scale.gain(l.Low), s.Scale.gain(l.High))
	switch {
	case len(s.Doubts) > 0:
		told.Reading = InDoubt
	case least > 0:
		told.Reading = Better
	case most < 0:
		told.Reading = Worse
	case least == 0:
		told.Reading = NoWorse
	case most == 0:
		told.Reading = NoBetter
	case chosen && least >= -s.Status.Epsilon:
		told.Reading = NoRealLoss
	case !chosen && most <= s.Status.Epsilon:
		told.Reading = NoRealGain
	default:
		told.Reading = Unclear
	}
	return told
}

// LiftKey explains the lifts.
func (s *Story) LiftKey() string {
	against, unit, hold := "that of its closest rival", "", "The ranges all hold together, with "
	if slices.ContainsFunc(s.Status.Arms, func(a api.ArmStatus) bool { return a.Control }) {
		against = "the control's"
		if slices.ContainsFunc(s.Groups, func(g Group) bool {
			return slices.ContainsFunc(g.Lifts(), func(a Arm) bool { return !a.Lift.ToControl })
		}) {
			against = "that of the arm it is set against"
		}
	}
	if s.Scale.Rates {
		unit = ", in percentage points"
	}
	switch s.Status.Test {
	case api.OneLookExact:
		hold = "The ranges hold for one look, with "
	case api.OneLookLargeSample:
		hold = "The ranges are approximate, for one look, with about "
	}
	key := fmt.Sprintf("A lift is an arm's %s less %s%s. %s%s confidence", s.Scale.Noun(), against, unit, hold, status.Confidence(cmp.Or(s.Status.LiftDelta, s.Status.Delta)))
	if len(s.Doubts) > 0 {
		return key + ", unless a warning is right."
	}
	return key + "."
}

// Compared reports whether Groups has any lift.
func (s *Story) Compared() bool {
	return slices.ContainsFunc(s.Groups, func(g Group) bool { return len(g.Lifts()) > 0 })
}

// LiftAxis spans zero and the lifts that are shown, in the reward's units. A few very wide intervals run off it.
func (s *Story) LiftAxis() (low, high float64) {
	var spans []Span
	for _, g := range s.Groups {
		for _, arm := range g.Lifts() {
			spans = append(spans, Span{arm.Lift.Lift.Lift, arm.Lift.Low, arm.Lift.High})
		}
	}
	low, high = Fit(spans)
	// Both sides of zero get room for their labels.
	low, high = min(low, 0), max(high, 0)
	room := cmp.Or(high-low, 1) / 4
	return min(low, -room), max(high, room)
}

// Span is an estimate with its interval.
type Span struct{ Value, Low, High float64 }

// Fit covers the estimates and their intervals, but lets a few very wide ones run off rather than squeeze the rest.
func Fit(spans []Span) (low, high float64) {
	if len(spans) == 0 {
		return 0, 0
	}
	widths := make([]float64, len(spans))
	for i, s := range spans {
		widths[i] = s.High - s.Low
	}
	slices.Sort(widths)
	reach := 2 * widths[len(widths)*3/4]
	low, high = math.Inf(1), math.Inf(-1)
	for _, s := range spans {
		low, high = min(low, s.Value, max(s.Low, s.Value-reach)), max(high, s.Value, min(s.High, s.Value+reach))
	}
	return low, high
}
