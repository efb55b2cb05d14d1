package replay

import (
	"math"
	"regexp"

	"github.com/bestbasis/bestbasis/internal/logfile"
)

var rateName = regexp.MustCompile(`(?i)%|(^|[^a-z])(rate|ratio|ctr|cvr|pct|percent|mean|avg|average|taux|tasa|quote)($|[^a-z])`)

// refuseRates keeps a column of rates from passing for shares of conversions. It knows one by its name, by a column
// of the counts that it was made from, or by its never passing 1.
func (c *collector) refuseRates() error {
	s := c.sample
	rewardAt, trialsAt := s.Asked[rewardCell], s.Asked[c.trials]
	var fraction *logfile.SampleRow
	var largest, units float64
	rates, trials := make([]float64, len(s.Rows)), make([]float64, len(s.Rows))
	for i, row := range s.Rows {
		rates[i], trials[i] = c.values.glance(row.Cells[rewardAt], row.Cells[trialsAt])
		if fraction == nil && rates[i] > math.Floor(rates[i]) {
			fraction = &s.Rows[i]
		}
		if rates[i] >= 0 && trials[i] >= 0 {
			largest, units = max(largest, rates[i]), units+trials[i]
		}
	}
	if fraction == nil {
		return nil
	}
	refuse := func(remedy string) error {
		return fault(c.reader, fraction.Line, c.columns[rewardCell].Name, fraction.Cells[rewardAt],
			"is not a whole number, and looks like a rate; with --trials the reward counts successes, so "+remedy)
	}
	for at, name := range s.Columns {
		for _, scale := range []float64{1, 100} {
			fits := at != rewardAt && at != trialsAt && name != "" && largest <= scale
			for i := 0; fits && i < len(s.Rows); i++ {
				count, _ := c.values.glance(s.Rows[i].Cells[at], s.Rows[i].Cells[trialsAt])
				fits = !(trials[i] > 0) || math.Abs(scale*count/trials[i]-rates[i]) <= 0.03*rates[i]
			}
			if fits {
				return refuse("give --reward " + shellWord(name))
			}
		}
	}
	if rateName.MatchString(s.Columns[rewardAt]) || largest < 1 && units > 100*float64(len(s.Rows)) {
		return refuse("it needs a column of counts")
	}
	return nil
}
