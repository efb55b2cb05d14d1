package charts

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/api"
)

func sample(arms, chosen int) *api.Status {
	st := &api.Status{Summary: api.Summary{State: api.Done, Delta: 0.05, Samples: int64(100 * arms)}}
	for i := range arms {
		mean := 0.75 - 0.5*float64(i)/float64(arms)
		st.Arms = append(st.Arms, api.ArmStatus{ID: fmt.Sprint("arm-", i), Count: 100, Mean: mean, Low: mean - 0.25, High: mean + 0.25})
		if i < chosen {
			st.Basis = append(st.Basis, st.Arms[i].ID)
		}
	}
	st.History = []api.Point{{Samples: st.Samples / 4, Tolerance: 1}, {Samples: st.Samples / 2, Tolerance: 0.1}}
	return st
}

func drawAll(st *api.Status) string {
	return string(Intervals(st) + Samples(st, nil) + Tolerance(st))
}

func TestMarksLieWhereTheirValuesDo(t *testing.T) {
	st := sample(2, 1) // The axis runs from 0.25 to 1.
	page := drawAll(st) + string(Samples(st, []int64{25, 10}))
	for _, want := range []string{
		`x1="33.33%" x2="100.00%" y1="12"`, `<circle cx="66.67%"`, `x="73.33%" y="15" text-anchor="middle">0.8<`,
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
	open, _, _ := strings.Cut(page, "<details>")
	if !strings.Contains(open, ">arm-999<") || !strings.Contains(open, ">arm-1000<") || !strings.Contains(open, "10,000 sampled arms") {
		t.Error("the arms on either side of the cut, or the curve, are not in view")
	}
	if len(page) > 250<<10 {
		t.Errorf("%d bytes", len(page))
	}
}

func TestEveryArmIsDrawnUpToTheLimit(t *testing.T) {
	for _, chosen := range []int{0, 1, 120, 199, 200} {
		if rows := strings.Count(string(Intervals(sample(200, chosen))), "<bdi"); rows != 200 {
			t.Errorf("%d chosen: %d rows", chosen, rows)
		}
	}
}

func TestDegenerateValuesDrawNoNaN(t *testing.T) {
	flat := sample(50, 1)
	for i := range flat.Arms {
		flat.Arms[i] = api.ArmStatus{ID: flat.Arms[i].ID, Count: int64(i % 2)}
	}
	flat.History = []api.Point{{}, {Samples: 1}}
	for _, st := range []*api.Status{{}, {Arms: []api.ArmStatus{{ID: "a", High: 1}}}, flat} {
		if page := drawAll(st); strings.Contains(page, "NaN") || strings.Contains(page, "Inf") || strings.Contains(page, "Zgotmpl") {
			t.Error(page)
		}
	}
}
