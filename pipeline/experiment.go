package pipeline

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/pipeline/internal/fixed"
	"github.com/bestbasis/bestbasis/solver"
)

// experiment is a solver with the ledger of its requests, loaded from the store.
type experiment struct {
	m       *machine
	name    string
	prefix  []byte
	listing *listing

	spec    *api.Spec
	matroid matroid.Matroid
	solver  solver.Solver
	scale   fixed.Scale
	// armByID is built only for a passive experiment.
	armByID map[string]int
	// groups is built only when a unit is assigned.
	groups map[string][]*request

	head     experimentHead
	progress progress

	// lanes holds each lane's open rounds, the oldest first.
	lanes map[int][]*round
	// open holds the requests of those rounds by id, and closed caches some of earlier rounds.
	open, closed    map[string]*request
	closedIDs       int
	closedIdleSince time.Time
	join            join
	// bySerial is the open requests in order, kept until one is made or closed.
	bySerial []*request

	// What the batch in hand has changed.
	touched, solverChanged, resultChanged, removed bool
	changedRounds                                  []*round
	changedDraws                                   []*draw
	newlySeen                                      []*request
	retiring                                       map[idHash]retiredID

	// report and diagnosed are kept from one change of the solver to the next.
	report    *report
	diagnosed []api.Warning
	idleSince time.Time
}

// listing is what a list needs, so that a restart loads no experiment before it is used.
type listing struct {
	// Creation tells an experiment from others that have had its name.
	Creation uint64  `cbor:"1,keyasint"`
	Summary  Summary `cbor:"2,keyasint"`
	// Starved joins the warnings at StarvedFrom, unless something arrives first.
	Starved     *api.Warning `cbor:"3,keyasint,omitempty"`
	StarvedFrom int64        `cbor:"4,keyasint,omitempty"`
}

// experimentHead is the small state that most batches change.
type experimentHead struct {
	Created int64  `cbor:"1,keyasint"`
	State   string `cbor:"2,keyasint"`
	// Budget and Epsilon are those in force, while the spec stays as it was created.
	Budget  int64   `cbor:"3,keyasint,omitempty"`
	Epsilon float64 `cbor:"4,keyasint,omitempty"`
	// Requested counts every place ever asked for, reissues included.
	Requested int64 `cbor:"5,keyasint,omitempty"`
	// Serial numbers requests, or a passive experiment's rounds. Runs numbers the stored runs of ids.
	Serial uint64 `cbor:"6,keyasint,omitempty"`
	Runs   uint64 `cbor:"7,keyasint,omitempty"`
	// Withdrawn says that a correction undid the certificate after the end.
	Withdrawn bool `cbor:"8,keyasint,omitempty"`
	// Failure is why the solver could not go on.
	Failure   string `cbor:"9,keyasint,omitempty"`
	Reminding bool   `cbor:"10,keyasint,omitempty"`

	Messages      api.Messages `cbor:"11,keyasint"`
	LastRejection string       `cbor:"12,keyasint,omitempty"`
	Units         int64        `cbor:"13,keyasint,omitempty"`
	// Missing, Imputed and LateOutcomes go by arm.
	Missing      map[int]int64      `cbor:"14,keyasint,omitempty"`
	Imputed      map[int]int64      `cbor:"15,keyasint,omitempty"`
	LateOutcomes map[int]fixed.Sums `cbor:"16,keyasint,omitempty"`

	// The stored runs of exposures are those from FirstExposures up to NextExposures.
	FirstExposures uint64 `cbor:"17,keyasint,omitempty"`
	NextExposures  uint64 `cbor:"18,keyasint,omitempty"`
	// Retired says whether the current Generation of retired ids has any, and whether the one before it has.
	Generation uint64  `cbor:"19,keyasint,omitempty"`
	Retired    [2]bool `cbor:"20,keyasint"`
	// The queues of closed rounds and of awaited units begin at these records, past what has been deleted.
	ForgottenUpto uint64 `cbor:"21,keyasint,omitempty"`
	ExpiredUpto   uint64 `cbor:"22,keyasint,omitempty"`
	// GenerationSeq is the record with which the current generation began.
	GenerationSeq uint64 `cbor:"23,keyasint,omitempty"`
	// Doubts holds the codes that the published result carries.
	Doubts []string `cbor:"24,keyasint,omitempty"`
	// Conversions goes by arm.
	Conversions map[int]conversionCounts `cbor:"25,keyasint,omitempty"`
}

