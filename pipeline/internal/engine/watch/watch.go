// Package watch tests, from the messages themselves, what the proof assumes of a platform: that a round's arms were
// served side by side, to units that do not keep coming back to one arm, and that no message counted twice.
// It only warns, and never changes what counts.
package watch

import (
	"math"

	"github.com/bestbasis/bestbasis/solver"
)

// Notes is what is kept of a draw's units until their round is folded.
type Notes struct {
	// Times has their event times on each of the clocks, and Order their positions among all the units that came.
	Times [clocks]moments `cbor:"1,keyasint,omitzero"`
	Order moments         `cbor:"2,keyasint,omitzero"`
	// Returns counts those that the [Sample] had met before, by the arm that they had then.
	Returns map[int]int64 `cbor:"3,keyasint,omitempty"`
}

// Draw is an arm's part of a whole round.
type Draw struct {
	solver.ArmTotals
	*Notes
}

// moments follows some numbers by Welford's method. Squares adds up their squared distances from the mean.
type moments struct {
	_             struct{} `cbor:",toarray"`
	Count         float64
	Mean, Squares float64
}

func (m *moments) add(x float64) {
	m.Count++
	step := x - m.Mean
	m.Mean += step / m.Count
	m.Squares += step * (x - m.Mean)
}

func (m moments) plus(other moments) moments {
	if other.Count == 0 {
		return m
	}
	count, step := m.Count+other.Count, other.Mean-m.Mean
	return moments{Count: count, Mean: m.Mean + step*(other.Count/count), Squares: m.Squares + other.Squares + step*step*m.Count*other.Count/count}
}

// minus undoes plus.
func (m moments) minus(part moments) moments {
	count := m.Count - part.Count
	mean := m.Mean + (m.Mean-part.Mean)*part.Count/count
	step := part.Mean - mean
	return moments{Count: count, Mean: mean, Squares: math.Max(0, m.Squares-part.Squares-step*step*count*part.Count/m.Count)}
}
