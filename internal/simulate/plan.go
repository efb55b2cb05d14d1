package simulate

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/solver"
)

// Plan is what an experiment is likely to cost, and what would make it cheaper or sooner.
type Plan struct {
	Name string `json:"name"`
	Pace Pace   `json:"pace"`
	// Tie names two arms that keep an exact goal from ever being met.
	Tie []string `json:"tie,omitempty"`
	// Cost is that of the spec as written. It is nil if there is a tie and no budget.
	Cost *Result `json:"cost"`
	// WithoutControl is the cost if the spec named no control.
	WithoutControl *Result `json:"without_control,omitempty"`
	// Goals has the spec under each goal, if it is best-effort or its budget is unlikely to reach a proof. Worth is as in Report.
	Goals []GoalOption `json:"goals,omitempty"`
	Worth float64      `json:"worth,omitempty"`
	// Arms lists those that take the most samples, the dearest first.
	Arms []CostlyArm `json:"costly_arms"`
	// Epsilons lists looser goals.
	Epsilons []EpsilonOption `json:"epsilons"`
	// Rounds lists settings of the rounds, starting with the spec's own.
	Rounds []RoundsOption `json:"rounds"`

	bestEffort bool
}

// CostlyArm is an arm's part of the cost, and the opponent that is hardest to tell from it.
type CostlyArm struct {
	ID       string  `json:"id"`
	Samples  float64 `json:"mean_samples"`
	Share    float64 `json:"share"`
	Opponent string  `json:"opponent"`
	Gap      float64 `json:"gap"`
}

// EpsilonOption is the cost of the spec with another epsilon.
type EpsilonOption struct {
	Epsilon float64 `json:"epsilon"`
	Result
}

// RoundsOption is the cost of the spec with other rounds.
type RoundsOption struct {
	Settings api.Rounds `json:"settings"`
	// Soonest marks the cheapest of the options that finish about as soon as any, and are certified about as often.
	Soonest bool `json:"soonest"`
	Result
}

// Plan simulates the spec and its variants. They all use the same seeds.
func (t *truth) Plan(ctx context.Context, options Options) (*Plan, error) {
	if t.Method() == api.Split && !options.Pace.Limited() {
		options.Pace = Pace{} // A split takes all the units that come during a delay, so a delay alone says nothing.
	}
	plan := &Plan{
		Name: t.spec.Name, Pace: options.Pace, Tie: t.Tie(), Worth: t.Worth(), bestEffort: t.bestEffort(),
		Arms: []CostlyArm{}, Epsilons: []EpsilonOption{}, Rounds: []RoundsOption{},
	}
	if plan.Tie == nil || t.spec.Budget > 0 {
		cost, err := t.run(ctx, "as written", t.Method(), options)
		if err != nil {
			return nil, err
		}
		plan.Cost, plan.Arms = &cost, t.costlyArms(cost)
		if plan.WithoutControl, err = t.withoutControl(ctx, options); err != nil {
			return nil, err
		}
		if plan.Goals, err = t.goalOptions(ctx, cost, options); err != nil {
			return nil, err
		}
		if t.Method() == string(solver.Adaptive) && cost.MeanSamples > 0 {
			if plan.Rounds, err = t.roundsOptions(ctx, cost, options); err != nil {
				return nil, err
			}
		}
	}
	for _, epsilon := range t.looserEpsilons() {
		looser := t.variant(func(s *api.Spec) {
			if s.Epsilon = epsilon; solver.Goal(s.Goal) == solver.Exact {
				s.Goal = string(solver.PAC)
			}
			if solver.Algorithm(s.Algorithm) == solver.ExactExpGap {
				s.Algorithm = string(paperAlgorithm(solver.Goal(s.Goal)))
			}
		})
		cost, err := looser.run(ctx, fmt.Sprint("epsilon ", epsilon), looser.Method(), options)
		if err != nil {
			return nil, err
		}
		plan.Epsilons = append(plan.Epsilons, EpsilonOption{epsilon, cost})
	}
	return plan, nil
}

// variant is the same world under a changed goal or pace.
func (t *truth) variant(change func(*api.Spec)) *truth {
	other, s := *t, *t.spec
	change(&s)
	other.spec = &s
	return &other
}

