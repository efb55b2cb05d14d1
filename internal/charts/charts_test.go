package charts

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/story"
)

func sample(arms, chosen int) *api.Status {
	st := &api.Status{Summary: api.Summary{State: api.Done, Delta: 0.05, Samples: int64(100 * arms)}}
	for i := range arms {
		mean := 0.75 - 0.5*float64(i)/float64(arms)
		st.Arms = append(st.Arms, api.ArmStatus{ID: fmt.Sprint("arm-", i), Count: 100, Mean: mean, Low: mean - 0.25, High: mean + 0.25})
		if i < chosen {
			st.Basis = append(st.Basis, st.Arms[i].ID)
			st.Lifts = append(st.Lifts, api.Lift{Arm: st.Arms[i].ID, Against: "rival", Lift: 0.25, Low: -0.25, High: 0.5})
		}
	}
	st.History = []api.Point{{Samples: st.Samples / 4, Tolerance: 1}, {Samples: st.Samples / 2, Tolerance: 0.1}}
	return st
}

func drawAll(st *api.Status) string {
	s := story.Tell(st, story.Options{})
	page := Lifts(s) + Samples(st, nil) + Tolerance(s)
	for _, g := range s.Groups {
		for _, level := range Levels(g) {
			page += level
		}
	}
	return string(page)
}

func TestMarksLieWhereTheirValuesDo(t *testing.T) {
	st := sample(2, 1) // The axis of means runs from 0.25 to 1, and that of lifts from -0.275 to 0.525.
	page := drawAll(st) + string(Samples(st, []int64{25, 10}))
	for _, want := range []string{
		`x1="33.33%" x2="100.00%" y1="50%"`, `<circle cx="66.67%"`,
		`"chart-zero" x1="34.38%"`, `x1="3.13%" x2="96.88%"`, `x="84.38%" y="15" text-anchor="middle">&#43;0.4<`,
		`width="25.00%"`, `points="25.00,0.00 50.00,86.00 100.00,100.00"`,
	} {
		if !strings.Contains(page, want) {
			t.Errorf("no %s in:\n%s", want, page)
		}
	}
}

func TestNamesStayText(t *testing.T) {
	st := sample(2, 0)
	st.Arms[0].ID = `"><script>alert(1)</script>`
	if page := drawAll(st); strings.Contains(page, "<script") || !strings.Contains(page, "&lt;script&gt;") {
		t.Error(page)
	}
}

func TestManyArmsShowTheCutInBoundedSpace(t *testing.T) {
	page := drawAll(sample(10000, 1000))
	if !strings.Contains(page, "arm-999<") || len(page) > 50<<10 {
		t.Errorf("the weakest chosen arm is not drawn, or %d bytes are too many", len(page))
	}
}

func TestDegenerateValuesDrawNoNaN(t *testing.T) {
	flat := sample(50, 1)
	for i := range flat.Arms {
		flat.Arms[i] = api.ArmStatus{ID: flat.Arms[i].ID, Count: int64(i % 2)}
	}
	flat.Lifts = []api.Lift{{Arm: "arm-0"}}
	flat.History = []api.Point{{}, {Samples: 1}}
	for _, st := range []*api.Status{{}, {Arms: []api.ArmStatus{{ID: "a", High: 1}}}, flat} {
		if page := drawAll(st); strings.Contains(page, "NaN") || strings.Contains(page, "Inf") || strings.Contains(page, "Zgotmpl") {
			t.Error(page)
		}
	}
}
