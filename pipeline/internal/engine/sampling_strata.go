package engine

import (
	"slices"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/strata"
)

// stratified is what the adaptive solver does for strata.
type stratified interface {
	Stratify()
	Redeal(lane int, counts []int64)
}

// noteStrata tells the solver if the experiment has any.
func (e *experiment) noteStrata() {
	if e.head.Strata > 0 {
		e.solver.(stratified).Stratify()
	}
}

// balanced takes the place that was drawn, unless that would unbalance the unit's stratum. If every arm that would not
// is full, the place moves to one of them. A replacement stands in for a unit that is in a balance already.
func (b *board) balanced(drawn *request, l lot) ledger.Place {
	ref := drawn.ids.Ref
	if l.stratum == "" || ref.Reissue > 0 {
		return drawn.take(1)
	}
	var rivals []*request
	var seats []strata.Seat
	for _, d := range b.e.ledger.Find(ref.Address).Round().Draws() {
		if q := b.of(d.Requests[0]); b.e.spec.Arms[d.Arm].Group == l.group && q.Withdrawn == 0 && !b.e.away(d.Arm) {
			rivals, seats = append(rivals, q), append(seats, strata.Seat{Arm: d.Arm, Planned: q.Count, Room: q.Room()})
		}
	}
	key, balance := b.balances.With([]byte(l.stratum)...), strata.Balance{}
	key.Load(&balance)
	chosen := rivals[balance.Deal(seats, slices.Index(rivals, drawn), l.secondLuck)]
	key.Save(balance)
	if chosen.Room() > 0 {
		return chosen.take(1)
	}
	drawn.urn.add(drawn, -1)
	drawn.Lend(chosen.Request)
	return chosen.Take(1)
}

// redeal tells the solver of the places that moved in a round that is about to be folded.
func (s *requested) redeal(r *ledger.Round) {
	counts, moved := make([]int64, len(r.Draws())), false
	for i, d := range r.Draws() {
		counts[i], moved = d.Planned-d.Requests[0].Lent, moved || d.Requests[0].Lent != 0
	}
	if moved {
		s.e.solver.(stratified).Redeal(r.Lane, counts)
	}
}
