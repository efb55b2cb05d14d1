package story

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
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
			arms[i].Lift = s.lift(l, i < len(chosen), controls[l.Against])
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
