package simulate

import (
	"context"
	"errors"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/bestbasis/bestbasis/internal/specfile"
	"github.com/bestbasis/bestbasis/solver"
)

var spread = []float64{0.7, 0.6, 0.45, 0.2, 0.1, 0.1}

func resultOf(t *testing.T, w *World, method string, options Options) Result {
	t.Helper()
	result, err := w.Run(t.Context(), method, options)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestEveryMethodIsRightAndAdaptiveIsCheapest(t *testing.T) {
	for _, c := range [][2]string{
		{"", ""}, {"epsilon: 0.03", ""}, {"goal: average\nepsilon: 0.03", ""},
		{"reward: {kind: bounded, min: -1, max: 2, direction: minimize}\nepsilon: 0.05", "sd: 0.2"},
	} {
		w := worldOf(t, topK(t, 2, spread, c[0], c[1]))
		report, err := w.Report(t.Context(), "adaptive", w.Rivals(), Options{Runs: 10})
		if err != nil || len(report.Compare) != 4 {
			t.Fatalf("%q: %v, %+v", c, err, report)
		}
		if report.Floor != nil && report.MeanSamples < *report.Floor {
			t.Errorf("%q: %v samples beat the floor of %v", c, report.MeanSamples, *report.Floor)
		}
		for _, r := range report.Compare {
			if r.Wrong+r.Undecided > 0 || r.MeanSamples < report.MeanSamples || r.MeanServed != r.MeanSamples || r.MeanRounds < 1 {
				t.Errorf("%q: %+v, against %v samples of adaptive", c, r, report.MeanSamples)
			}
		}
	}
}

func TestWrongAnswersAreCounted(t *testing.T) {
	w := worldOf(t, topK(t, 2, spread, "", ""))
	slices.Reverse(w.merits)
	w.best = []int{4, 5}
	for _, method := range w.Rivals() {
		if r := resultOf(t, w, method, Options{Runs: 3}); r.Wrong != 3 {
			t.Errorf("judged by other means, %s was wrong %d times in 3", method, r.Wrong)
		}
	}
}

func TestNoMethodExceedsTheBudget(t *testing.T) {
	w := worldOf(t, topK(t, 1, []float64{0.5, 0.5, 0.1}, "budget: 5000\nrounds: {in_flight: 3}", ""))
	for _, method := range w.Rivals() {
		if r := resultOf(t, w, method, Options{Runs: 1}); r.Undecided != 1 || r.MeanServed > 5000 || r.UndecidedTolerance <= 0 {
			t.Errorf("%+v", r)
		}
	}
}

func TestATieWithoutABudgetStillEnds(t *testing.T) {
	w := worldOf(t, topK(t, 1, []float64{0.5, 0.5}, "delta: 0.001", ""))
	for _, method := range w.Rivals() {
		if r := resultOf(t, w, method, Options{Runs: 1}); r.Undecided != 1 {
			t.Errorf("%+v", r)
		}
	}
}

func TestResultsDependOnTheSeedAndNotOnTheCores(t *testing.T) {
	w := worldOf(t, topK(t, 2, spread, "rounds: {in_flight: 2}", ""))
	options := Options{Runs: 12, Seed: 5, Pace: Pace{Traffic: 30, Delay: 2}}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	parallel := resultOf(t, w, "adaptive", options)
	runtime.GOMAXPROCS(1)
	if serial := resultOf(t, w, "adaptive", options); !reflect.DeepEqual(serial, parallel) {
		t.Errorf("one core gave %+v, and four gave %+v", serial, parallel)
	}
	if options.Seed++; resultOf(t, w, "adaptive", options).MeanSamples == parallel.MeanSamples {
		t.Error("another seed gave the same samples")
	}
}

func TestARunStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	options := Options{Runs: 10_000, Progress: func(string, int) { cancel() }}
	if _, err := worldOf(t, topK(t, 2, spread, "", "")).Run(ctx, "adaptive", options); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestTimeIsServingPlusOneDelayARound(t *testing.T) {
	pace := Pace{Traffic: 20, Delay: 3}
	r := resultOf(t, worldOf(t, topK(t, 2, spread, "", "")), "adaptive", Options{Runs: 5, Pace: pace})
	near(t, "the days", r.MeanDays, r.MeanSamples/pace.Traffic+r.MeanRounds*pace.Delay, 1e-6)

	// With enough in flight, only the last outcomes are waited for, and units keep starting meanwhile.
	ahead := worldOf(t, topK(t, 2, spread, "rounds: {min_size: 100, in_flight: 3}", ""))
	r = resultOf(t, ahead, "adaptive", Options{Runs: 5, Pace: pace})
	near(t, "the days", r.MeanDays, r.MeanSamples/pace.Traffic+pace.Delay, 1e-6)
	near(t, "the units started in vain", r.MeanServed-r.MeanSamples, pace.Traffic*pace.Delay, 1e-6)
	near(t, "the idle share", r.Idle, 0, 1e-9)
}

func TestAPlanFindsTheCostAndWaysToCutIt(t *testing.T) {
	plan, err := worldOf(t, topK(t, 2, spread, "", "")).Plan(t.Context(), Options{Runs: 20, Pace: Pace{Traffic: 5, Delay: 30}})
	if err != nil {
		t.Fatal(err)
	}
	if dearest := plan.Arms[0]; dearest.ID+dearest.Opponent != "bc" && dearest.ID+dearest.Opponent != "cb" || dearest.Gap != 0.15 {
		t.Errorf("the dearest arm is %+v", dearest)
	}
	samples := plan.Cost.MeanSamples
	for _, option := range plan.Epsilons {
		if option.MeanSamples >= samples {
			t.Errorf("epsilon %v saves nothing", option.Epsilon)
		}
		samples = option.MeanSamples
	}
	soonest := plan.Rounds[slices.IndexFunc(plan.Rounds, func(o RoundsOption) bool { return o.Soonest })]
	if soonest.MeanDays > plan.Cost.MeanDays/2 || soonest.Settings.InFlight < 2 {
		t.Errorf("the soonest option is %+v, against %v days as written", soonest, plan.Cost.MeanDays)
	}
	if !slices.ContainsFunc(plan.Rounds, func(o RoundsOption) bool { return o.MeanRounds > 7 && o.MeanRounds < 14 && o.Idle < 0.02 }) {
		t.Errorf("no option has about ten looks and steady enrolment: %+v", plan.Rounds)
	}
}

func TestRunningOutOfBudgetIsNotFinishingSooner(t *testing.T) {
	options := []RoundsOption{
		{Result: Result{Runs: 100, MeanDays: 100, MeanServed: 900}},
		{Result: Result{Runs: 100, MeanDays: 102, MeanServed: 700}},
		{Result: Result{Runs: 100, MeanDays: 50, MeanServed: 600, Undecided: 40}},
	}
	if markSoonest(options, false); options[0].Soonest || !options[1].Soonest || options[2].Soonest {
		t.Errorf("%+v", options)
	}
}

func TestThePapersAlgorithmsSolveTheDocumentedInstances(t *testing.T) {
	paths, err := filepath.Glob("../../docs/instances/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatal("no instances: ", err)
	}
	for _, path := range paths {
		s, err := specfile.Load(path)
		if err != nil {
			t.Fatal(err)
		}
		if r := resultOf(t, worldOf(t, s), string(paperAlgorithm(solver.Goal(s.Goal))), Options{Runs: 3}); r.Wrong+r.Undecided > 0 {
			t.Errorf("%s: %+v", path, r)
		}
	}
}
