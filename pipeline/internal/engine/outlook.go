package engine

import (
	"maps"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/split"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

const (
	// The traffic is measured since a mark that moves up whenever the samples have grown by this factor.
	// That forgets an idle start, and takes in more of the daily swing the longer a run lasts.
	markStep = 1.2
	// An end that is further off than this is not given a date.
	furthestEnd = 100 * 365 * 24 * time.Hour
)

// traffic holds the counts of samples at the start of three rounds: an earlier one, a later one, and the last.
type traffic struct {
	From mark `cbor:"1,keyasint"`
	Next mark `cbor:"2,keyasint"`
	Last mark `cbor:"3,keyasint"`
}

type mark struct {
	Time    int64 `cbor:"1,keyasint"`
	Samples int64 `cbor:"2,keyasint"`
}

func (t *traffic) note(now, samples int64) {
	t.Last = mark{now, samples}
	if t.From.Time == 0 {
		t.From, t.Next = t.Last, t.Last
	} else if float64(samples) > markStep*float64(t.Next.Samples) {
		t.From, t.Next = t.Next, t.Last
	}
}

func (p *reporter) outlook(st *api.Status) *api.Outlook {
	o := &api.Outlook{Settled: p.settledGroups()}
	if !concealed(p.e.spec) {
		o.Split = p.presentSplit()
	}
	t := p.e.head.Traffic
	if t.Last.Time <= t.From.Time || t.Last.Samples <= t.From.Samples {
		return o
	}
	o.SamplesPerHour = float64(t.Last.Samples-t.From.Samples) / (time.Duration(t.Last.Time-t.From.Time) * time.Millisecond).Hours()
	atEnd := st.Samples + st.Remaining
	if st.Budget > 0 {
		atEnd = min(atEnd, st.Budget)
	}
	if hours := float64(atEnd-t.Last.Samples) / o.SamplesPerHour; st.Remaining > 0 && hours < furthestEnd.Hours() {
		o.Ends = time.UnixMilli(t.Last.Time).Add(time.Duration(hours * float64(time.Hour))).UTC().Round(time.Second)
	}
	return o
}

func (p *reporter) settledGroups() (groups []string) {
	// The paper's algorithms prove nothing until their end.
	lanes, ok := p.e.solver.(interface{ Settled(arm int) bool })
	if !ok {
		return nil
	}
	skip := map[string]bool{"": true}
	for i, arm := range p.e.spec.Arms {
		skip[arm.Group] = skip[arm.Group] || !lanes.Settled(i)
	}
	for _, arm := range p.e.spec.Arms {
		if !skip[arm.Group] {
			groups, skip[arm.Group] = append(groups, arm.Group), true
		}
	}
	return groups
}

// presentSplit is the one that is published, or else each arm's share of the places in the oldest open rounds.
func (p *reporter) presentSplit() map[string]float64 {
	e, shares := p.e, map[string]float64{}
	if s, ok := e.sampling.(*splitting); ok {
		for _, pool := range s.message().Pools {
			maps.Copy(shares, pool.Weights)
		}
		return shares
	}
	if e.spec.Sampling != api.Active {
		return nil
	}
	var draws []*ledger.Draw
	places := map[string]float64{}
	for _, lane := range e.ledger.Lanes() {
		for _, d := range e.ledger.Lane(lane)[0].Draws() {
			if arm := &e.spec.Arms[d.Arm]; d.Planned > 0 && e.changes.States[arm.ID] == "" {
				draws = append(draws, d)
				places[split.PoolOf(e.spec, *arm)] += float64(d.Planned)
			}
		}
	}
	shares = make(map[string]float64, len(draws))
	for _, d := range draws {
		arm := &e.spec.Arms[d.Arm]
		shares[arm.ID] = float64(d.Planned) / places[split.PoolOf(e.spec, *arm)]
	}
	return shares
}
