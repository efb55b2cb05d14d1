package dashboard

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/story"
)

func TestUsersTextStaysText(t *testing.T) {
	const markup = `"'><img src=x>`
	st := &api.Status{
		Summary:  api.Summary{Name: "t", State: api.Done, Samples: 1, Warnings: []api.Warning{{Message: markup + ": bestbasis replay " + markup}, {Message: markup, Doubt: true}}},
		Basis:    []string{markup},
		Arms:     []api.ArmStatus{{ID: markup, Group: markup, Count: 1, Missing: 1, State: markup}},
		Lifts:    []api.Lift{{Arm: markup, Against: markup}},
		Contests: []api.Contest{{Chosen: markup, Rival: markup}},
		Waiting:  &api.Waiting{Arms: []string{markup}},
	}
	visit := Visit{Origin: markup, Query: url.Values{"q": {markup}}}
	clean := *st
	clean.Warnings = nil
	for i := range 100 {
		clean.Arms = append(clean.Arms, api.ArmStatus{ID: fmt.Sprint(markup, i), Group: markup})
	}
	report := Report{Title: markup, Story: story.Tell(&clean, story.Options{Metric: markup}), Question: []story.Fact{{Name: markup, Value: markup}}, Checksum: markup}
	var out strings.Builder
	for _, err := range []error{
		report.Write(&out), Experiment(&out, visit, &clean),
		Experiment(&out, visit, st), List(&out, visit, nil), List(&out, Visit{}, []api.Summary{st.Summary}),
		SignIn(&out, markup, markup), Problem(&out, visit, 404, markup),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if pages := out.String(); strings.Contains(pages, "<img") || strings.Count(pages, "done, in doubt") != 2 {
		t.Error(pages)
	}
}

func TestThePageSaysWhatHoldsARunUp(t *testing.T) {
	spent := api.Summary{Name: "t", State: api.Undecided, Algorithm: "adaptive", Samples: 4000, Budget: 4000}
	corrected := spent
	corrected.Warnings = []api.Warning{{Code: "withdrawn", Doubt: true}}
	waiting := func(age time.Duration) api.Status {
		return api.Status{Summary: api.Summary{State: api.Running}, Waiting: &api.Waiting{Since: time.Now().Add(-age)}}
	}
	for _, c := range []struct {
		status api.Status
		text   string
		shown  bool
	}{
		{api.Status{Summary: spent, Remaining: 12_345}, "bestbasis raise t --budget 29000<", true},
		{api.Status{Summary: spent}, "bestbasis raise t --budget 6000<", true},
		{api.Status{Summary: corrected}, "has run out", false},
		{waiting(0), "Next round", false},
		{waiting(3*time.Hour + time.Minute), "has waited 3 hours", true},
		{waiting(100 * time.Hour), "has waited 4 days", true},
	} {
		var out strings.Builder
		if err := Experiment(&out, Visit{}, &c.status); err != nil || strings.Contains(out.String(), c.text) != c.shown {
			t.Errorf("%q: want shown to be %v (%v)", c.text, c.shown, err)
		}
	}
}

func TestPagesReachEveryItemOnce(t *testing.T) {
	for _, count := range []int{0, 1, pageLength, pageLength + 1, 3 * pageLength} {
		var items, reached []string
		for i := range count {
			items = append(items, fmt.Sprint("A&B ", i), "other")
		}
		for link := "?q=a%26b"; link != ""; {
			address, _ := url.Parse(link)
			p := paginate(items, address.Query(), func(s string) string { return s })
			for _, item := range p.Items {
				reached = append(reached, item, "other")
			}
			link = p.Next
		}
		if fmt.Sprint(reached) != fmt.Sprint(items) {
			t.Errorf("%d items: reached %q", count, reached)
		}
	}
	for _, number := range []string{"-1", "x", "99999999999999999999"} {
		if p := paginate([]string{"a"}, url.Values{"page": {number}}, nil); len(p.Items) != 1 {
			t.Errorf("page %s: %+v", number, p)
		}
	}
}
