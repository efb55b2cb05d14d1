package simulate

import "github.com/bestbasis/bestbasis/solver"

// TotalsAt draws count rewards at the level that the drift has after served samples. It depends on its arguments
// alone, so a platform that is asked twice, or restarted, gives the same answer.
func (t *truth) TotalsAt(seed uint64, served int64, arm int, count int64) solver.Totals {
	w := t.Fork(seed)
	w.served = float64(served)
	return w.draw(arm, count, w.serve(1))
}
