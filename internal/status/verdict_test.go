package status

import (
	"testing"

	"github.com/bestbasis/bestbasis/api"
)

func TestHeadlineClaimsOnlyWhatIsProved(t *testing.T) {
	doubt := []api.Warning{{Code: "order", Doubt: true}}
	for want, s := range map[string]api.Summary{
		"Proved: “a” is the best, with 95% confidence.":                                     {State: api.Done, Goal: "exact"},
		"Proved: “a” is within 0.001 of the best, with 95% confidence.":                     {State: api.Done, Goal: "pac", Epsilon: 0.001},
		"Proved: “a” is within 2 of the best on average, with 95% confidence.":              {State: api.Done, Goal: "average", Epsilon: 2},
		"Passed the test, but in doubt: “a” is the best, with 95% confidence.":              {State: api.Done, Goal: "exact", Warnings: doubt},
		"Undecided: no winner is proved; the best guess, “a”, is within 0.124 of the best.": {State: api.Undecided, Samples: 9, Tolerance: 0.12301},
		"Still running: no samples have been counted.":                                      {State: api.Running},
	} {
		s.Delta = 0.05
		if got := Headline(&api.Status{Summary: s, Basis: []string{"a"}}); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestNumbersRead(t *testing.T) {
	for _, c := range [][2]string{
		{Count(-123456), "-123,456"}, {Count(999), "999"}, {About(12650), "13,000"}, {About(94), "94"},
		{Number(0.182757), "0.1828"}, {Number(0.000012), "0.000012"}, {Number(12345.6), "12,346"},
		{Bound(0.05), "0.05"}, {Bound(1231), "1,240"}, {Confidence(0.001), "99.9%"}, {Confidence(0.07), "93%"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}
