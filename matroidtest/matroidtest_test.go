package matroidtest_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/matroidtest"
)

type constraint struct {
	size   int
	allows func(set []int) bool
}

func (c constraint) Size() int                  { return c.size }
func (c constraint) Independent(set []int) bool { return c.allows(set) }

func must(m matroid.Matroid, err error) matroid.Matroid {
	if err != nil {
		panic(err)
	}
	return m
}

func randomInts(r *rand.Rand, n, low, high int) []int {
	list := make([]int, n)
	for i := range list {
		list[i] = low + r.IntN(high-low+1)
	}
	return list
}

func randomPartition(r *rand.Rand, n, groups, capacity int) matroid.Matroid {
	return must(matroid.Partition(randomInts(r, n, 0, groups-1), slices.Repeat([]int{capacity}, groups)))
}

func both(a, b matroid.Matroid) matroid.Matroid {
	return constraint{a.Size(), func(set []int) bool { return a.Independent(set) && b.Independent(set) }}
}

var listPattern = regexp.MustCompile(`\[[\d ]*\]`)

// listsIn reads back the sets that an error names.
func listsIn(err error) (lists [][]int) {
	for _, text := range listPattern.FindAllString(err.Error(), -1) {
		list := []int{}
		for _, word := range strings.Fields(strings.Trim(text, "[]")) {
			e, _ := strconv.Atoi(word)
			list = append(list, e)
		}
		lists = append(lists, list)
	}
	return lists
}

// confirm checks that what an error says of m is true, and returns the size of its largest set.
func confirm(t testing.TB, m matroid.Matroid, err error) (largest int) {
	t.Helper()
	sets, want := listsIn(err), []bool{true, false}
	switch text := err.Error(); {
	case strings.Contains(text, "empty set"):
		sets, want = [][]int{nil}, []bool{false}
	case strings.Contains(text, "the larger"):
		for i := 0; len(sets) == 5 && i < 4; i++ {
			sets[i] = append(sets[i], sets[4]...)
		}
		sets, want = sets[:4], []bool{true, true, false, false}
	case strings.Contains(text, "order must not"):
		want = []bool{strings.Contains(text, "true, but"), strings.Contains(text, "false, but")}
	case !strings.Contains(text, "its subset"):
		t.Fatalf("blamed a pure constraint: %v", err)
	}
	for i, set := range sets {
		if largest = max(largest, len(set)); m.Independent(set) != want[i] {
			t.Fatalf("%v is misjudged in: %v", set, err)
		}
	}
	return largest
}

// impostors are constraints that people mistake for matroids. A counterexample's sets need at most largest elements.
var impostors = []struct {
	name    string
	largest int
	draw    func(r *rand.Rand, n int) matroid.Matroid
}{
	{"tight knapsack", 5, func(r *rand.Rand, n int) matroid.Matroid { return knapsack{randomInts(r, n, 10, 100), 200} }},
	{"wide knapsack", 0, func(r *rand.Rand, n int) matroid.Matroid { return knapsack{randomInts(r, n, 10, 100), 15 * n} }},
	{"matching", 2, func(r *rand.Rand, n int) matroid.Matroid {
		return both(randomPartition(r, n, n/3, 1), randomPartition(r, n, n/3, 1))
	}},
	{"two partitions", 6, func(r *rand.Rand, n int) matroid.Matroid {
		return both(randomPartition(r, n, 4, 2), randomPartition(r, n, 4, 2))
	}},
	{"two conflicts", 2, func(r *rand.Rand, n int) matroid.Matroid {
		e := r.Perm(n)
		return constraint{n, func(set []int) bool {
			return !slices.Contains(set, e[0]) || !slices.Contains(set, e[1]) && !slices.Contains(set, e[2])
		}}
	}},
	{"prerequisite", 2, func(r *rand.Rand, n int) matroid.Matroid {
		e := r.Perm(n)
		return constraint{n, func(set []int) bool { return !slices.Contains(set, e[0]) || slices.Contains(set, e[1]) }}
	}},
	{"none or three", 3, func(_ *rand.Rand, n int) matroid.Matroid {
		return constraint{n, func(set []int) bool { return len(set) == 0 || len(set) == 3 }}
	}},
	{"exactly three", 0, func(_ *rand.Rand, n int) matroid.Matroid {
		return constraint{n, func(set []int) bool { return len(set) == 3 }}
	}},
	{"first free worker", 4, func(r *rand.Rand, n int) matroid.Matroid {
		first, second := randomInts(r, n, 0, n/3), randomInts(r, n, 0, n/3)
		return constraint{n, func(set []int) bool {
			busy := make([]bool, n)
			for _, task := range set {
				worker := first[task]
				if busy[worker] {
					worker = second[task]
				}
				if busy[worker] {
					return false
				}
				busy[worker] = true
			}
			return true
		}}
	}},
}

