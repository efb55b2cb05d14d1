package solver

// Solver is an experiment's algorithm as a state machine. It is not safe for concurrent use.
type Solver interface {
	// Next hands out a round that can start now. Call it until it reports false, at the start and after every change.
	Next() (Round, bool)
	// Open lists the rounds handed out and still wanted, ordered by lane and number.
	// A round leaves the list when it is folded, or when its lane is settled without it.
	Open() []Round
	// Fold takes the totals of the oldest open round of a lane, one for each of its draws and in their order.
	// Adaptive takes counts below those asked for, even 0, if they were cut without sight of the rewards.
	// On an error nothing has changed.
	Fold(lane int, totals []Totals) error
	// State says cheaply whether the run goes on.
	State() State
	// Tolerance is the Tolerance of Report, without the cost of the rest.
	Tolerance() float64
	// Report describes the rounds folded so far. It does not affect later rounds.
	Report() Report
	// MarshalBinary saves the solver for Restore, in a numbered format.
	MarshalBinary() ([]byte, error)
}

// Flexible is what the adaptive solver can do beyond Solver.
type Flexible interface {
	Solver
	// Observe folds a round that the solver did not plan, when Config.Passive is set. Its counts must have been chosen
	// without sight of its rewards. It may span lanes. Such rounds are numbered from 1 in the order observed.
	Observe(round []ArmTotals) error
	// Amend replaces an arm's totals in a folded round, keeping the count, and checks the certificate again.
	Amend(number int, corrected ArmTotals) error
	// Relax raises the budget, epsilon or both. Zero leaves a value as it is. An exact goal given an epsilon becomes PAC.
	Relax(budget int64, epsilon float64) error
}

// Splitter is what the adaptive solver can do when Config.Split is set. Each unit then belongs to a pool of arms,
// and draws one of them by probabilities that were fixed for its round. See "Splits" in docs/proof.md.
type Splitter interface {
	Flexible
	// FoldPools folds one round. Each pool lists every arm that had a probability above 0, even with a count of 0.
	// Which units the round holds must not depend on their arms or rewards. Rounds are numbered from 1 in the order
	// folded. A round may span lanes, and it counts for a settled lane too, which it can unsettle.
	//
	// It returns the arms that sat the round out, in increasing order: their counts did not fit the probabilities.
	// Their units count against the budget and for nothing else, and Amend leaves them alone. The check sees only
	// counts, so a unit that the caller leaves out, as for a missing outcome, looks like one that was held back.
	// On an error nothing has changed.
	FoldPools(pools [][]Drawn) (satOut []int, err error)
	// Lane is an arm's lane, or -1 for an arm that is in every basis or in none.
	Lane(arm int) int
	// Wish plans one round for some lanes together, given the units in their rounds that are not yet folded.
	// It returns a weight for each arm that is wanted, and a number of units, which is 0 if all the lanes are settled,
	// or wait for paused arms.
	Wish(lanes []int, waiting int64) (weights map[int]float64, size int64)
	// Chosen reports whether an arm is in the Basis of Report, without the cost of the rest.
	// It passes over paused arms, and takes the next best in their place.
	Chosen(arm int) bool
}

// Drawn is one arm's totals in a round of a split, with the chance that a unit of its pool had of drawing it.
type Drawn struct {
	Arm         int
	Probability float64
	Totals
}

// Round asks for samples that are to be taken side by side.
type Round struct {
	// Lane is a sequence of rounds that waits for no other. An arm stays in one lane, unless an addition joins it to another.
	Lane int
	// Number counts the lane's rounds from 1. No number is used twice.
	Number int
	// Draws names each arm at most once, in increasing order. It belongs to the solver: do not change it.
	Draws []Draw
}

// Draw asks for Count samples of an arm, at least one.
type Draw struct {
	Arm   int
	Count int64
}

// Totals sums rewards in their own units. Binary rewards need no SumSquares.
type Totals struct {
	Count      int64
	Sum        float64
	SumSquares float64
	// Covariate is optional.
	Covariate *CovariateTotals
}

// ArmTotals is one arm's totals in a round.
type ArmTotals struct {
	Arm int
	Totals
}

// State says whether a run goes on, and if not, why.
type State string

// The states of a solver.
const (
	Running   State = "running"
	Done      State = "done"      // The goal is certified.
	Undecided State = "undecided" // The samples ran out first, and no round is open.
)

// Report is what is known so far, in the reward's own units and direction. Every number in it is finite.
type Report struct {
	State   State
	Samples int64
	// Basis is the answer, or the best guess so far, in increasing order.
	Basis []int
	// Tolerance is the smallest epsilon certified for Basis, in the goal's sense. Done implies that it is at most the goal's.
	Tolerance float64
	// Arms has an entry for each arm.
	Arms []Estimate
	// Contests lists up to ten swaps that are furthest from refuted, the closest first, and one at most for each rival.
	// A swap that is certain to gain nothing is left out.
	Contests []Contest
	// Remaining guesses how many more samples would certify the goal. It is 0 when done, or when there is no telling.
	Remaining int64
	// Lifts is set by Assess and its like. A running solver leaves it out, for its cost: see Lifter.
	Lifts []Lift
	// Adjustment is nil unless some totals had covariates.
	Adjustment *Adjustment
}

// Estimate is an arm's mean so far, with an interval that holds for all arms at all times with probability 1-delta.
type Estimate struct {
	Count           int64
	Mean, Low, High float64
}

// Contest is a swap of a chosen arm for a rival that could take its place.
type Contest struct {
	Chosen, Rival int
	// Lead is how far Chosen is ahead in the rounds that sampled both.
	Lead float64
	// Tolerance is the most by which Rival can still be the better one.
	Tolerance float64
}
