package replay

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// The twin reduces the rows with a map, and replays a log that has a row for each unit.
func TestUnitsAgreeWithANaiveTwin(t *testing.T) {
	type unit struct {
		day       int
		arm       string
		sum       float64
		hasReward bool
	}
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 3))
		timed, grouped, summed := seed&1 > 0, seed&2 > 0, seed&4 > 0
		text, units := "id,day,site,arm,reward\n", map[string]*unit{}
		for range 150 {
			id, day, site, arm := random.IntN(60), random.IntN(3), random.IntN(2), oneOf(random, "a", "b", "c")
			x, cell := float64(random.IntN(4)/3), ""
			if summed {
				x = float64(random.IntN(24)-6) / 2
			}
			key := fmt.Sprint(id, ",0")
			if grouped {
				key = fmt.Sprint(id, ",", site)
			}
			if units[key] == nil {
				units[key] = &unit{day: day, arm: arm}
			}
			u := units[key]
			if timed && day < u.day {
				u.day, u.arm = day, arm
			}
			if random.IntN(8) > 0 {
				cell, u.sum, u.hasReward = fmt.Sprint(x), u.sum+x, true
			}
			text += fmt.Sprintf("%s%d,%d,%d,%s,%s\n", oneOf(random, "", " "), id, day, site, arm, cell)
		}
		plain := "id,site,day,arm,reward\n"
		for _, key := range slices.Sorted(maps.Keys(units)) {
			u, cell := units[key], ""
			if u.hasReward {
				cell = fmt.Sprint(u.sum)
			}
			plain += fmt.Sprintf("%s,%d,%s,%s\n", key, u.day, u.arm, cell)
		}
		o := Options{Minimize: seed&8 > 0}
		if timed {
			o.Time = "day"
		}
		if grouped {
			o.Group = "site"
		}
		if summed {
			o.Range, o.Cap = "0:10", true
		}
		twin := o
		twin.Cap, o.Unit = true, "id"
		got, want := mustJudge(t, text, o), mustJudge(t, plain, twin)
		if !slices.Equal(got.Basis, want.Basis) || counts(got) != counts(want) || !near(got.Tolerance, want.Tolerance) || got.Arms[0].Missing != want.Arms[0].Missing {
			t.Errorf("seed %d: %s within %v, and the twin %s within %v", seed, counts(got), got.Tolerance, counts(want), want.Tolerance)
		}
	}
}

func TestRepeatVisitorsProveNothing(t *testing.T) {
	const runs = 20
	var byRow, byUnit int
	for seed := range uint64(runs) {
		random := rand.New(rand.NewPCG(seed, 4))
		text := "id,arm,reward\n"
		for id := range 30 {
			text += strings.Repeat(fmt.Sprintf("u%d,%s,%d\n", id, oneOf(random, "a", "b"), random.IntN(2)), 40)
		}
		if mustJudge(t, text, Options{}).State == "done" {
			byRow++
		}
		if mustJudge(t, text, Options{Unit: "id"}).State == "done" {
			byUnit++
		}
	}
	if byUnit > 1 || byRow < runs/3 {
		t.Errorf("of %d logs of equal arms, %d are proved by unit and %d by row", runs, byUnit, byRow)
	}
}

// visitors writes a row for each of some units of an arm, with ids that start with prefix.
func visitors(prefix, arm string, ones, zeros int) string {
	var text strings.Builder
	for i := range ones + zeros {
		fmt.Fprintf(&text, "%s%d,%s,%d\n", prefix, i, arm, min(1, max(0, ones-i)))
	}
	return text.String()
}

func TestUnits(t *testing.T) {
	const header = "id,arm,reward\n"
	apart := header + visitors("a", "a", 200, 200) + visitors("b", "b", 100, 300)
	for name, c := range map[string]shapeCase{
		"any success": {text: header + "1,a,0\n1,a,1\n1,a,1\n2,b,0\n2,b,\n", options: Options{Unit: "id"},
			counts: "a=1/1 b=0/1", says: "1 if any of its rows has a success"},
		"a range asks for the sum": {text: header + "1,a,1\n1,a,1\n2,b,0\n", options: Options{Unit: "id", Range: "0:5"},
			counts: "a=2/1 b=0/1", says: "the sum of its rows"},
		"a refund may leave the range": {text: header + "1,a,150\n1,a,-70\n2,b,5\n", options: Options{Unit: "id", Range: "0:100"},
			counts: "a=80/1 b=5/1"},
		"a sum is capped": {text: header + "1,a,60\n1,a,70\n2,b,5\n", options: Options{Unit: "id", Range: "0:100", Cap: true},
			counts: "a=100/1 b=5/1", says: "capped rewards"},
		"a sum is refused": {text: header + "1,a,60\n2,b,5\n1,a,70\n", options: Options{Unit: "id", Range: "0:100"},
			refused: "the unit in line 4 add up to 130"},
		"a reward waits for the decimal mark": {text: "id;arm;reward\n1;a;1,250\n1;b;2\n2;b;0,5\n", options: Options{Unit: "id", Range: "0:9"},
			counts: "a=3.25/1 b=0.5/1"},
		"lines of totals": {text: "id,arm,reward,views\n1,b,0,0\n1,a,2,9\n1,a,0,3\n2,b,0,4\n", options: Options{Unit: "id", Trials: "views"},
			counts: "a=1/1 b=0/1"},
		"no id":           {text: header + "1,a,1\nNULL,b,0\n", options: Options{Unit: "id"}, refused: "add --where 'id!=NULL'"},
		"no id, left out": {text: header + "1,a,1\nNULL,b,1\n2,b,0\n", options: Options{Unit: "id", Where: []string{"id!=NULL"}}, counts: "a=1/1 b=0/1"},
		"a unit of an arm that the spec lacks": {text: header + "1,c,0\n1,a,1\n2,a,0\n3,b,1\n",
			options: Options{Unit: "id", Spec: mustParse(t, "arms: [{id: a}, {id: b}]\nconstraint: {type: uniform, k: 1}")}, counts: "a=0/1 b=1/1"},
		"a few in both arms": {text: apart + visitors("a", "b", 3, 0), options: Options{Unit: "id"},
			proves: "a", counts: "a=200/400 b=100/400", says: "more than one arm: 3 of 800"},
		"many in both arms": {text: apart + visitors("a", "b", 90, 0), options: Options{Unit: "id"}, proves: "a", doubt: "crossovers"},
		"one look":          {text: apart + visitors("b", "b", 100, 0), options: Options{Unit: "id", Final: true}, proves: "a", counts: "a=200/400 b=100/400"},
		"one look, many in both arms": {text: apart + visitors("a", "b", 90, 0), options: Options{Unit: "id", Final: true},
			proves: "a", doubt: "crossovers"},
		"the split is of units": {text: apart + strings.Repeat("a0,a,1\n", 500), options: Options{Unit: "id", Split: "a=1,b=1"}, proves: "a"},
	} {
		t.Run(name, c.check)
	}
}