func TestImpostorsGetATrueAndSmallCounterexample(t *testing.T) {
	for _, impostor := range impostors {
		for _, n := range []int{14, 200} {
			t.Run(fmt.Sprint(impostor.name, "/", n), func(t *testing.T) {
				m := impostor.draw(rand.New(rand.NewPCG(1, 1)), n)
				err := matroidtest.Check(m)
				if err == nil {
					t.Fatal("it passed")
				}
				if largest := confirm(t, m, err); impostor.largest > 0 && largest > impostor.largest {
					t.Errorf("a set of %d elements in: %v", largest, err)
				}
			})
		}
	}
}

// BenchmarkSearch reports the share of large impostors that are found out, and the largest set in a counterexample.
func BenchmarkSearch(b *testing.B) {
	for _, impostor := range impostors {
		for _, n := range []int{200, 2000} {
			b.Run(fmt.Sprint(impostor.name, "/", n), func(b *testing.B) {
				r, found, largest := rand.New(rand.NewPCG(2, 2)), 0, 0
				for b.Loop() {
					m := impostor.draw(r, n)
					if err := matroidtest.Check(m); err != nil {
						found, largest = found+1, max(largest, confirm(b, m, err))
					}
				}
				b.ReportMetric(float64(found)/float64(b.N), "found")
				b.ReportMetric(float64(largest), "largest-set")
			})
		}
	}
}

// There are 68 matroids on four labelled elements.
func TestExactlyTheMatroidsPassAmongAllFamilies(t *testing.T) {
	passed := 0
	for family := range 1 << 16 {
		m := constraint{4, func(set []int) bool {
			mask := 0
			for _, e := range set {
				mask |= 1 << e
			}
			return family>>mask&1 == 1
		}}
		if err := matroidtest.Check(m); err == nil {
			passed++
		} else {
			confirm(t, m, err)
		}
	}
	if passed != 68 {
		t.Errorf("%d families passed", passed)
	}
}

// Small faults in a matroid take the search down all its paths, and none may end in a false accusation.
func TestTheSearchSaysOnlyWhatIsTrue(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 3))
		base, marks, rarity := randomPartition(r, 20, 4, 2), randomInts(r, 20, 1, 1<<20), 5+r.IntN(200)
		m := constraint{20, func(set []int) bool {
			sum := 1
			for _, e := range set {
				sum += marks[e]
			}
			return base.Independent(set) != (sum%rarity == 0 && (seed%2 == 0 || base.Independent(set)))
		}}
		err := matroidtest.Check(m)
		if err == nil {
			t.Fatalf("seed %d passed", seed)
		}
		confirm(t, m, err)
	}
}

func TestAnUnreliableTestIsNamed(t *testing.T) {
	for _, n := range []int{8, 300} {
		r, calls, used := rand.New(rand.NewPCG(1, 1)), 0, 0
		var last []int
		lastAnswer := true
		for _, c := range []struct {
			says   string
			allows func(set []int) bool
		}{
			{`^Independent\(\[\d+ \d+\]\) changes its argument`, func(set []int) bool { slices.Sort(set); return len(set) <= 3 }},
			{`^Independent\(\[\]\) panics: .*index out of range`, func(set []int) bool { return set[0] >= 0 }},
			{`^Independent\(\[7\]\) panics: seven`, func(set []int) bool {
				if slices.Contains(set, 7) {
					panic("seven")
				}
				return true
			}},
			{`^Independent\(\[\d+ \d+\]\) is .* order must not`, slices.IsSorted[[]int]},
			{"sometimes true", func(set []int) bool { return len(set) < 3+r.IntN(2) }},
			{"sometimes true", func(set []int) bool { used += len(set); return len(set) == 0 || used <= 50 }},
			{"sometimes true", func(set []int) bool { calls++; return len(set) <= 3 || calls < 900 }},
			{"keep its argument", func(set []int) bool {
				if !slices.Equal(set, last) {
					last, lastAnswer = set, !slices.Contains(set, 5)
				}
				return lastAnswer
			}},
		} {
			if err := matroidtest.Check(constraint{n, c.allows}); !regexp.MustCompile(c.says).MatchString(fmt.Sprint(err)) {
				t.Errorf("of %d elements: got %v, want %s", n, err, c.says)
			}
		}
	}
}

