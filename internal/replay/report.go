package replay

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"path/filepath"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/charts"
	"github.com/bestbasis/bestbasis/internal/status"
)

// These limits keep the page small enough to mail.
const (
	mostTableRows = 10_000
	mostNamed     = 50
)

//go:embed report.html
var reportMarkup string

var reportPage = template.Must(template.New("report").Funcs(template.FuncMap{
	"number": status.Number, "bound": status.Bound, "count": status.Count,
}).Parse(reportMarkup))

// WriteReport writes one HTML page that needs no other file, script or network.
func (r *Result) WriteReport(w io.Writer) error {
	st := r.Status
	chosen, rivals := status.Ranked(st)
	arms := append(chosen[:len(chosen):len(chosen)], rivals...)
	source := filepath.Base(r.options.Source) // The folder is no business of the page's readers.
	if source == "-" || source == "." {
		source = "standard input"
	}
	return reportPage.Execute(w, map[string]any{
		"Status": st, "Source": source, "Question": r.question(),
		"Proved":   st.State == api.Done && status.Doubts(st.Summary) == nil,
		"Headline": status.Headline(st), "Guarantee": status.Guarantee(st.Summary), "Label": status.BasisLabel(st.Summary),
		"Facts": status.Facts(st), "Chosen": len(chosen),
		"Named": chosen[:min(len(chosen), mostNamed)], "Unnamed": int64(max(0, len(chosen)-mostNamed)),
		"Arms": arms[:min(len(arms), mostTableRows)], "Unlisted": int64(max(0, len(arms)-mostTableRows)),
		"CSS": charts.CSS(), "Intervals": charts.Intervals(st), "Samples": charts.Samples(st, r.NeededByArm), "Tolerance": charts.Tolerance(st),
	})
}

// question lists what was asked of the log, so that a reader can tell what the verdict is about.
func (r *Result) question() []status.Fact {
	o, s := r.options, r.spec
	var facts []status.Fact
	add := func(name, value string) {
		if value != "" {
			facts = append(facts, status.Fact{Name: name, Value: value})
		}
	}
	reward := o.Reward + ", 0 or 1"
	if o.Trials != "" {
		reward = o.Reward + " out of " + o.Trials
	} else if s.Reward.Kind == api.Bounded {
		reward = fmt.Sprintf("%s, from %v to %v", o.Reward, s.Reward.Min, s.Reward.Max)
	}
	goal := s.Goal
	if s.Epsilon > 0 {
		goal += fmt.Sprintf(", ε = %v", s.Epsilon)
	}
	add("Arm", strings.Join(append([]string{o.Arm}, o.MoreArms...), " / "))
	add("Group", o.Group)
	add("Reward", reward)
	add("Rows", strings.Join(o.Where, ", "))
	add("Values", strings.Join(o.Values, ", "))
	choice := fmt.Sprintf("%s of %s arms", status.Count(int64(len(r.Status.Basis))), status.Count(int64(len(s.Arms))))
	if o.Spec != nil {
		choice += fmt.Sprintf(", under a %s constraint", s.Constraint.Type)
	} else if o.Group != "" {
		choice += fmt.Sprintf(", at most %d in a group", s.Constraint.Capacity.Each)
	}
	add("Choice", choice)
	add("Goal", fmt.Sprintf("%s, δ = %v", goal, s.Delta))
	add("Algorithm", fmt.Sprintf("%s, seed %d", s.Algorithm, *s.Seed))
	return facts
}
