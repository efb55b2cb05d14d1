package platform

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/solver"
)

const (
	lostShare = 0.04
	// Patients are lost only in the first lossyWaves, since each such wave waits out a real deadline.
	lossyWaves = 4
	// largestCohort is the most patients who are assigned one by one. A larger round gets totals.
	largestCohort = 1000
	// sites is how many patients are being assigned at once.
	sites = 64
)

// planCohorts writes down who is to be enrolled next: one cohort for each group and open round.
func (r *run) planCohorts(requests []pipeline.Request) error {
	type key struct {
		group string
		round int
	}
	cohorts := map[key][]pipeline.Request{}
	for _, request := range requests {
		k := key{r.group(request), request.Round}
		request.Count = request.Remaining
		cohorts[k] = append(cohorts[k], request)
	}
	for _, k := range slices.SortedFunc(maps.Keys(cohorts), func(a, b key) int {
		return cmp.Or(cmp.Compare(a.group, b.group), cmp.Compare(a.round, b.round))
	}) {
		r.book.Cohorts = append(r.book.Cohorts, cohorts[k])
	}
	r.book.Waves++
	return r.book.save()
}

func (r *run) group(request pipeline.Request) string {
	return split.PoolOf(r.spec, r.spec.Arms[r.arms[request.Arm]])
}

// enrolPending serves the cohorts in the notebook. Serving one twice does no harm.
func (r *run) enrolPending(ctx context.Context) error {
	for len(r.book.Cohorts) > 0 {
		cohort := r.book.Cohorts[0]
		var size int64
		for _, request := range cohort {
			size += request.Count
		}
		messages, err := r.treat(ctx, cohort, size)
		if err != nil {
			return err
		}
		if err := r.send(ctx, messages); err != nil {
			return err
		}
		r.book.Cohorts, r.book.Enrolled = r.book.Cohorts[1:], r.book.Enrolled+size
		if err := r.book.save(); err != nil {
			return err
		}
	}
	return nil
}

// treat assigns a whole cohort, and only then returns its outcomes.
func (r *run) treat(ctx context.Context, cohort []pipeline.Request, size int64) ([]message, error) {
	first := r.book.Enrolled
	if size > largestCohort {
		var totals []message
		for i, request := range cohort {
			totals = append(totals, r.total(request, r.subseed(first, int64(i)), first))
		}
		return totals, nil
	}
	assignments := make([]pipeline.Assignment, size)
	var enrolment errgroup.Group
	enrolment.SetLimit(sites)
	for i := range size {
		enrolment.Go(func() (err error) {
			assignments[i], err = r.service.Assign(ctx, r.spec.Name, patient(first+i), r.group(cohort[0]))
			return err
		})
	}
	if err := enrolment.Wait(); err != nil {
		return nil, err
	}
	return r.outcomes(first, assignments), nil
}

func patient(n int64) string { return fmt.Sprintf("p-%05d", n+1) }

// outcomes draws by a patient's rank on their arm. Who gets which arm is the service's secret, and differs from run to run.
func (r *run) outcomes(first int64, assignments []pipeline.Assignment) []message {
	var outcomes []message
	ranks := map[int]int64{}
	for i, assignment := range assignments {
		if !assignment.Counted {
			continue
		}
		arm := r.arms[*assignment.Arm]
		ranks[arm]++
		rng := r.random(first, int64(arm), ranks[arm])
		outcome := message{Experiment: r.spec.Name, ID: patient(first + int64(i)), Reward: new(r.reward(rng, arm, first))}
		if r.spec.Missing != nil && r.book.Waves <= lossyWaves && rng.Float64() < lostShare {
			continue
		}
		outcomes = append(outcomes, outcome)
	}
	if first > 0 || len(outcomes) < 2 || r.spec.Algorithm != string(solver.Adaptive) {
		return outcomes
	}
	// A site enters the first outcome of all wrongly, and corrects it at once.
	slip := outcomes[0]
	slip.Reward = new(r.spec.Reward.Min)
	if *outcomes[0].Reward == *slip.Reward {
		slip.Reward = new(r.spec.Reward.Max)
	}
	outcomes[0].Revision = 1
	return slices.Insert(outcomes, 0, slip)
}
