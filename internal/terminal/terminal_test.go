package terminal

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/story"
)

func printed(st *api.Status) string {
	var out strings.Builder
	PrintStatus(&out, st)
	return out.String()
}

func TestNamesCannotDriveTheTerminal(t *testing.T) {
	const name = "a\x1b[2J\r\n\u009b\u202eb"
	for _, doubt := range []bool{false, true} {
		out := printed(&api.Status{
			Summary: api.Summary{Name: name, State: api.Done, Samples: 1, Warnings: []api.Warning{{Message: name + ": bestbasis replay " + name, Doubt: doubt}}},
			Basis:   []string{name}, Arms: []api.ArmStatus{{ID: name, Group: name}}, Lifts: []api.Lift{{Arm: name, Against: name}},
			Waiting: &api.Waiting{Arms: []string{name}},
		})
		if strings.ContainsAny(out, "\x1b\r\u009b\u202e") || strings.Count(out, `a\x1b[2J\r\n\u009b\u202eb`) < 7 {
			t.Errorf("the name is not always spelled out:\n%q", out)
		}
		if doubt && !strings.HasPrefix(strings.Split(out, "\n")[2], "Warning: ") {
			t.Errorf("the doubt is not beside the verdict:\n%s", out)
		}
	}
}

func TestManyArmsFitAScreenOrTwo(t *testing.T) {
	st := &api.Status{Summary: api.Summary{State: api.Done, Samples: 1}, Basis: []string{"arm-3"}}
	for i := range 10000 {
		st.Arms = append(st.Arms, api.ArmStatus{ID: fmt.Sprint("arm-", i), Count: 1, Mean: float64(i)})
	}
	out := printed(st)
	for _, want := range []string{"* arm-3 ", "arm-9999", "9,987 more", "--json"} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in:\n%s", want, out)
		}
	}
}

func TestACommandCanBePasted(t *testing.T) {
	command := "bestbasis replay 'two  spaces.csv' " + strings.Repeat("--where 'a b=c d' ", 20) + "--unit user"
	for length := range 30 {
		prose := strings.Repeat("word ", 12) + strings.Repeat("x", length) + " Add --unit 'user  id' to it."
		out := printed(&api.Status{Summary: api.Summary{Warnings: []api.Warning{{Message: prose + " Run: " + command, Doubt: true}}}})
		if !strings.Contains(out, "Run:\n    "+command+"\n") || !strings.Contains(out, "--unit 'user  id'") {
			t.Fatal(out)
		}
	}
}

func TestALineCrossesZeroJustWhenItsIntervalDoes(t *testing.T) {
	chart := liftChart{zero: 10, cell: 1}
	for want, l := range map[string]api.Lift{
		"          │───●─     ": {Low: 1e-12, Lift: 4, High: 5},
		"          ├───●─     ": {Low: 0, Lift: 4, High: 5},
		"         ─┼───●─     ": {Low: -1e-12, Lift: 4, High: 5},
		"──────●── │          ": {Low: -99, Lift: -4, High: -2},
	} {
		if got := chart.draw(&story.Lift{Lift: l}); got != want {
			t.Errorf("got %q, want %q", got, want)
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
	got := printed(&api.Status{Arms: []api.ArmStatus{{ID: "a", Missing: 3}, {ID: "b"}}, LateOutcomes: map[string]api.Outcomes{"b": {Count: 2, Mean: 0.5}}})
	if !strings.Contains(got, "samples  missing  late (average)\n") || !strings.Contains(got, "  0        2 (0.50)\n") {
		t.Error(got)
	}
}
