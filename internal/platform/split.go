package platform

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/solver"
)

// leastPerArm sets the smallest batch under a split. Each takes two ticks of a real clock, so batches grow quickly.
const leastPerArm = 25

// drawsItself is false under a split if the service must assign the units.
func (p *Platform) drawsItself() bool { return p.spec.Attribution != nil || p.spec.Reward.Immediate }

// follow adds units to a stream, from each pool in turn and each drawn by its pool's weights. The batch fixes their ids and draws.
func (p *Platform) follow(stream []message, pools []api.Pool, batch, count int64, at moment) ([]message, error) {
	pools = slices.DeleteFunc(slices.Clone(pools), func(pool api.Pool) bool { return len(pool.Weights) == 0 })
	for i, pool := range pools {
		ids := slices.Sorted(maps.Keys(pool.Weights))
		for _, id := range ids {
			if _, known := p.arms[id]; !known {
				return nil, fmt.Errorf("the split names the arm %q, which the spec lacks", id)
			}
		}
		first := p.arms[ids[0]]
		rng := p.random(batch, int64(first))
		for n := int64(i); n < count; n += int64(len(pools)) {
			drawn := 0
			for left := rng.Float64() - pool.Weights[ids[0]]; left >= 0 && drawn < len(ids)-1; left -= pool.Weights[ids[drawn]] {
				drawn++
			}
			unit := message{Split: pool.Split, Arm: ids[drawn], ID: fmt.Sprintf("%d-%d-%d", batch, first, n)}
			stream = p.serveUnit(stream, rng, unit, moment{at.time.Add(time.Duration(n) * time.Microsecond), at.served})
		}
	}
	return stream, nil
}

// track is pools whose splits the service replaces together.
type track struct {
	split.Track
	first split.Generation
}

func tracksOf(s *api.Spec) ([]track, error) {
	m, err := s.Matroid()
	if err != nil {
		return nil, err
	}
	config := s.SolverConfig()
	config.Rules = solver.NewestRules
	fresh, err := solver.New(m, config)
	if err != nil {
		return nil, err
	}
	var tracks []track
	for _, t := range split.Tracks(s, fresh.(solver.Splitter)) {
		tracks = append(tracks, track{t, t.Next(fresh.(solver.Splitter), 0)})
	}
	return tracks, nil
}

func (t track) pools(message *api.SplitMessage) (pools []api.Pool) {
	for _, pool := range message.Pools {
		if slices.ContainsFunc(t.Pools, func(own split.Pool) bool { return own.Group == pool.Group }) {
			pools = append(pools, pool)
		}
	}
	return pools
}

// mark is where a track stands.
type mark struct {
	Splits []string `json:"splits"`
	Folded int64    `json:"folded"`
}

func (t track) mark(message *api.SplitMessage, st *api.Status) (m mark) {
	for _, pool := range t.pools(message) {
		m.Splits = append(m.Splits, pool.Split)
	}
	for _, pool := range t.Pools {
		for _, arm := range pool.Arms {
			m.Folded += st.Arms[arm].Count
		}
	}
	return m
}

// serveSplit sends one batch to every track.
//
// A split is replaced once it is both full and a refresh old, and the next depends on which came last. The demo leaves
// that to no clock. When a round is folded the split after it is old enough, and the first split is filled exactly.
func (r *run) serveSplit(ctx context.Context, st *api.Status) error {
	current, err := r.service.Split(ctx, r.spec.Name)
	if err != nil {
		return err
	}
	if !r.drawsItself() {
		return r.planSplitCohorts(ctx, current, st)
	}
	var stream []message
	r.book.Marks = nil
	for _, t := range r.tracks {
		pools, before := t.pools(current), t.mark(current, st)
		count := min(max(before.Folded/2, int64(leastPerArm*len(r.arms)/len(r.tracks))), int64(max(1, mostEvents/len(r.tracks))))
		if st.Requested == 0 && t.first.Size > 0 {
			count, before.Splits = t.first.Size, nil
			for i, shares := range t.first.Pools {
				if len(shares) == 0 {
					pools[i].Weights = nil
				}
			}
		}
		r.book.Marks = append(r.book.Marks, before)
		if stream, err = r.follow(stream, pools, st.Requested, count, moment{demoStart, st.Samples}); err != nil {
			return err
		}
	}
	if err := r.book.save(); err != nil {
		return err
	}
	return r.send(ctx, byArrival(stream))
}

// folding reports whether a track whose split the last batch replaced has still to fold that round.
func (r *run) folding(ctx context.Context, st *api.Status) (bool, error) {
	if len(r.book.Marks) == 0 || st.Requested == 0 || st.State != api.Running {
		return false, nil
	}
	current, err := r.service.Split(ctx, r.spec.Name)
	if err != nil {
		return false, err
	}
	for i, t := range r.tracks {
		if before, now := r.book.Marks[i], t.mark(current, st); now.Folded == before.Folded && !slices.Equal(now.Splits, before.Splits) {
			return true, nil
		}
	}
	return false, nil
}

// planSplitCohorts writes down a cohort for each pool, after a pause in which the service can replace its split.
func (r *run) planSplitCohorts(ctx context.Context, current *api.SplitMessage, st *api.Status) error {
	if err := sleep(ctx, demoRefresh); err != nil {
		return err
	}
	for _, pool := range current.Pools {
		if ids := slices.Sorted(maps.Keys(pool.Weights)); len(ids) > 0 {
			count := max(int64(leastPerArm*len(ids)), st.Samples/int64(4*len(current.Pools)))
			r.book.Cohorts = append(r.book.Cohorts, []pipeline.Request{{Arm: ids[0], Count: min(count, largestCohort)}})
		}
	}
	r.book.Waves++
	return r.book.save()
}