func (e *experiment) key(kind byte, numbers ...uint64) []byte { return key(e.prefix, kind, numbers...) }

func (e *experiment) passive() bool { return e.spec.Sampling == api.Passive }

func (e *experiment) running() bool { return e.head.State == api.Running }

func experimentPrefix(l *listing) []byte {
	return binary.BigEndian.AppendUint64([]byte{keyExperiment}, l.Creation)
}

// newExperiment starts a solver, or restores a saved one.
func (m *machine) newExperiment(s *api.Spec, l *listing, saved []byte) (e *experiment, err error) {
	e = &experiment{
		m: m, name: s.Name, prefix: experimentPrefix(l), listing: l, spec: s, scale: fixed.For(s.Reward.Min, s.Reward.Max),
		head:  experimentHead{Missing: map[int]int64{}, Imputed: map[int]int64{}, LateOutcomes: map[int]fixed.Sums{}, Conversions: map[int]conversionCounts{}},
		lanes: map[int][]*round{}, open: map[string]*request{}, closed: map[string]*request{},
		join: join{exposures: map[idHash]int64{}, clicks: map[idHash][]click{}},
	}
	if e.passive() {
		e.armByID = make(map[string]int, len(s.Arms))
		for i, arm := range s.Arms {
			e.armByID[arm.ID] = i
		}
	}
	if e.matroid, err = s.Matroid(); err != nil {
		return nil, err
	}
	if saved == nil {
		e.solver, err = solver.New(e.matroid, s.SolverConfig())
	} else {
		e.solver, err = solver.Restore(e.matroid, s.SolverConfig(), saved)
	}
	return e, err
}

// load fails the batch and returns nil if the experiment cannot be read.
func (m *machine) load(name string, l *listing) *experiment {
	prefix := experimentPrefix(l)
	s := new(api.Spec)
	var e *experiment
	err := json.Unmarshal(m.batch.Get(key(prefix, subSpec)), s)
	if err == nil {
		e, err = m.newExperiment(s, l, append([]byte{}, m.batch.Get(key(prefix, subSolver))...))
	}
	if err != nil {
		m.batch.Fail(fmt.Errorf("the experiment %q cannot be loaded: %w", name, err))
		return nil
	}
	m.get(e.key(subHead), &e.head)
	m.get(e.key(subProgress), &e.progress)
	e.loadRounds()
	e.loadJoin()
	if m.batch.Err() != nil {
		return nil
	}
	return e
}

// touch has the experiment saved with the batch.
func (e *experiment) touch() {
	if !e.touched {
		e.touched = true
		e.m.touched = append(e.m.touched, e)
	}
}

func (e *experiment) noteSolverChange() { e.solverChanged, e.report, e.diagnosed = true, nil, nil }

func (e *experiment) save() {
	if e.removed {
		return
	}
	m := e.m
	e.updateListing()
	e.saveRounds()
	e.saveSeen()
	e.saveExposures()
	e.saveRetired()
	if e.solverChanged {
		saved, err := e.solver.MarshalBinary()
		m.batch.Fail(err)
		m.batch.Set(e.key(subSolver), saved)
		m.put(e.key(subProgress), &e.progress)
	}
	m.put(e.key(subHead), &e.head)
	m.put(append([]byte{keyListing}, e.name...), e.listing)
	e.touched, e.solverChanged = false, false
}
