package terminal

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
)

func TestNamesCannotDriveTheTerminal(t *testing.T) {
	const name = "a\x1b[2J\r\n\u009b\u202eb"
	var out strings.Builder
	PrintStatus(&out, &api.Status{
		Summary: api.Summary{State: api.Undecided, Samples: 1, Warnings: []api.Warning{{Message: name, Doubt: true}}},
		Basis:   []string{name}, Arms: []api.ArmStatus{{ID: name}}, Contests: []api.Contest{{Chosen: name}},
		Waiting: &api.Waiting{Arms: []string{name}},
	})
	if got := strings.Count(out.String(), `a\x1b[2J\r\n\u009b\u202eb`); got != 5 {
		t.Errorf("the name is spelled out %d times, want 5:\n%s", got, &out)
	}
	if second := strings.Split(out.String(), "\n")[1]; !strings.HasPrefix(second, "Warning: ") {
		t.Errorf("the doubt is not beside the verdict: %q", second)
	}
}

func TestManyArmsFitAScreenOrTwo(t *testing.T) {
	st := &api.Status{Summary: api.Summary{State: api.Done, Samples: 1}, Basis: []string{"arm-3"}}
	for i := range 10000 {
		st.Arms = append(st.Arms, api.ArmStatus{ID: fmt.Sprint("arm-", i), Count: 1, Mean: float64(i)})
	}
	var out strings.Builder
	PrintStatus(&out, st)
	for _, want := range []string{"*  arm-3 ", "arm-9999", "9,959 more"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
}

func TestColumnsAlignWithWideCharacters(t *testing.T) {
	if got, want := Table([][]string{{"広告", "1"}, {"a", "22"}}, 1), "広告   1\na     22\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestProgressInAFileIsAFewPlainLines(t *testing.T) {
	var out strings.Builder
	p := NewProgress(&out, "reading", 12)
	start := p.due.Add(-lineInterval)
	for second := range 12 {
		p.now = func() time.Time { return start.Add(time.Duration(second) * time.Second) }
		p.Set(int64(second))
	}
	p.Close()
	if got, want := out.String(), "reading: 42%\nreading: 83%\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOnlyColumnsInUseAreShown(t *testing.T) {
	got := armTable(&api.Status{Arms: []api.ArmStatus{{ID: "a", Missing: 3}, {ID: "b"}}, LateOutcomes: map[string]api.Outcomes{"b": {Count: 2, Mean: 0.5}}})
	if !strings.Contains(got, "high  missing  late (mean)\n") || !strings.Contains(got, "  0      2 (0.5)\n") {
		t.Error(got)
	}
}
