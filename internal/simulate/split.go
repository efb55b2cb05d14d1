package simulate

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/solver"
)

// track is the driver's view of one of a split's tracks.
type track struct {
	split.Track
	rates []float64 // Each pool's units a day, or 0 for no limit.

	// serving has been in force since start, and is replaced at end. Its Size is 0 once the track is settled.
	serving    split.Generation
	start, end float64
	closed     []closedRound // Oldest first.
	waiting    int64

	rounds  int
	samples int64
}

// closedRound has all its units, and will have their outcomes when it is due.
type closedRound struct {
	pools [][]solver.Drawn
	units int64
	due   float64
}

// splitDriver runs a solver the way the service would under a split. Times are in days.
type splitDriver struct {
	solver solver.Splitter
	world  *World
	// A round lasts at least refresh, and is folded lag after its end.
	refresh, lag float64
	outcome
}

func followSplit(ctx context.Context, w *World, config solver.Config, pace Pace) (outcome, error) {
	s, err := solver.New(w.matroid, config)
	if err != nil {
		return outcome{}, err
	}
	splitter, ok := s.(solver.Splitter)
	if !ok {
		return outcome{}, errors.New("the default solver cannot follow a split")
	}
	d := &splitDriver{solver: splitter, world: w, outcome: outcome{byArm: make([]int64, len(w.means))}}
	if pace.Limited() {
		d.refresh = time.Duration(cmp.Or(w.spec.Rounds.Refresh, api.Duration(time.Minute))).Hours() / 24
		d.lag = d.refresh + pace.Delay // A replaced split takes units for one more refresh.
	}
	tracks := d.tracks(pace)
	for s.State() == solver.Running {
		// Without a clock all times are 0, and the tracks take turns.
		t := slices.MinFunc(tracks, func(a, b *track) int { return cmp.Or(cmp.Compare(a.next(), b.next()), a.rounds-b.rounds) })
		d.days = t.next()
		if err := cmp.Or(ctx.Err(), d.step(t)); err != nil {
			return outcome{}, err
		}
	}
	for _, t := range tracks {
		d.abandon(t)
	}
	d.judge(w, s.Report())
	return d.outcome, nil
}

// tracks starts every track. Pools with no traffic of their own share the rest evenly.
func (d *splitDriver) tracks(pace Pace) []*track {
	var tracks []*track
	sharing := 0.0
	for _, t := range split.Tracks(d.world.spec, d.solver) {
		tracks = append(tracks, &track{Track: t})
		for _, pool := range t.Pools {
			if pace.ByGroup[pool.Group] == 0 {
				sharing++
			}
		}
	}
	for _, t := range tracks {
		for _, pool := range t.Pools {
			t.rates = append(t.rates, cmp.Or(pace.ByGroup[pool.Group], pace.Traffic/max(1, sharing)))
		}
		d.publish(t)
	}
	return tracks
}

// next is when the track next closes a round or folds one.
func (t *track) next() float64 {
	if len(t.closed) > 0 {
		return min(t.end, t.closed[0].due)
	}
	return t.end
}

// rate is the units a day of the pools that are being served, and pools their number.
func (t *track) rate() (rate, pools float64) {
	for i, shares := range t.serving.Pools {
		if len(shares) > 0 {
			rate, pools = rate+t.rates[i], pools+1
		}
	}
	return rate, pools
}

func (d *splitDriver) publish(t *track) {
	t.serving, t.start, t.end = t.Next(d.solver, t.waiting), d.days, d.days
	switch rate, _ := t.rate(); {
	case t.serving.Size == 0:
		t.end = math.Inf(1)
	case rate > 0:
		t.end += max(d.refresh, float64(t.serving.Size)/rate)
	}
}

func (d *splitDriver) step(t *track) error {
	if len(t.closed) > 0 && t.closed[0].due <= t.end {
		if err := d.foldOldest(t); err != nil {
			return err
		}
		if t.Next(d.solver, t.waiting).Size == 0 {
			d.abandon(t)
			d.publish(t)
		}
		return nil
	}
	round := d.serve(t)
	t.closed, t.waiting, d.served = append(t.closed, round), t.waiting+round.units, d.served+float64(round.units)
	if d.lag == 0 {
		if err := d.foldOldest(t); err != nil {
			return err
		}
	}
	d.publish(t)
	return nil
}

// serve draws the units, arms and rewards of the round that ends now.
func (d *splitDriver) serve(t *track) closedRound {
	round := closedRound{pools: make([][]solver.Drawn, len(t.Pools)), due: d.days + d.lag}
	rate, pools := t.rate()
	var draws []solver.Draw
	for i, shares := range t.serving.Pools {
		units, chance := float64(t.serving.Size)/pools, 1.0
		if rate > 0 {
			units = t.rates[i] * max(d.refresh, float64(t.serving.Size)/rate)
		}
		units = math.Floor(min(units, sampleLimit/pools) + d.world.rng.Float64())
		for j, share := range shares {
			count := units
			if j < len(shares)-1 && share.Probability < chance {
				count = binomial(d.world.rng, units, share.Probability/chance)
			}
			units, chance, round.units = units-count, chance-share.Probability, round.units+int64(count)
			draws = append(draws, solver.Draw{Arm: share.Arm, Count: int64(count)})
		}
	}
	totals := d.world.Round(draws)
	for i, shares := range t.serving.Pools {
		for _, share := range shares {
			round.pools[i] = append(round.pools[i], solver.Drawn{Arm: share.Arm, Probability: share.Probability, Totals: totals[0]})
			totals = totals[1:]
		}
	}
	return round
}

func (d *splitDriver) foldOldest(t *track) error {
	round := t.closed[0]
	if _, err := d.solver.FoldPools(round.pools); err != nil {
		return err
	}
	for _, drawn := range slices.Concat(round.pools...) {
		d.byArm[drawn.Arm] += drawn.Count
	}
	t.closed, t.waiting, t.rounds, t.samples = t.closed[1:], t.waiting-round.units, t.rounds+1, t.samples+round.units
	d.rounds, d.laneSamples = max(d.rounds, t.rounds), max(d.laneSamples, t.samples)
	return nil
}

// abandon drops the rounds that are not folded. Their units were served all the same.
func (d *splitDriver) abandon(t *track) {
	if rate, _ := t.rate(); t.serving.Size > 0 {
		d.served += rate * (d.days - t.start)
	}
	t.closed, t.waiting = nil, 0
}
