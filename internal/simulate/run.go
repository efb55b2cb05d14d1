package simulate

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/stat"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

// The methods that exist only for comparison. Any solver.Algorithm is a method too, and so is api.Split.
const (
	EvenSplit = "even-split"
	CLUCB     = "clucb"
)

const (
	// MaxRuns is the most runs of one simulation.
	MaxRuns = 1_000_000
	// sampleLimit ends a run that has no budget and would go on for ever.
	sampleLimit = 1e15
)

// Options say how to repeat an experiment.
type Options struct {
	Runs int
	// Seed fixes every run, whatever the number of cores.
	Seed uint64
	Pace Pace
	// Progress, if set, hears of each finished run, one at a time.
	Progress func(label string, done int)
}

// Result sums up the runs of one method. Rounds are those of the lane that took most.
type Result struct {
	Algorithm string `json:"algorithm"`
	Runs      int    `json:"runs"`
	// Wrong counts the runs that certified an answer which misses the goal, or drops a control for a worse arm.
	Wrong     int `json:"wrong"`
	Undecided int `json:"undecided"`
	// Kept counts the runs whose answer or best guess holds every control.
	Kept int `json:"kept,omitempty"`

	MeanSamples   float64 `json:"mean_samples"`
	MedianSamples float64 `json:"median_samples"`
	P90Samples    float64 `json:"p90_samples"`
	// MeanServed adds the units that were started for rounds still in flight at the end.
	MeanServed float64 `json:"mean_served"`
	P90Served  float64 `json:"p90_served"`
	MeanRounds float64 `json:"mean_rounds"`
	// UndecidedTolerance is the median tolerance at which the undecided runs ended.
	UndecidedTolerance float64 `json:"undecided_tolerance,omitempty"`
	// MeanLoss is what the answer or best guess gives up against the best set, in the reward's units, and LossError
	// is its standard error. They are set only under a budget.
	MeanLoss  float64 `json:"mean_loss,omitempty"`
	LossError float64 `json:"loss_error,omitempty"`

	MeanDays float64 `json:"mean_days,omitempty"`
	P90Days  float64 `json:"p90_days,omitempty"`
	// Idle is the share of the time in which units came and no round was open to take them.
	Idle float64 `json:"idle,omitempty"`

	byArm       []float64
	laneSamples float64
}

// Method is the spec's own way to sample.
func (t *truth) Method() string {
	switch t.spec.Sampling {
	case api.Passive:
		return EvenSplit
	case api.Split:
		return api.Split
	}
	return t.spec.Algorithm
}

// Rivals lists the methods worth comparing: adaptive, the two baselines, the paper's algorithm for the goal,
// and the spec's own.
func (t *truth) Rivals() []string {
	methods := []string{string(solver.Adaptive), EvenSplit, CLUCB, string(paperAlgorithm(solver.Goal(t.spec.Goal)))}
	if t.bestEffort() { // The others aim only at a proof.
		methods = methods[:2]
	}
	if !slices.Contains(methods, t.Method()) {
		methods = append(methods, t.Method())
	}
	return methods
}

func paperAlgorithm(goal solver.Goal) solver.Algorithm {
	switch goal {
	case solver.PAC:
		return solver.PACSamplePrune
	case solver.Average:
		return solver.AvgPACRecurElim
	}
	return solver.ExactExpGap
}

// config adapts the spec's settings to a method.
func (t *truth) config(method string) solver.Config {
	config := t.spec.SolverConfig()
	config.Algorithm, config.Passive, config.Split = solver.Algorithm(method), false, method == api.Split
	if config.Budget == 0 || config.Budget > sampleLimit {
		config.Budget = sampleLimit
	}
	switch method {
	case api.Split:
		config.Algorithm, config.InFlight = solver.Adaptive, 0
	case EvenSplit, CLUCB, string(solver.Adaptive):
		config.Algorithm = solver.Adaptive
	default:
		config.MinRoundSize, config.Growth, config.InFlight, config.Controls = 0, 0, 0, nil
	}
	return config
}

