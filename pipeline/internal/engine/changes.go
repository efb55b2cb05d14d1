package engine

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/roster"
	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/solver"
)

// changes is what has happened to an experiment's arms. Those that were added stand at the end of its spec.
type changes struct {
	Past   []api.PastChange `json:"past"`
	States roster.Roster    `json:"states"`

	key kv.Key
}

func loadChanges(e *experiment) changes {
	c := changes{key: e.space.Claim('d')}
	if data := c.key.Get(); data != nil {
		e.turn.Fail(json.Unmarshal(data, &c))
	}
	return c
}

// away reports whether an arm is paused or retired.
func (e *experiment) away(arm int) bool { return e.changes.States[e.spec.Arms[arm].ID] != "" }

func (c *changes) paused() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.States)), func(id string) bool { return c.States[id] != roster.Paused })
}

// created is the spec without the arms that were added.
func (e *experiment) created() *api.Spec {
	s := *e.spec
	for _, c := range e.changes.Past {
		s.Arms = s.Arms[:len(s.Arms)-len(c.Add)]
	}
	return &s
}

// changeArms makes a command's change to the arms and to the limits, or neither.
func (e *experiment) changeArms(command *control.Command) Answer {
	var c api.ArmChange
	if err := json.Unmarshal(command.Arms, &c); err != nil {
		e.turn.Fail(fmt.Errorf("a change to the arms of %q cannot be read: %w", command.Name, err))
		return Answer{}
	}
	changer, ok := e.solver.(solver.Changer)
	// After the end a pause only decides what the platform is told to serve.
	onlyServing := e.head.State == api.Done && len(c.Add)+len(c.Retire) == 0 && command.Budget == 0 && command.Epsilon == 0
	switch {
	case !ok:
		return Refuse(ErrConflict, "%s fixes its plan at the start; only adaptive can have its arms changed", e.spec.Algorithm)
	case e.head.Closing != nil && !onlyServing:
		return refuseClosed
	case e.head.State == api.Stopped:
		return Refuse(ErrConflict, "the experiment is stopped; resume it before you change its arms")
	case e.head.State == api.Done && !onlyServing:
		return Refuse(ErrConflict, "the experiment is done, so its arms can only be paused and resumed")
	}
	positions := make(map[string]int, len(e.spec.Arms))
	for i, arm := range e.spec.Arms {
		positions[arm.ID] = i
	}
	states, change, err := e.changes.States.After(positions, c.Retire, c.Pause, c.Resume)
	if err != nil {
		return Refuse(ErrInvalid, "%v", err)
	}
	arms := e.spec.Arms
	if len(c.Add) > 0 {
		if arms, change.Grown, err = e.grown(c.Add); err != nil {
			return Refuse(ErrInvalid, "add: %v", err)
		}
	}
	budget, epsilon := e.raised(command.Budget, command.Epsilon)
	if refusal := e.checkLimits(budget, epsilon); refusal.Failure != nil {
		return refusal
	}
	if epsilon != 0 {
		// The solver would refuse it only after the arms had changed.
		if err := (solver.Config{Epsilon: epsilon, Reward: e.solverConfig().Reward}).Validate(); err != nil {
			return Refuse(ErrInvalid, "%v", err)
		}
	}
	if err := changer.Change(change); err != nil {
		return Refuse(ErrInvalid, "%v", err)
	}

	touched := slices.Concat(change.Retire, change.Pause, change.Resume)
	for arm := len(e.spec.Arms); arm < len(arms); arm++ {
		touched, e.matroid = append(touched, arm), change.Grown
	}
	c.Add, e.spec.Arms, e.changes.States = arms[len(e.spec.Arms):], arms, states
	e.record(api.PastChange{ArmChange: c}, command)
	e.enrolment.groups = nil
	e.sampling.rearm(touched)
	e.watcher.pace = e.sampling.pace()
	if onlyServing {
		e.noteSolverChange()
		e.reporter.review(true)
		return Answer{}
	}
	e.turn.Fail(e.relax(budget, epsilon))
	e.goOn()
	return Answer{}
}

// grown returns the arms and the constraint with some arms added.
func (e *experiment) grown(added []api.Arm) ([]api.Arm, matroid.Matroid, error) {
	s := *e.spec
	if s.Constraint.Type == api.Laminar {
		return nil, nil, errors.New("a laminar constraint lists the arms of its sets, and a new arm would be in none of them")
	}
	s.Arms = slices.Concat(s.Arms, added)
	if err := s.Normalize(); err != nil {
		return nil, nil, fmt.Errorf("with the new arms after the %d that it has had, the spec is wrong: %w", len(e.spec.Arms), err)
	}
	m, err := s.Matroid()
	return s.Arms, m, err
}

// restart undoes a stop. The stop threw the open rounds away, which the solver pays for.
func (e *experiment) restart(command *control.Command) Answer {
	changer, ok := e.solver.(solver.Changer)
	switch {
	case e.head.Closing != nil:
		return refuseClosed
	case e.running():
		return Answer{}
	case e.head.State != api.Stopped:
		return Refuse(ErrConflict, "the experiment is %s, and only a stopped one can be resumed; raise the limits of an undecided one", e.head.State)
	case !ok:
		return Refuse(ErrConflict, "%s cannot do without the rounds that the stop cancelled; only adaptive can be resumed", e.spec.Algorithm)
	case e.head.Failure != "":
		return Refuse(ErrConflict, "the experiment was stopped because its solver failed, and cannot be resumed")
	}
	e.turn.Fail(changer.Change(solver.Change{Restart: true}))
	e.record(api.PastChange{Restart: true}, command)
	e.goOn()
	return Answer{}
}

// record stores a change. The spec takes the format that an older build stops at.
func (e *experiment) record(c api.PastChange, command *control.Command) {
	c.Rounds, c.Time = e.progress.Rounds, time.UnixMilli(command.Time).UTC()
	e.changes.Past = append(e.changes.Past, c)
	e.changes.key.Set(e.turn.json(&e.changes))
	// Added arms are stored with the spec.
	e.head.Raised = e.head.Raised && len(c.Add) == 0
	e.raiseFormat()
}

// describe adds the changes to a status, as copies.
func (c *changes) describe(st *api.Status, t *turn) {
	if len(c.Past) == 0 {
		return
	}
	t.Fail(json.Unmarshal(t.json(c.Past), &st.Changes))
	for i := range st.Arms {
		st.Arms[i].State = c.States[st.Arms[i].ID]
		st.Arms[i].Control = st.Arms[i].Control && st.Arms[i].State != roster.Retired
	}
}

func (e *experiment) pauseWarnings() []api.Warning {
	paused := e.changes.paused()
	if len(paused) == 0 {
		return nil
	}
	var names []string
	for _, id := range paused[:min(len(paused), namedArms)] {
		names = append(names, fmt.Sprintf("%.80q", id))
	}
	if more := len(paused) - namedArms; more > 0 {
		names = append(names, fmt.Sprintf("and %d more", more))
	}
	return []api.Warning{{Code: "paused", Message: fmt.Sprintf(
		"Paused: %s. A paused arm gets no units but can still be chosen, so the answer may have to wait until it is resumed or retired.",
		strings.Join(names, ", "))}}
}

// serving is the basis, with the next best arms in the place of paused ones.
func (e *experiment) serving(basis []int) []int {
	if !slices.ContainsFunc(basis, e.away) {
		return basis
	}
	var arms []int
	for arm := range e.spec.Arms {
		if e.solver.(solver.Changer).Chosen(arm) {
			arms = append(arms, arm)
		}
	}
	return arms
}
