package allocations

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
)

func TestRead(t *testing.T) {
	ten := time.Date(2026, 3, 25, 10, 0, 0, 0, time.UTC)
	for file, want := range map[string][]api.Allocation{
		"unit,arm\n007,a\n": {{Unit: "007", Arm: "a"}},
		"\ufeffArm;Unit;Stratum;Time\r\na; p-1 ;north;25.03.2026 10:00\r\nb;p-2;;\r\n":                                    {{Unit: "p-1", Arm: "a", Stratum: "north", Time: ten}, {Unit: "p-2", Arm: "b"}},
		"unit,arm,time,counted,erased\n'007,'=a,2026-03-25T11:00:00+01:00,true,false\n,a,,true,true\np-3,,,false,false\n": {{Unit: "007", Arm: "=a", Time: ten}},
		"unit,arm,counted,state\np-1,a,false,awaited\np-2,a,false,not_counted\n":                                          {{Unit: "p-1", Arm: "a"}},
	} {
		if got, _, err := Read([]byte(file)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: %v, %v", file, got, err)
		}
	}
	for file, want := range map[string]string{
		"unit,arm\n":                          "--none",
		"id,arm\np,a\n":                       `no column "unit"`,
		"unit,arm\np,a\nq,\nr,a\n":            "line 3: needs both",
		"unit,arm\n1.23457E+15,a\n":           "rounded",
		"unit,arm,time\np,a,46102.4\n":        "not a time",
		"unit,arm,time\np,a,10:00\n":          "not a time",
		"unit,arm,time\np,a,soon\n":           "line 2",
		"unit,arm,time\np,a,01/02/2026 10:00": "day or its month",
	} {
		if got, _, err := Read([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, %v", file, got, err)
		}
	}
}
