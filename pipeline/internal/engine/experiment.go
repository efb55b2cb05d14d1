package engine

import (
	"fmt"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/join"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/units"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/watch"
	"github.com/bestbasis/bestbasis/solver"
)

// experiment is a solver, with the parts that bring it whole rounds.
type experiment struct {
	turn    *turn
	listing *listing
	// space holds all its keys. Each part claims its own.
	space                                    *kv.Space
	specKey, solverKey, headKey, progressKey kv.Key

	spec     *api.Spec
	scale    scale
	matroid  matroid.Matroid
	solver   solver.Solver
	head     experimentHead
	progress progress
	changes  changes

	ledger     *ledger.Ledger
	seen       *dedupe.Requests
	recent     *dedupe.Recent
	sampling   sampling
	assigned   *assigned
	enrolment  enrolment
	roster     *units.Roster
	books      *books
	rewardings []rewarding
	firsts     *units.Firsts
	watcher    *watcher
	reporter   reporter
	// timers ring alarms. One reports false if it leaves work for the next tick.
	timers map[timer]func(alarm) bool

	// cold says that it is large, and that its solver is as it was read: the first fold would replay all its totals.
	cold bool

	// What the batch in hand has done.
	touched, solverChanged, removed bool
	idleSince                       time.Time
}

// experimentHead is the small state that most batches change. It is stored as one map, so no two of its parts may use one number.
type experimentHead struct {
	Created int64  `cbor:"1,keyasint"`
	State   string `cbor:"2,keyasint"`
	// Epsilon is the one in force, while the spec stays as it was created.
	Epsilon float64 `cbor:"4,keyasint,omitempty"`
	// Withdrawn says that a correction undid the certificate after the end.
	Withdrawn bool `cbor:"8,keyasint,omitempty"`
	// Failure is why the solver could not go on.
	Failure       string       `cbor:"9,keyasint,omitempty"`
	Reminding     bool         `cbor:"10,keyasint,omitempty"`
	Messages      api.Messages `cbor:"11,keyasint"`
	LastRejection string       `cbor:"12,keyasint,omitempty"`
	// Doubts holds the codes that the published result carries.
	Doubts []string `cbor:"24,keyasint,omitempty"`
	// Rules numbers the planning rules. None means 1.
	Rules int `cbor:"26,keyasint,omitempty"`
	// Traffic is for display only.
	Traffic traffic `cbor:"60,keyasint,omitzero"`
	// Audited says that the audit trail and the roster's list are up to date.
	Audited bool `cbor:"73,keyasint,omitempty"`
	// Raised says that the stored spec has the format that keeps older builds away.
	Raised  bool     `cbor:"74,keyasint,omitempty"`
	Closing *closing `cbor:"75,keyasint,omitempty"`
	// LeftOut counts the outcomes in the rounds that stops dropped.
	LeftOut int64 `cbor:"76,keyasint,omitempty"`
	// Restore is the one that it was created or reconciled under. Held says that a later one has held something up.
	Restore string `cbor:"77,keyasint,omitempty"`
	Held    bool   `cbor:"78,keyasint,omitempty"`
	// Reconciled is the record that last did so, from which all deadlines began again.
	Reconciled uint64 `cbor:"79,keyasint,omitempty"`

	ledger.Spending
	dedupe.Runs
	dedupe.Generations
	join.Windows
	units.Tally
	units.Visits
	watch.Sampled
	losses
	sourced
}

func newExperiment(t *turn, l *listing, space *kv.Space) *experiment {
	return &experiment{
		turn: t, listing: l, space: space, timers: map[timer]func(alarm) bool{},
		specKey: space.Claim('s'), solverKey: space.Claim('v'), headKey: space.Claim('h'), progressKey: space.Claim('p'),
	}
}

// begin starts a new experiment. After an error nothing has been written.
func (e *experiment) begin(s *api.Spec, c *control.Command) error {
	e.spec = s
	e.head.Created, e.head.Rules, e.head.Budget, e.head.Epsilon = c.Time, c.Rules, s.Budget, s.Epsilon
	e.head.Audited, e.head.Restore = true, c.Restore
	if err := e.openSolver(solver.New); err != nil {
		return err
	}
	e.assemble()
	e.specKey.Set(e.turn.json(storedSpec(s)))
	e.touch()
	e.resume()
	e.books.noteOperator("create", nil, e.terms())
	return nil
}

