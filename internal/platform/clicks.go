package platform

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/bestbasis/bestbasis/pipeline"
)

// How untidy the click stream is.
const (
	overDelivery = 0.03  // Impressions beyond a request's count, as a share of it.
	earlyShare   = 0.05  // Clicks that are reported before their impression.
	repeatShare  = 0.02  // Clicks that are reported twice.
	strayShare   = 0.002 // Impressions whose only click comes after the window.
)

// impressions serves a request as a fleet of ad servers would: somewhat too often, over the length of one window.
func (p *Platform) impressions(stream []message, request pipeline.Request, arm int, at moment) []message {
	rng := p.random(int64(arm), int64(request.Round))
	window := float64(p.spec.Attribution.Window)
	count := request.Count + int64(math.Ceil(overDelivery*float64(request.Count)))
	for i := range count {
		exposure := message{Request: request.Request, ID: request.Request + "-" + strconv.FormatInt(i, 10)}
		shown := at.time.Add(time.Duration(window * float64(i) / float64(count)))
		stream = p.impression(stream, rng, exposure, arm, moment{shown, at.served})
	}
	return stream
}

// impression adds an exposure and its clicks to a stream.
func (p *Platform) impression(stream []message, rng *rand.Rand, exposure message, arm int, at moment) []message {
	shown := at.time.Truncate(time.Microsecond).UTC()
	exposure.Unit = p.visitor(exposure.ID)
	exposure.Type, exposure.Experiment, exposure.Time, exposure.arrives = "exposure", p.spec.Name, shown, shown
	stream = append(stream, exposure)

	// Better arms get slower clicks, which is what misleads a count of the clicks so far.
	reward, windows := p.reward(rng, arm, at.served), math.Pow(rng.Float64(), p.haste(arm))
	if reward == 0 {
		if rng.Float64() >= strayShare {
			return stream
		}
		reward, windows = p.spec.Reward.Max, 2+windows
	}
	clicked := shown.Add(time.Duration(min(windows*float64(p.spec.Attribution.Window), math.MaxInt64/2)))
	click := message{Type: "conversion", Experiment: p.spec.Name, ID: exposure.ID, Time: clicked, Reward: &reward, arrives: clicked}
	switch fate := rng.Float64(); {
	case fate < earlyShare:
		click.arrives = shown.Add(-1)
	case fate < earlyShare+repeatShare:
		stream = append(stream, click)
	}
	return append(stream, click)
}

func (p *Platform) haste(arm int) float64 {
	if p.best[arm] {
		return 0.5
	}
	return 4
}

// traffic is the units from first on of a platform that splits its traffic evenly, and takes no requests.
func (p *Platform) traffic(first, count int64, start time.Time) []message {
	var stream []message
	for n := first; n < first+count; n++ {
		rng := p.random(n)
		unit := message{Arm: p.spec.Arms[rng.IntN(len(p.arms))].ID, ID: strconv.FormatInt(n, 10)}
		stream = p.serveUnit(stream, rng, unit, moment{start.Add(time.Duration(n) * time.Microsecond), n})
	}
	return byArrival(stream)
}

// serveUnit adds a unit that names its arm to a stream: as an impression, or with an immediate reward.
func (p *Platform) serveUnit(stream []message, rng *rand.Rand, unit message, at moment) []message {
	arm := p.arms[unit.Arm]
	if p.spec.Attribution != nil {
		return p.impression(stream, rng, unit, arm, at)
	}
	unit.Experiment, unit.Unit, unit.Reward = p.spec.Name, p.visitor(unit.ID), new(p.reward(rng, arm, at.served))
	return append(stream, unit)
}

// visitor names the unit behind a message, if the spec asks for it. Nobody comes twice.
func (p *Platform) visitor(id string) string {
	if p.spec.PerUnit {
		return id
	}
	return ""
}

func byArrival(stream []message) []message {
	slices.SortStableFunc(stream, func(a, b message) int { return a.arrives.Compare(b.arrives) })
	return stream
}