func (t *truth) costlyArms(cost Result) []CostlyArm {
	const listed = 6
	arms := []CostlyArm{}
	closest := t.closestSwaps()
	for arm, samples := range cost.byArm {
		if s, contested := closest[arm]; contested && samples > 0 {
			arms = append(arms, CostlyArm{
				ID: t.spec.Arms[arm].ID, Samples: samples, Share: samples / cost.MeanSamples,
				Opponent: t.spec.Arms[s.chosen+s.rival-arm].ID, Gap: significant(t.lead(s)*t.width, 10),
			})
		}
	}
	slices.SortStableFunc(arms, func(a, b CostlyArm) int { return cmp.Or(cmp.Compare(b.Samples, a.Samples), cmp.Compare(a.Gap, b.Gap)) })
	return arms[:min(listed, len(arms))]
}

// looserEpsilons are multiples of the spec's epsilon, or if that is tiny or absent, lie around the smallest gap.
func (t *truth) looserEpsilons() []float64 {
	closest := t.closestSwaps()
	if len(closest) == 0 || t.bestEffort() {
		return nil
	}
	smallest := math.Inf(1)
	for _, s := range closest {
		if t.lead(s) > tie {
			smallest = min(smallest, t.lead(s))
		}
	}
	if math.IsInf(smallest, 1) { // All are tied, so only the size of the means suggests a scale.
		smallest = max(0.001, slices.Max(t.means)/10)
	}
	first := max(1.5*t.epsilon(), smallest/2)
	var epsilons []float64
	for _, epsilon := range []float64{first, 2 * first, 4 * first} {
		if epsilon < 0.9 {
			epsilons = append(epsilons, significant(epsilon*t.width, 2))
		}
	}
	return epsilons
}

// roundsOptions tries the smallest rounds, and sizes that give about 30, 10 and 5 looks. Where outcomes
// are delayed, it tries each with more rounds in flight, until units no longer wait or it gains no time.
func (t *truth) roundsOptions(ctx context.Context, written Result, options Options) ([]RoundsOption, error) {
	const rarelyIdle, mostInFlight = 0.02, 16
	own := t.spec.Rounds
	own.InFlight = max(1, own.InFlight)
	list := []RoundsOption{{Settings: own, Result: written}}
	try := func(settings api.Rounds) (Result, error) {
		if settings == own {
			return written, nil
		}
		label := fmt.Sprintf("min_size %d, in_flight %d", settings.MinSize, settings.InFlight)
		cost, err := t.variant(func(s *api.Spec) { s.Rounds = settings }).run(ctx, label, t.Method(), options)
		list = append(list, RoundsOption{Settings: settings, Result: cost})
		return cost, err
	}
	var finest Result
	for _, looks := range []float64{0, 30, 10, 5} {
		settings := api.Rounds{InFlight: 1}
		if looks > 0 {
			if finest.MeanRounds < looks {
				continue
			}
			settings.MinSize = int64(significant(finest.laneSamples/(looks-0.5), 2))
		}
		for days := math.Inf(1); settings.InFlight <= mostInFlight; settings.InFlight *= 2 {
			cost, err := try(settings)
			if err != nil {
				return nil, err
			}
			if looks == 0 && settings.InFlight == 1 {
				finest = cost
			}
			if options.Pace.Delay == 0 || cost.Idle < rarelyIdle || cost.MeanDays > days {
				break
			}
			days = cost.MeanDays
		}
	}
	if options.Pace.Timed() {
		markSoonest(list, t.bestEffort())
	}
	return list, nil
}

// markSoonest passes over options that finish sooner only by running out of budget, or by less than the noise.
// Where the pick is what counts, it passes over those that lose clearly more instead.
func markSoonest(options []RoundsOption, byLoss bool) {
	const margin = 0.03
	fewest := slices.MinFunc(options, func(a, b RoundsOption) int { return a.Undecided - b.Undecided })
	eligible := func(o RoundsOption) bool { return float64(o.Undecided-fewest.Undecided) <= margin*float64(o.Runs) }
	if byLoss {
		least := slices.MinFunc(options, func(a, b RoundsOption) int { return cmp.Compare(a.MeanLoss, b.MeanLoss) })
		eligible = func(o RoundsOption) bool {
			return o.MeanLoss-least.MeanLoss <= 2*math.Hypot(o.LossError, least.LossError)
		}
	}
	soonest := math.Inf(1)
	for _, o := range options {
		if eligible(o) {
			soonest = min(soonest, o.MeanDays)
		}
	}
	var best *RoundsOption
	for i, o := range options {
		if eligible(o) && o.MeanDays <= soonest*(1+margin) && (best == nil || o.MeanServed < best.MeanServed) {
			best = &options[i]
		}
	}
	best.Soonest = true
}

func significant(x float64, digits int) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', digits, 64), 64)
	return rounded
}