func (e *experiment) load() error {
	if err := e.loadSolver(); err != nil {
		return err
	}
	e.progressKey.Load(&e.progress)
	e.assemble()
	return nil
}

// loadSolver reads it, with the spec and the head.
func (e *experiment) loadSolver() (err error) {
	if e.spec, err = readStoredSpec(e.specKey.Get()); err != nil {
		return err
	}
	e.headKey.Load(&e.head)
	return e.openSolver(func(m matroid.Matroid, config solver.Config) (solver.Solver, error) {
		return solver.Restore(m, config, e.solverKey.Get())
	})
}

func (e *experiment) openSolver(open func(matroid.Matroid, solver.Config) (solver.Solver, error)) (err error) {
	if samplings[e.spec.Sampling] == nil {
		e.turn.Fail(fmt.Errorf("%q has the sampling %q, which this build does not know; use a newer bestbasis", e.spec.Name, e.spec.Sampling))
		return e.turn.Err()
	}
	if e.matroid, err = e.spec.Matroid(); err == nil {
		e.solver, err = open(e.matroid, e.solverConfig())
	}
	return err
}

// assemble builds the other parts, each of which reads what it has stored.
func (e *experiment) assemble() {
	e.noteStrata()
	e.changes = loadChanges(e)
	h, window := &e.head, time.Duration(e.spec.DedupeWindow)
	e.scale, e.reporter = newScale(e.spec), reporter{e: e}
	wantTime := e.timer(timerBegan, 0, func(a alarm) {
		e.ledger.Date(a.upto, a.now)
		e.books.trail.Date(a.now)
		h.Traffic.note(a.now, e.progress.Total.Count)
	})
	e.ledger, e.books = ledger.Load(e.space, &h.Spending, wantTime), loadBooks(e, wantTime)
	e.seen = dedupe.NewRequests(e.space, &h.Runs, e.turn.tableSecret(), e.timer(timerClosed, window, func(a alarm) { e.seen.Forget(a.upto) }))
	e.recent = dedupe.NewRecent(e.space, &h.Generations, e.timer(timerRecent, max(window, settleWait(e.spec)), func(alarm) {
		e.recent.Forget(e.turn.clock.Seq, e.ledger.Rounds())
	}))
	e.sampling = samplings[e.spec.Sampling](e)
	e.assigned, e.roster = loadAssigned(e)
	e.enrolment = enrolment{e: e}
	e.rewardings = loadRewardings(e)
	e.firsts, e.watcher = units.NewFirsts(e.space, &h.Visits), loadWatcher(e)
}

func (e *experiment) solverConfig() solver.Config {
	config := e.spec.SolverConfig()
	config.Rules = max(1, e.head.Rules)
	return config
}

// timer has ring called a wait after each call of start.
func (e *experiment) timer(t timer, wait time.Duration, ring func(alarm)) (start func()) {
	return e.longTimer(t, wait, func(a alarm) bool {
		ring(a)
		return true
	})
}

// longTimer is for work that may take several ticks: it rings until ring reports true.
func (e *experiment) longTimer(t timer, wait time.Duration, ring func(alarm) bool) (start func()) {
	e.timers[t] = func(a alarm) bool {
		defer e.finishClosing()
		return ring(a)
	}
	return func() { e.turn.clock.start(e.spec.Name, e.listing.Creation, t, wait) }
}

// touch comes before any change, and has the experiment saved with the batch.
func (e *experiment) touch() {
	if !e.touched {
		e.touched = true
		e.turn.touched = append(e.turn.touched, e)
		e.books.catchUp()
	}
}

func (e *experiment) noteSolverChange() {
	e.solverChanged, e.cold = true, false
	e.reporter.forget()
}

func (e *experiment) save() {
	if e.removed {
		return
	}
	e.reporter.updateListing(e.ledger.Save())
	for _, r := range e.rewardings {
		r.save()
	}
	e.sampling.save()
	e.seen.Save()
	e.recent.Save()
	if e.solverChanged {
		saved, err := e.solver.MarshalBinary()
		e.turn.Fail(err)
		e.solverKey.Set(saved)
		e.progressKey.Save(&e.progress)
	}
	e.headKey.Save(&e.head)
	e.listing.key.Save(e.listing)
	e.touched, e.solverChanged = false, false
}
