package replay

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/mathext"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/logfile"
	"github.com/bestbasis/bestbasis/internal/status"
)

// splitChance is the most often that counts which follow --split raise a doubt.
const splitChance = 0.001

// splitEntry lets a name hold commas and equals signs.
var splitEntry = regexp.MustCompile(`(?s)^(.+?)=\s*([-+.\deE]+)\s*%?\s*(?:,|$)`)

type share struct {
	name   string
	weight float64
}

func parseSplit(text string) (shares []share, err error) {
	for rest := text; rest != ""; {
		entry := splitEntry.FindStringSubmatch(rest)
		if entry == nil {
			return nil, fmt.Errorf("--split: give each arm with its weight, as in A=1,B=1 or A=90,B=10, not %q", text)
		}
		weight, err := strconv.ParseFloat(entry[2], 64)
		if err != nil || !(weight > 0 && weight < 1e100) {
			return nil, fmt.Errorf("--split: the weight of %s must be a number above 0, not %s", logfile.Quote(entry[1]), entry[2])
		}
		shares, rest = append(shares, share{logfile.Name(entry[1]), weight}), rest[len(entry[0]):]
	}
	return shares, nil
}

// splitWeights gives each arm the weight of its id, or else that of its name in any group.
func (l *Log) splitWeights() ([]float64, error) {
	shares, err := parseSplit(l.options.Split)
	if err != nil {
		return nil, err
	}
	byName, used := map[string]float64{}, map[string]bool{}
	for _, s := range shares {
		if byName[s.name] > 0 {
			return nil, fmt.Errorf("--split names %s twice", logfile.Quote(s.name))
		}
		byName[s.name] = s.weight
	}
	weights := make([]float64, len(l.arms))
	var unnamed []string
	for i, arm := range l.arms {
		name := arm.id
		if byName[name] == 0 && arm.group != "" {
			name = strings.TrimPrefix(name, arm.group+"/")
		}
		if weights[i], used[name] = byName[name], true; weights[i] == 0 {
			unnamed = append(unnamed, arm.id)
		}
	}
	if unnamed != nil {
		return nil, fmt.Errorf("--split must give every arm a weight, and lacks %s", logfile.List(unnamed, mostListed))
	}
	for _, s := range shares {
		if !used[s.name] {
			return nil, fmt.Errorf("--split names %s, which has no units among the arms compared; if that is as it should be, leave it out", logfile.Quote(s.name))
		}
	}
	return weights, nil
}

// checkSplit tests each arm's count in its pool against the binomial distribution, on both sides.
// A unit counts whether or not its reward is missing.
func (l *Log) checkSplit() ([]api.Warning, error) {
	if l.options.Split == "" {
		return nil, nil
	}
	weights, err := l.splitWeights()
	if err != nil {
		return nil, err
	}
	type pool struct{ arms, units, weight float64 }
	pools := map[string]pool{}
	for i, arm := range l.arms {
		p := pools[l.pool(i)]
		pools[l.pool(i)] = pool{p.arms + 1, p.units + float64(arm.rewards.size()+arm.missing), p.weight + weights[i]}
	}
	tests := 0.0
	for _, p := range pools {
		if tests += 2 * p.arms; p.arms <= 2 {
			tests -= 2 // Of two arms, one's excess is the other's shortfall.
		}
	}
	var warnings []api.Warning
	least := splitChance / max(1, tests)
	for i, arm := range l.arms {
		p, count := pools[l.pool(i)], float64(arm.rewards.size()+arm.missing)
		if tail := binomialTail(count, p.units, weights[i]/p.weight); tail < least*(1-1e-6) {
			w := note("split_mismatch", "%s has %s of %s units, where --split expects about %s. Chance gives such a mismatch less than once in %s logs. "+
				"Units were lost or added unevenly, or the split was not as intended, and either can make the worse arm look better. Find the cause before you act.",
				logfile.Quote(arm.id), status.Count(int64(count)), status.Count(int64(p.units)), status.Count(int64(math.Round(p.units*weights[i]/p.weight))), status.Count(1/splitChance))
			w.Doubt, least = true, tail
			warnings = []api.Warning{w}
		}
	}
	return warnings, nil
}

// binomialTail is the chance of a count so far out on its own side. Within a standard deviation, where that is large, it is 1.
func binomialTail(count, units, p float64) float64 {
	switch excess := count - units*p; {
	case excess*excess <= units*p*(1-p):
		return 1
	case excess > 0:
		return mathext.RegIncBeta(count, units-count+1, p)
	}
	return mathext.RegIncBeta(units-count, count+1, 1-p)
}
