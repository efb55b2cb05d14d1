package solver

import "math"

// fit is the regression of some arms' past rewards on their covariates, with a level for each arm.
type fit struct {
	line
	*rules
	all  joint
	arms float64
	// These are the spreads of the rewards and of the covariates, and what they share.
	rewards, covariates, shared float64
	// parts has the past under each part of the slope, once it is asked for.
	parts [][2]extreme
}

func (r *rules) fitTo(arms int, past func(i int) joint) fit {
	f := fit{rules: r, arms: float64(arms)}
	for i := range arms {
		j := past(i)
		f.all = f.all.with(entry{moments: j.moments, covaried: &j.covaried})
	}
	c := &f.all.covaried
	if c[known] == 0 {
		return f
	}
	f.centre = min(max(c[sumX]/c[known], 0), 1)
	for i := range arms {
		j := past(i)
		own, shared := j.about(f.centre)
		f.rewards, f.covariates, f.shared = f.rewards+j.spread(), f.covariates+own, f.shared+shared
	}
	explained, freedom := f.explained(), c[known]-f.arms-1
	if explained == 0 || freedom < r.leastFreedom {
		return f
	}
	// A slope that chance could have made is not used. Nor is one so steep that a covariate which differs by arm could
	// make a verdict before it shows: what is taken off varies at most mostTaken times as much as what is left.
	trust := max(0, 1-r.slopeDoubt*(1-explained)/(explained*freedom))
	most := r.mostTaken
	safe := (math.Sqrt(most*most+(1-most)*most/explained) - most) / (1 - most)
	if f.slope = min(trust, safe) * f.shared / f.covariates; f.favour(arms, past) > r.mostFavour {
		f.slope = 0
	}
	return f
}

// favour counts the standard errors by which the leader's covariates flatter it. If the arm moves them, that grows as
// fast as the false lead does. So the slope rests while it is high, which gives the doubt time to come first.
func (f *fit) favour(arms int, past func(i int) joint) float64 {
	leader, most := joint{}, math.Inf(-1)
	for i := range arms {
		if j := past(i); j.count > 0 && (j.sum-f.taken(j))/j.count > most {
			leader, most = j, (j.sum-f.taken(j))/j.count
		}
	}
	share := leader.count / f.all.count
	return -f.taken(leader) / math.Sqrt(f.slope*f.slope*f.covariates*share*(1-share)+1e-300)
}

func (f *fit) explained() float64 {
	if f.covariates <= 0x1p-30*f.all.count || f.rewards <= 0 {
		return 0
	}
	return min(1, f.shared*f.shared/f.covariates/f.rewards)
}

// left is the spread that a slope leaves in the rewards.
func (f *fit) left(slope float64) float64 {
	return max(0, f.rewards-2*slope*f.shared+slope*slope*f.covariates)
}

// forBet is the part of the slope that would have paid best. A slope widens the range, which costs a large bet more than it gains.
func (f *fit) forBet(bet float64) line {
	best, most := line{}, math.Inf(-1)
	for i, part := range f.slopeParts {
		l := line{part * f.slope, f.centre}
		if i == len(f.parts) {
			up, down := l.sides(f.all)
			f.parts = append(f.parts, [2]extreme{up, down})
		}
		paid := -bet * l.width() * f.all.count
		for _, x := range f.parts[i] {
			paid += x.payoff(bet*l.width(), min(x.bestCut(bet*l.width()), 1-1e-12))
		}
		if paid > most {
			best, most = l, paid
		}
	}
	return best
}

// usual is the line for the bet that suits the gaps which the past can just show.
func (f *fit) usual() line {
	if f.slope == 0 {
		return line{}
	}
	return f.forBet(min(f.topBet, math.Sqrt(f.usualEvidence*f.arms/f.rewards)))
}

// adjustedPayer pays for the strategies that share a line.
type adjustedPayer struct {
	payer
	line
}

// payersFor divides a round's stakes by the line that suits each. The weight is the round's, by which they exceed their bets.
func (f *fit) payersFor(stakes []float64, weight float64) []adjustedPayer {
	if f.slope == 0 {
		return []adjustedPayer{{payer: payer{rules: f.rules, stakes: stakes}}}
	}
	var payers []adjustedPayer
	places := map[line]int{}
	for j, stake := range stakes {
		if stake == 0 {
			continue
		}
		l := f.forBet(stake / weight)
		if _, seen := places[l]; !seen {
			places[l], payers = len(payers), append(payers, adjustedPayer{payer{rules: f.rules, stakes: make([]float64, len(stakes))}, l})
		}
		payers[places[l]].stakes[j] = stake * l.width()
	}
	return payers
}

// payBoth adds an arm's payoffs to its two rows, less what the wider range would have paid for nothing.
func (p *adjustedPayer) payBoth(up, down []float64, past joint, round entry) {
	if p.slope == 0 && round.covaried == nil {
		p.pay(up, past.moments, round)
		p.pay(down, past.flipped(), round.flipped())
		return
	}
	ups, downs := p.sides(round.joint())
	upGuess, downGuess := p.sides(past.with(entry{moments: p.prior()}))
	ups.zeros, downs.zeros = ups.zeros+round.untaken, downs.zeros+round.untaken
	p.payOn(up, ups, upGuess, past.count, round)
	p.payOn(down, downs, downGuess, past.count, round)
	for j := 0; p.slope != 0 && j < len(p.stakes); j++ {
		stake := p.stakes[j] / p.width()
		up[j] -= stake * p.depth()
		down[j] -= stake * (math.Abs(p.slope) - p.depth())
	}
}

// adjustment sums up the lanes' fits. It is nil if no sample of theirs had a covariate.
func (s *adaptive) adjustment() *Adjustment {
	var units, saved, explained, spread float64
	for _, l := range s.lanes {
		l.prepare()
		if arms := l.evidence.arms; l.evidence.covaried {
			f := s.fitTo(len(arms), func(arm int) joint { return arms[arm].joint() })
			saved, explained, spread = saved+l.evidence.saved, explained+f.explained()*f.rewards, spread+f.rewards
			units += f.all.covaried[known]
		}
	}
	if units == 0 {
		return nil
	}
	return &Adjustment{Explained: explained / max(spread, 1e-300), Missing: s.samples - s.fixed.samples - int64(units), Saved: int64(min(saved, sampleLimit))}
}
