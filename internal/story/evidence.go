package story

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/solver"
)

// These limits keep the evidence to a screen or two, whatever the number of arms.
const (
	mostGroups = 12
	mostArms   = 48
	// An abridged group keeps so many chosen arms and as many rivals, or fewer if there are many groups.
	mostOnASide, leastOnASide = 12, 2
)

// Group is the evidence on arms that compete. An experiment with no groups has one, with no name.
type Group struct {
	Name string
	// Settled is set only while other groups are still running.
	Settled bool
	// Arms has the chosen ones first, and each part in the order of merit.
	Arms []Arm
	// MoreChosen and MoreRivals count the arms that are left out: the strongest chosen, and the weakest rivals.
	MoreChosen, MoreRivals int
}

// Arm is one arm's evidence.
type Arm struct {
	api.ArmStatus
	// Name is the id, less its group's name where that is repeated in it.
	Name   string
	Chosen bool
	Level  Figure
	// Share is its part of the present split, or empty.
	Share string
	// Lift is nil if the arm is compared with none.
	Lift *Lift
}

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
	InDoubt  Reading = "in doubt"
)

// Arms lists every arm under its whole id, the chosen ones first.
func (s *Story) Arms() []Arm {
	st := s.Status
	chosen, rivals := status.Ranked(st)
	controls, lifts := map[string]bool{}, map[string]api.Lift{}
	for _, arm := range st.Arms {
		if arm.Control {
			controls[arm.ID] = true
		}
	}
	for _, l := range st.Lifts {
		lifts[l.Arm] = l
	}
	arms := make([]Arm, len(st.Arms))
	for i, a := range append(chosen, rivals...) {
		// With no samples at all the basis is arbitrary, unless there is no choice.
		arms[i] = Arm{ArmStatus: a, Name: a.ID, Chosen: i < len(chosen) && (st.Samples > 0 || st.State == api.Done), Level: s.Scale.level(a.Mean, a.Low, a.High)}
		if l, compared := lifts[a.ID]; compared {
			arms[i].Lift = s.lift(l, controls[l.Against])
		}
		if o := st.Outlook; o != nil && len(o.Split) > 0 {
			arms[i].Share = share(o.Split[a.ID])
		}
	}
	return arms
}

func share(fraction float64) string {
	if fraction > 0 && fraction < 0.01 {
		return "<1%"
	}
	return fmt.Sprintf("%.0f%%", 100*fraction)
}

func (s *Story) lift(l api.Lift, toControl bool) *Lift {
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
	default:
		told.Reading = Unclear
	}
	return told
}

// groups divides all arms, in the order of the spec.
func (s *Story) groups() []Group {
	var groups []Group
	places, groupOf, repeatsName := map[string]int{}, map[string]string{}, map[string]bool{}
	for _, arm := range s.Status.Arms {
		if _, seen := places[arm.Group]; !seen {
			places[arm.Group], repeatsName[arm.Group] = len(groups), arm.Group != ""
			groups = append(groups, Group{Name: arm.Group})
		}
		rest, found := strings.CutPrefix(arm.ID, arm.Group+"/")
		groupOf[arm.ID], repeatsName[arm.Group] = arm.Group, repeatsName[arm.Group] && found && rest != ""
	}
	for _, arm := range s.Arms() {
		if arm.Lift != nil {
			arm.Lift.InGroup = groupOf[arm.Lift.Against] == arm.Group
		}
		if repeatsName[arm.Group] {
			arm.Name = arm.ID[len(arm.Group)+1:]
			if l := arm.Lift; l != nil && l.InGroup {
				l.Rival = l.Against[len(arm.Group)+1:]
			}
		}
		g := &groups[places[arm.Group]]
		g.Arms = append(g.Arms, arm)
	}
	if o := s.Status.Outlook; o != nil && len(s.Doubts) == 0 && s.Status.Samples > 0 {
		for _, name := range o.Settled {
			if i, known := places[name]; known {
				groups[i].Settled = true
			}
		}
	}
	return groups
}

func (g Group) where(keep func(Arm) bool) []Arm {
	return slices.DeleteFunc(slices.Clone(g.Arms), func(a Arm) bool { return !keep(a) })
}

// Lifts lists the arms that are compared with another.
func (g Group) Lifts() []Arm { return g.where(func(a Arm) bool { return a.Lift != nil }) }

func (g Group) chosen() []Arm { return g.where(func(a Arm) bool { return a.Chosen }) }

