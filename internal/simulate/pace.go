package simulate

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bestbasis/bestbasis/api"
)

// Pace says how fast units come and how long their outcomes take. The zero Pace takes no time.
type Pace struct {
	// Traffic is the units a day that can go to any arm outside the groups of ByGroup. Zero means no limit.
	Traffic float64 `json:"traffic_per_day,omitempty"`
	// ByGroup is the units a day that can go only to a group's arms.
	ByGroup map[string]float64 `json:"traffic_per_day_by_group,omitempty"`
	// Delay is the days from a unit's start to its outcome.
	Delay float64 `json:"delay_days,omitempty"`
}

const daysPerMonth = 365.25 / 12

var daysPer = map[string]float64{
	"second": 1.0 / 86400, "minute": 1.0 / 1440, "hour": 1.0 / 24, "day": 1, "week": 7, "month": daysPerMonth, "year": 365.25,
}

// AddTraffic reads a rate such as 5000, 40/month or mild=12/month. A bare number is units a day.
func (p *Pace) AddTraffic(text string) error {
	const slowest, fastest = 1e-6, 1e15
	split := strings.LastIndex(text, "=")
	number, period, hasPeriod := strings.Cut(text[split+1:], "/")
	if !hasPeriod {
		period = "day"
	}
	if daysPer[period] == 0 {
		return errors.New("the period must be second, minute, hour, day, week, month or year")
	}
	units, err := strconv.ParseFloat(number, 64)
	rate := units / daysPer[period]
	if inRange := rate >= slowest && rate <= fastest; err != nil || !inRange {
		return fmt.Errorf("needs a rate such as 5000 or 40/month, of %v to %v units a day", slowest, fastest)
	}
	switch group := text[:max(split, 0)]; {
	case group == "" && p.Traffic > 0, p.ByGroup[group] > 0:
		return errors.New("that traffic has a rate already")
	case group == "":
		p.Traffic = rate
	case p.ByGroup == nil:
		p.ByGroup = map[string]float64{group: rate}
	default:
		p.ByGroup[group] = rate
	}
	return nil
}

// Timed reports whether a run takes any time.
func (p Pace) Timed() bool { return p.Delay > 0 || p.Limited() }

// Limited reports whether a run has to wait for units.
func (p Pace) Limited() bool { return p.Traffic > 0 || len(p.ByGroup) > 0 }

// check refuses traffic for a group that does not exist, and traffic that leaves an arm with none.
func (p Pace) check(s *api.Spec) error {
	if len(p.ByGroup) > 0 && s.Assignment != nil && s.Assignment.Pool == api.All {
		return errors.New("traffic: under assignment.pool: all, a unit can go to any arm; give one rate without a group")
	}
	unknown := maps.Clone(p.ByGroup)
	for _, arm := range s.Arms {
		delete(unknown, arm.Group)
	}
	if len(unknown) > 0 {
		return fmt.Errorf("traffic: no arm is in the group %q", slices.Min(slices.Collect(maps.Keys(unknown))))
	}
	for _, arm := range s.Arms {
		if p.Limited() && p.Traffic == 0 && p.ByGroup[arm.Group] == 0 {
			return fmt.Errorf("traffic: none reaches arm %q; give its group a rate, or add a rate without a group", arm.ID)
		}
	}
	return nil
}

// evenRate is the most units a day that can be split evenly over all arms, or 0 for no limit.
func (p Pace) evenRate(s *api.Spec) float64 {
	sources, sharing := newClock(s, p).sourceOf, map[*source]float64{}
	for _, from := range sources {
		sharing[from]++
	}
	each := math.Inf(1)
	for from, arms := range sharing {
		each = min(each, from.rate/arms)
	}
	return each * float64(len(sources))
}
