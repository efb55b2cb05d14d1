package logfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
)

func sampleOf(text string) *Sample {
	r := must(Open(strings.NewReader(text), armAndReward, Options{}))
	defer r.Close()
	for {
		if _, err := r.Next(); errors.Is(err, io.EOF) {
			return must(r.Sample())
		} else if err != nil {
			panic(err)
		}
	}
}

func TestASmallLogIsSampledWhole(t *testing.T) {
	type row struct {
		Arm    string `parquet:"arm"`
		Reward int    `parquet:"reward"`
		User   string `parquet:"user"`
	}
	for _, text := range []string{
		"arm,reward,user\na,1,u1\nb,0\n",
		`[{"user":"u1","arm":"a","reward":1,"tags":[]},{"Reward":0,"arm":"b","user":null}]`,
		parquetFile(row{"a", 1, "u1"}, row{"b", 0, ""}),
	} {
		s := sampleOf(text)
		got := fmt.Sprintf("%v %v %v %q %q %s", s.Columns, s.Asked, s.Stride, s.Rows[0].Cells, s.Rows[1].Cells, s.AskedCells(s.Rows[1], nil))
		if want := `[arm reward user] [0 1] 1 ["a" "1" "u1"] ["b" "0" ""] [b 0]`; got != want {
			t.Errorf("%.30q: got %s", text, got)
		}
	}
	s := sampleOf(workbook([]string{"Data"}, []any{"x", "x", "reward", "arm"}, []any{"u1", 0.25, 1, "a"}))
	if got := fmt.Sprint(s.Columns, s.Asked, s.Rows); got != "[ x#1 x#2 reward arm] [4 3] [{3 [ u1 0.25 1 a]}]" {
		t.Errorf("got %s", got)
	}
}

func TestALargeLogIsSampledThroughout(t *testing.T) {
	for _, c := range []struct{ rows, padding, stride int }{{3 * mostSampledLines, 0, 4}, {90_000, 200, 2}} {
		s := sampleOf("arm,reward,note\n" + strings.Repeat("a,1,"+strings.Repeat("x", c.padding)+"\n", c.rows))
		lines := []int{0, c.rows}
		for _, row := range s.Rows {
			lines = append(lines, row.Line)
		}
		slices.Sort(lines)
		for i := range lines[1:] {
			if lines[i+1]-lines[i] > 2*c.stride*RunLength {
				t.Fatalf("nothing between lines %d and %d", lines[i], lines[i+1])
			}
		}
		if off := len(s.Rows) - c.rows/c.stride; s.Stride != c.stride || max(off, -off) > 2*RunLength {
			t.Errorf("%d rows of %d, with a stride of %d", len(s.Rows), c.rows, s.Stride)
		}
	}
}
