package periods

import (
	"math"

	"github.com/bestbasis/bestbasis/internal/replay/dates"
)

// reactionZ gives about 0.5% false alarms from the two sums together, and none on under ten periods.
const reactionZ = 3

// Reacts reports whether the arms' shares follow their luck within a period, as a bandit's do. Each period's
// comparison is then a little biased, and the bias adds up. pool gives an arm's pool.
func (t *Test) Reacts(pool func(arm int) string) bool {
	type seen struct {
		start        float64
		shares, luck map[int]float64
	}
	means, latest := t.fit(), map[string]seen{}
	var during, after drift
	for _, p := range t.periods {
		if !p.Compared() {
			continue
		}
		var level, count, units float64
		for _, c := range p.Cells {
			if units += c.units(); c.Count > 0 {
				level, count = level+c.Sum-float64(c.Count)*means[c.Arm], count+float64(c.Count)
			}
		}
		name := pool(p.Cells[0].Arm)
		now, before := seen{p.Start, map[int]float64{}, map[int]float64{}}, latest[name]
		var own, earlier float64
		for _, c := range p.Cells {
			if now.shares[c.Arm] = c.units() / units; c.Count > 0 {
				now.luck[c.Arm] = c.Sum - float64(c.Count)*(means[c.Arm]+level/count)
			}
			move := now.shares[c.Arm] - before.shares[c.Arm]
			own, earlier = own+move*now.luck[c.Arm], earlier+move*before.luck[c.Arm]
		}
		if latest[name] = now; before.shares == nil {
			continue
		}
		during.add(own)
		// Shares may follow the days before. A cut within a day was placed by the counts, and so then by the rewards.
		if floor(p.Start, dates.Day) == floor(before.start, dates.Day) {
			after.add(earlier)
		}
	}
	return max(during.z(), after.z()) > reactionZ
}

// drift sums terms that should average 0. Scaling by their own squares keeps a few large ones from counting.
type drift struct{ sum, squares float64 }

func (d *drift) add(x float64) { d.sum, d.squares = d.sum+x, d.squares+x*x }

func (d *drift) z() float64 { return math.Abs(d.sum) / math.Sqrt(d.squares+1e-9) }
