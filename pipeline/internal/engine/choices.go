package engine

import (
	"errors"
	"iter"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/solver"
)

// sampling is how a round gets its units. It opens the rounds, and knows nothing of how rewards come.
type sampling interface {
	// find returns the opening that an observation names, or the reason to reject it. It changes no state.
	// The opening lasts until the next call.
	find(o *observation.Observation) (opening, error)
	// resume brings all open rounds in line with the solver, and plan those of a lane that has just had a round folded.
	// Both report false if the budget leaves no place for another unit.
	resume() bool
	plan(lane int) bool
	// rearm is told of the arms that were just added, retired, paused or resumed. Then comes resume, unless the experiment is done.
	rearm(arms []int)
	// queue lists a lane's open rounds, with any that must be folded in turn with them, in that order.
	queue(lane int) []*ledger.Round
	// fold gives a whole round's totals to the solver.
	fold(r *ledger.Round, totals []solver.ArmTotals) error
	// shut has a round take no more units, and reports whether that cuts it short.
	shut(r *ledger.Round) (partial bool)
	// close is told of a round just before it leaves the ledger, folded or not.
	close(r *ledger.Round)
	// starved finds an arm that the platform seems not to serve, and the time from which to say so.
	starved() (warning *api.Warning, from int64)
	// pace is nil if it does not matter when an arm is served.
	pace() *pace
	// warnings lists what else it has found wrong with the platform's serving.
	warnings() []api.Warning
	// save writes and publishes what it has held back for the end of the batch.
	save()
}

// samplings has one for each value of the spec's "sampling".
var samplings = map[string]func(*experiment) sampling{api.Active: loadRequested, api.Passive: loadArrival, api.Split: loadSplit}

// opening is a way into a round, such as a request. It gives a place only with the verdict accepted.
type opening interface {
	// arm is the arm that its units get.
	arm() int
	// room counts the places that it still wants filled.
	room() int64
	// admit takes the places of units whose rewards come with them, once for each id.
	admit(id dedupe.ID, count int64) (ledger.Place, verdict, error)
	// reserve takes a place for a unit whose reward is still to come.
	reserve(id dedupe.ID) (ledger.Place, verdict)
}

// lot is what decides a unit's arm. Its lucks are uniform, and secret.
type lot struct {
	group, stratum   string
	luck, secondLuck uint64
}

// assigner is a sampling that can choose a unit's arm itself.
type assigner interface {
	// draw takes one of a group's free places, if there is any.
	draw(l lot) ledger.Place
	// replace asks for units in place of so many that a draw has lost.
	replace(d *ledger.Draw, lost int64)
	// number is the solver's for a folded round.
	number(f *ledger.Folded) int
}

// requester is a sampling that makes requests.
type requester interface {
	// withRoom yields the requests after a serial number that have room, with their own numbers, the oldest first.
	withRoom(after uint64) iter.Seq2[uint64, api.Request]
}

// rewarding is how a unit gets its reward. It settles places, and knows nothing of how they were made.
type rewarding interface {
	// take applies an observation, or returns passed to leave it to the next. One that is rejected changes nothing.
	take(id dedupe.ID, o *observation.Observation) (verdict, error)
	// save writes what it has held back for the end of the batch.
	save()
}

// loadRewardings lists them in the order asked. The last takes whatever is left.
func loadRewardings(e *experiment) []rewarding {
	if e.spec.Attribution != nil {
		return []rewarding{e.assigned, loadJoined(e), immediate{e}}
	}
	return []rewarding{e.assigned, immediate{e}}
}

type verdict = observation.Verdict

const (
	accepted  = observation.Accepted
	duplicate = observation.Duplicate
	late      = observation.Late
	rejected  = observation.Rejected
	// An opening that was full says surplus, which its caller counts and tells as late.
	surplus = rejected + 1
	passed  = rejected + 2
)

// errEnded is from find, for a reward that names nothing and comes after the end. It is late, not wrong.
var errEnded = errors.New("the experiment has ended")