// flawed is a matroid with all the optional methods, and the named bug in one of them.
type flawed struct {
	matroid.Matroid
	bug string
}

func (f flawed) Greedy(order []int) []int {
	switch f.bug {
	case "sorts its result":
		return slices.Sorted(slices.Values(matroid.Greedy(f.Matroid, order)))
	case "filters in place":
		return append(order[:0], matroid.Greedy(f.Matroid, order)...)
	}
	return matroid.Greedy(f.Matroid, order)
}

func (f flawed) Swaps(basis []int) []matroid.Block {
	blocks := matroid.Swaps(f.Matroid, basis)
	switch b := blocks; f.bug {
	case "omits a block":
		return b[1:]
	case "repeats a block":
		return append(b, b[0])
	case "adds an empty block":
		return append(b, matroid.Block{})
	case "lists a chosen element":
		b[0].Outside = append(b[0].Outside, basis[0])
	case "shuffles":
		rand.Shuffle(len(b), func(i, j int) { b[i], b[j] = b[j], b[i] })
	case "panics":
		panic("oh")
	}
	return blocks
}

func (f flawed) Restrict(keep []int) matroid.Matroid {
	switch f.bug {
	case "renumbers":
		keep = slices.Sorted(slices.Values(keep))
	case "keeps everything":
		return f
	case "keeps its argument":
		return constraint{len(keep), func(set []int) bool { return matroid.Restrict(f.Matroid, keep).Independent(set) }}
	case "restricts to a flawed one":
		return flawed{matroid.Restrict(f.Matroid, keep), "sorts its result"}
	}
	return matroid.Restrict(f.Matroid, keep)
}

func (f flawed) Contract(fixed, keep []int) matroid.Matroid {
	if f.bug == "forgets what is fixed" {
		fixed = nil
	}
	return f.Matroid.(matroid.Contractor).Contract(fixed, keep)
}

func TestOptionalMethodsMustAgreeWithIndependent(t *testing.T) {
	for _, n := range []int{12, 100} {
		m := randomPartition(rand.New(rand.NewPCG(1, 1)), n, n/4, 1)
		for bug, says := range map[string]string{
			"none":                      `^<nil>$`,
			"sorts its result":          `^Greedy\(\[\d+ \d+\]\) is .*, but Independent gives`,
			"filters in place":          `^Greedy\(\[\d+ \d+ \d+\]\) changes its argument`,
			"omits a block":             `^Swaps.* lets \d+ replace \[\], but Independent gives \[\d+\]`,
			"repeats a block":           `^Swaps.* two blocks`,
			"adds an empty block":       `^Swaps.* empty side`,
			"lists a chosen element":    `^Swaps.* no element outside the basis`,
			"shuffles":                  `^Swaps.* differs from one call`,
			"panics":                    `^Swaps.* panics: oh`,
			"renumbers":                 `^Restrict\(\[\d+ \d+ \d+\]\)\.Independent`,
			"keeps everything":          `^Restrict\(\[\]\)\.Size\(\) is \d+, not 0`,
			"keeps its argument":        `^Restrict\(\[\d+ \d+\]\)\.Independent`,
			"restricts to a flawed one": `^Restrict\(.*\)\.Greedy\(\[\d+ \d+\]\)`,
			"forgets what is fixed":     `^Contract\(\[\d+\], \[\d+\]\)\.Independent\(\[0\]\) is true`,
		} {
			if err := matroidtest.Check(flawed{m, bug}); !regexp.MustCompile(says).MatchString(fmt.Sprint(err)) {
				t.Errorf("of %d elements, %s: got %v, want %s", n, bug, err, says)
			}
		}
	}
}

// conflict allows any three elements, but not one of them with either of the next two.
type conflict struct{ size, element int }

func (c conflict) Size() int { return c.size }

func (c conflict) Independent(set []int) bool {
	return len(set) <= 3 && (!slices.Contains(set, c.element) || !slices.Contains(set, c.element+1) && !slices.Contains(set, c.element+2))
}

func TestOneConflictAmongManyElementsIsFound(t *testing.T) {
	for _, c := range []conflict{{17, 0}, {17, 14}, {40, 20}, {300, 297}} {
		if matroidtest.Check(c) == nil {
			t.Errorf("%+v passed", c)
		}
	}
}