// Check reports what is wrong with simulating a method under these options.
func (t *truth) Check(method string, options Options) error {
	if options.Runs < 1 || options.Runs > MaxRuns {
		return fmt.Errorf("runs: must be from 1 to %d", MaxRuns)
	}
	if _, err := solver.New(t.matroid, t.config(method)); err != nil {
		return err
	}
	return options.Pace.check(t.spec)
}

// Run repeats the experiment on all cores.
func (t *truth) Run(ctx context.Context, method string, options Options) (Result, error) {
	return t.run(ctx, method, method, options)
}

func (t *truth) run(ctx context.Context, label, method string, options Options) (Result, error) {
	outcomes := make([]outcome, options.Runs)
	byArm := make([]float64, len(t.means))
	var mutex sync.Mutex
	finished := 0
	tasks, running := errgroup.WithContext(ctx)
	tasks.SetLimit(runtime.GOMAXPROCS(0))
	seeds := rand.NewPCG(options.Seed, 0)
	for i := 0; i < options.Runs && running.Err() == nil; i++ {
		seed := seeds.Uint64()
		tasks.Go(func() error {
			o, err := t.runOnce(running, method, seed, options.Pace)
			if err != nil {
				return fmt.Errorf("run %d of %s: %w", i+1, method, err)
			}
			mutex.Lock()
			defer mutex.Unlock()
			for arm, count := range o.byArm {
				byArm[arm] += float64(count)
			}
			o.byArm = nil
			outcomes[i] = o
			if finished++; options.Progress != nil {
				options.Progress(label, finished)
			}
			return nil
		})
	}
	err := tasks.Wait()
	if ctx.Err() != nil {
		return Result{}, ctx.Err()
	}
	if err != nil {
		return Result{}, err
	}
	return summarize(method, outcomes, byArm), nil
}

func (t *truth) runOnce(ctx context.Context, method string, seed uint64, pace Pace) (outcome, error) {
	w, config := t.Fork(seed), t.config(method)
	config.Seed = seed
	switch method {
	case EvenSplit:
		return evenSplit(ctx, w, config, pace)
	case api.Split:
		return followSplit(ctx, w, config, pace)
	case CLUCB:
		return clucb(ctx, w, config)
	}
	return drive(ctx, w, config, pace)
}

func summarize(method string, outcomes []outcome, byArm []float64) Result {
	r := Result{Algorithm: method, Runs: len(outcomes), byArm: byArm}
	var samples, served, rounds, days, idle, laneSamples, tolerances []float64
	for _, o := range outcomes {
		samples, served = append(samples, float64(o.samples)), append(served, o.served)
		rounds, laneSamples = append(rounds, float64(o.rounds)), append(laneSamples, float64(o.laneSamples))
		days, idle = append(days, o.days), append(idle, o.idle)
		if o.wrong {
			r.Wrong++
		}
		if o.kept {
			r.Kept++
		}
		if !o.done {
			tolerances = append(tolerances, o.tolerance)
		}
	}
	r.MeanSamples, r.MedianSamples, r.P90Samples = stat.Mean(samples, nil), quantile(0.5, samples), quantile(0.9, samples)
	r.MeanServed, r.P90Served = stat.Mean(served, nil), quantile(0.9, served)
	r.MeanRounds, r.laneSamples = stat.Mean(rounds, nil), stat.Mean(laneSamples, nil)
	r.MeanDays, r.P90Days, r.Idle = stat.Mean(days, nil), quantile(0.9, days), stat.Mean(idle, nil)
	if r.Undecided = len(tolerances); r.Undecided > 0 {
		r.UndecidedTolerance = quantile(0.5, tolerances)
	}
	r.MeanLoss, r.LossError = meanLoss(outcomes)
	for arm := range byArm {
		byArm[arm] /= float64(r.Runs)
	}
	return r
}

func quantile(p float64, values []float64) float64 {
	return stat.Quantile(p, stat.Empirical, slices.Sorted(slices.Values(values)), nil)
}