// abridge keeps the groups that are still open, and in each its control and the arms on either side of the cut.
func abridge(all []Group) (groups []Group, unlisted int) {
	groups = slices.Clone(all)
	if len(groups) > mostGroups {
		slices.SortStableFunc(groups, func(a, b Group) int { return cmp.Compare(rank(a.Settled), rank(b.Settled)) })
		groups = groups[:mostGroups]
	}
	arms := 0
	for _, g := range groups {
		arms += len(g.Arms)
	}
	if arms <= mostArms {
		return groups, len(all) - len(groups)
	}
	side := min(mostOnASide, max(leastOnASide, mostArms/2/len(groups)))
	for i := range groups {
		g := &groups[i]
		cut, kept := len(g.chosen()), []Arm{}
		for at, arm := range g.Arms {
			switch {
			case arm.Control || at < cut && (cut <= 3*side || at >= cut-side) || at >= cut && at < cut+side:
				kept = append(kept, arm)
			case arm.Chosen:
				g.MoreChosen++
			default:
				g.MoreRivals++
			}
		}
		g.Arms = kept
	}
	return groups, len(all) - len(groups)
}

func rank(last bool) int {
	if last {
		return 1
	}
	return 0
}

// Abridged reports whether Groups leaves out any arm.
func (s *Story) Abridged() bool {
	return s.Unlisted > 0 || slices.ContainsFunc(s.Groups, func(g Group) bool { return g.MoreChosen+g.MoreRivals > 0 })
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
	key := fmt.Sprintf("A lift is an arm's %s less %s%s. %s%s confidence", s.Scale.Noun(), against, unit, hold, status.Confidence(s.Status.Delta))
	if len(s.Doubts) > 0 {
		return key + ", unless a warning is right."
	}
	return key + "."
}

// Compared reports whether Groups has any lift.
func (s *Story) Compared() bool {
	return slices.ContainsFunc(s.Groups, func(g Group) bool { return len(g.Lifts()) > 0 })
}

// caveat finds pooled means that contradict a lift, or the choice.
func (s *Story) caveat(groups []Group) string {
	st := s.Status
	explain := func(a, b string) string {
		return fmt.Sprintf("The %ss of %s and %s cannot be compared as they stand: each pools all of its arm's samples, which were not taken alike. "+
			"The answer and the lifts compare arms only while they ran side by side.", s.Scale.Noun(), quote(a), quote(b))
	}
	means := make(map[string]float64, len(st.Arms))
	for _, arm := range st.Arms {
		means[arm.ID] = arm.Mean
	}
	// Under other constraints, a rival with a better mean may just not fit.
	anySwap := st.Algorithm == string(solver.Adaptive) && (st.Constraint == api.Uniform || st.Constraint == api.Partition)
	for _, g := range groups {
		chosen := g.where(func(a Arm) bool { return a.Chosen && !a.Control && a.Count > 0 })
		rivals := g.where(func(a Arm) bool { return !a.Chosen && a.State != retired && a.Count > 0 })
		if !anySwap || len(chosen) == 0 || len(rivals) == 0 {
			continue
		}
		if weakest := chosen[len(chosen)-1]; s.Scale.gain(rivals[0].Level.value-weakest.Level.value) > 0 && s.Scale.gain(rivals[0].Mean-weakest.Mean) > 0 {
			return explain(weakest.ID, rivals[0].ID)
		}
	}
	for _, l := range st.Lifts {
		// A difference that is off by a quarter of the interval is more than noise.
		if math.Abs(means[l.Arm]-means[l.Against]-l.Lift) > (l.High-l.Low)/4 {
			f := s.Scale.level(l.Mean, l.Low, l.High)
			return explain(l.Arm, l.Against) + fmt.Sprintf(" Then these two had %s and %s.", f.Value(), s.Scale.level(l.AgainstMean, l.Low, l.High).Value())
		}
	}
	return ""
}

const (
	paused  = "paused"
	retired = "retired"
)

// Column is a figure that only some experiments have for their arms.
type Column struct {
	Heading string
	Cell    func(Arm) string
}

// Columns lists the figures that this experiment has.
func (s *Story) Columns() (columns []Column) {
	st := s.Status
	add := func(heading string, used bool, cell func(Arm) string) {
		if used {
			columns = append(columns, Column{heading, cell})
		}
	}
	some := func(has func(api.ArmStatus) bool) bool { return slices.ContainsFunc(st.Arms, has) }
	add("traffic now", st.Outlook != nil && len(st.Outlook.Split) > 0, func(a Arm) string { return a.Share })
	add("missing", some(func(a api.ArmStatus) bool { return a.Missing > 0 }), func(a Arm) string { return status.Count(a.Missing) })
	add("imputed", some(func(a api.ArmStatus) bool { return a.Imputed > 0 }), func(a Arm) string { return status.Count(a.Imputed) })
	add("late ("+s.Scale.Noun()+")", len(st.LateOutcomes) > 0, func(a Arm) string {
		late := st.LateOutcomes[a.ID]
		if late.Count == 0 {
			return "0"
		}
		return status.Count(late.Count) + " (" + s.Scale.level(late.Mean, a.Low, a.High).Value() + ")"
	})
	return columns
}

// Tags says in a word or two what is special about the arm.
func (a Arm) Tags() string {
	if a.Control && a.State != "" {
		return "control, " + a.State
	} else if a.Control {
		return "control"
	}
	return a.State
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
