// Package story turns a status into what people are told, in this order: what to do and how sure that is, what puts
// it in doubt, the evidence by group, and the details. The terminal, the dashboard and the report only lay it out.
package story

import (
	"cmp"
	"fmt"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
)

// Story is a status in words. Its texts hold users' names as they are, so whoever shows them must escape them.
type Story struct {
	Status *api.Status
	Scale  Scale
	// Advice says what to do, in a sentence for each group if there are few. Verdict says how sure that is.
	Advice  []Advice
	Verdict string
	Doubts  []Message
	// Outlook says what an unfinished experiment still needs. Remedy is how to make an ended one go on.
	Outlook []Fact
	Remedy  Message
	// Groups holds the evidence, of which Unlisted groups are left out.
	Groups   []Group
	Unlisted int
	// Caveat is set where the arms' pooled means would mislead.
	Caveat    string
	Notes     []Message
	Details   []Fact
	Guarantee string
}

// Fact is a figure, or a few words, under a name.
type Fact struct{ Name, Value string }

// Options is what a status cannot say.
type Options struct {
	// Metric names the reward's mean, with its article, such as "a click rate".
	Metric string
	// Log says that the status is that of a replay.
	Log bool
	// Epsilon is one that is known to decide the log, or 0. A live experiment's follows from its tolerance.
	Epsilon float64
	// Now is the time of reading. Without it, nothing is said of how long ago or how soon.
	Now time.Time
}

// Tell words a status.
func Tell(st *api.Status, o Options) *Story {
	scale := Scale{Rates: st.RewardKind == api.Binary, Minimize: st.Direction == api.Minimize}
	o.Metric = cmp.Or(o.Metric, map[bool]string{true: "a rate", false: "an average"}[scale.Rates])
	s := &Story{Status: st, Scale: scale, Guarantee: guarantee(st, o.Log)}
	for _, w := range st.Warnings {
		if w.Doubt {
			s.Doubts = append(s.Doubts, messageOf(w.Message))
		} else {
			s.Notes = append(s.Notes, messageOf(w.Message))
		}
	}
	groups := s.groups()
	s.Advice, s.Verdict, s.Caveat = s.advise(groups, o.Metric), verdict(st, scale), s.caveat(groups)
	s.Outlook, s.Remedy, s.Details = s.outlook(len(groups), o.Now), remedy(st), s.details(o)
	s.Groups, s.Unlisted = abridge(groups)
	return s
}

// OfRecord words an export's result. It takes the labels from the spec, and adds what an auditor should know.
func OfRecord(r *api.Record, o Options) *Story {
	st := *r.Result
	st.Arms = append([]api.ArmStatus(nil), st.Arms...)
	status.Label(&st, r.Spec)
	s := Tell(&st, o)
	s.Details = withoutChanges(s.Details)
	for _, change := range r.Changes() {
		s.Details = append(s.Details, Fact{changeName, change})
	}
	return s
}

// ChosenLabel is the heading of the basis, which is only a guess until it is proved.
func (s *Story) ChosenLabel() string {
	if s.Status.State == api.Done {
		return "chosen"
	}
	return "best guess"
}

func count(n int) string { return status.Count(int64(n)) }

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%s %ss", count(n), noun)
}
