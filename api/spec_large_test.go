package api

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
)

func TestALargeSpecIsRefusedInLittleMemory(t *testing.T) {
	const head = "name: x\nconstraint: {type: uniform, k: 1}\narms:"
	var arms strings.Builder
	for i := range 100_000 {
		fmt.Fprintf(&arms, "\n- {id: a%d, group: g}", i)
	}
	if s, err := ParseSpec([]byte(head+arms.String()), ""); err != nil || len(s.Arms) != 100_000 || s.Arms[99_999].ID != "a99999" {
		t.Errorf("a valid spec was misread, or gave %v", err)
	}
	if s, err := ParseSpec([]byte(head+arms.String()+"\n- {id: !<tag:yaml.org,2002:str> z}"), ""); err != nil || s.Arms[100_000].ID != "z" {
		t.Errorf("a spec with a rare form was misread, or gave %v", err)
	}
	for _, c := range []struct{ document, want string }{
		{head + arms.String() + "\n- {id: [}", "line 100004: not valid YAML"},
		{head + "\n- &x {id: x}" + arms.String() + "\n- {<<: *x, id: \"\\q\"}" + arms.String(), "line 100005: not valid YAML: found unknown escape"},
		{head + arms.String() + "\n- {id: 'x}" + arms.String()[:200_000], "line 100004: not valid YAML"},
		{head + arms.String() + "\n---\n" + head + arms.String(), "line 100005: not valid YAML: a second document"},
		{head + " [" + strings.Repeat("a,", 2_000_001) + "]", "line 3: arms: more than 2000000 items"},
		{head + " " + strings.Repeat("[", 1_000_000), "exceeded max depth"},
		{`{"arms": [` + strings.Repeat("{},", 2_000_000) + "{}]}", "arms: more than 2000000 items"},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := ParseSpec([]byte(c.document), "")
		runtime.ReadMemStats(&after)
		if !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
		if taken := after.TotalAlloc - before.TotalAlloc; taken > 50<<20 {
			t.Errorf("%s took %d MiB", c.want, taken>>20)
		}
	}
}
