package watch

import "math"

const (
	// trendScore is the squared z-score at which a slope is real, though it is tested after every round.
	trendScore = 14
	// A slope that is not yet clear is suspected if it would move a difference between arms by mostBias standard errors.
	mostBias = 1.3
	// Under trendRounds, a slope that matters could go unseen.
	trendRounds = 4
)

// Trend regresses each arm's rewards on the positions of its units, from round to round, with one slope for all arms.
type Trend struct {
	Arms map[int]point `cbor:"1,keyasint,omitempty"`
	// XX, XY and YY add up products of distances from the arm's own mean position, x, and mean reward, y.
	XX     float64 `cbor:"2,keyasint"`
	XY     float64 `cbor:"3,keyasint"`
	YY     float64 `cbor:"4,keyasint"`
	Units  float64 `cbor:"5,keyasint"`
	Rounds int     `cbor:"6,keyasint"`
	// Lag adds up, over the units, the distance between the mean positions of their arm and of their round.
	Lag float64 `cbor:"8,keyasint"`
	// Found stays, since a level that rises and falls again has no slope in the end.
	Found bool `cbor:"7,keyasint,omitempty"`
}

type point struct {
	_           struct{} `cbor:",toarray"`
	Count, X, Y float64
}

// Add takes a round.
func (t *Trend) Add(draws []Draw) {
	if t.Arms == nil {
		t.Arms = map[int]point{}
	}
	var round moments
	for _, d := range draws {
		round = round.plus(d.Order)
	}
	for _, d := range draws {
		if d.Count == 0 || d.Order.Count == 0 {
			continue
		}
		p, n := t.Arms[d.Arm], float64(d.Count)
		dx, dy, share := d.Order.Mean-p.X, d.Sum/n-p.Y, n/(p.Count+n)
		weight := p.Count * share
		t.XX += weight * dx * dx
		t.XY += weight * dx * dy
		t.YY += weight*dy*dy + max(0, d.SumSquares-d.Sum*d.Sum/n)
		t.Units += n
		t.Lag += n * math.Abs(d.Order.Mean-round.Mean)
		t.Arms[d.Arm] = point{Count: p.Count + n, X: p.X + dx*share, Y: p.Y + dy*share}
	}
	t.Rounds++
	t.Found = t.Found || t.XY*t.XY*t.Units > trendScore*t.XX*t.YY
}

// Suspected is for the moment of a proof, which a trend can bring about before it is clear itself.
func (t *Trend) Suspected() bool {
	return t.Rounds > 0 && t.Rounds < trendRounds || math.Abs(t.XY)*t.Lag > mostBias*t.XX*math.Sqrt(t.YY)
}
