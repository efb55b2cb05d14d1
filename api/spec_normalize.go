package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/bestbasis/bestbasis/internal/strict"
	"github.com/bestbasis/bestbasis/solver"
)

// Normalize fills in every default but the seed, and checks the spec. [ParseSpec] and the service do so themselves.
func (s *Spec) Normalize() error {
	s.fillDefaults()
	for _, check := range []func() error{s.checkName, s.checkWords, s.checkSolver, s.checkDelivery, s.checkSplit, s.checkOpen} {
		if err := check(); err != nil {
			return err
		}
	}
	arms, err := s.indexArms()
	if err != nil {
		return err
	}
	for _, check := range []func(armIndex) error{s.checkConstraint, s.checkControl, s.checkFallback, s.checkSimulation, s.checkCovariate} {
		if err := check(arms); err != nil {
			return err
		}
	}
	return nil
}

// SolverConfig is what the solver needs of a normalized spec. An unset seed is 0.
func (s *Spec) SolverConfig() solver.Config {
	config := solver.Config{
		Algorithm: solver.Algorithm(s.Algorithm), Goal: solver.Goal(s.Goal),
		Epsilon: s.Epsilon, Delta: s.Delta, Budget: s.Budget,
		Reward: solver.Reward{
			Bounded: s.Reward.Kind == Bounded, Min: s.Reward.Min, Max: s.Reward.Max, Minimize: s.Reward.Direction == Minimize,
		},
		MinRoundSize: s.Rounds.MinSize, Growth: s.Rounds.Growth, InFlight: s.Rounds.InFlight,
		Passive: s.Sampling == Passive, Split: s.Sampling == Split, Controls: s.solverControls(),
	}
	if s.Open {
		config.Delta /= 2
	}
	if s.Seed != nil {
		config.Seed = *s.Seed
	}
	return config
}

func (s *Spec) fillDefaults() {
	if s.Epsilon != 0 {
		s.Goal = cmp.Or(s.Goal, string(solver.PAC))
	}
	s.Goal = cmp.Or(s.Goal, string(solver.Exact))
	s.Delta = cmp.Or(s.Delta, 0.05)
	if s.Algorithm == "" || s.Algorithm == "default" {
		s.Algorithm = string(solver.Adaptive)
	}
	s.Sampling = cmp.Or(s.Sampling, Active)
	s.DedupeWindow = cmp.Or(s.DedupeWindow, Duration(day))
	if s.Sampling == Split {
		s.Rounds.Refresh = cmp.Or(s.Rounds.Refresh, Duration(time.Minute))
	}
	s.Reward.Kind = cmp.Or(s.Reward.Kind, Binary)
	s.Reward.Direction = cmp.Or(s.Reward.Direction, Maximize)
	s.Reward.fillRange()
	if s.Missing != nil && s.Missing.Then == Impute && s.Missing.Value == nil {
		s.Missing.Value = new(s.Reward.Min)
		if s.Reward.Direction == Minimize {
			s.Missing.Value = new(s.Reward.Max)
		}
	}
	if s.Simulation != nil && s.Reward.Kind == Binary {
		s.Simulation.SD = 0 // A binary reward's mean fixes its spread.
	}
}

func (r *Reward) fillRange() {
	if r.Min == 0 && r.Max == 0 {
		r.Max = 1
	}
}

const maxNameLength = 100

func validName(name string) bool {
	return name != "" && len(name) <= maxNameLength && !strings.ContainsFunc(name, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '.' && r != '_' && r != '-'
	})
}

func (s *Spec) checkName() error {
	switch {
	case s.Name == "":
		return strict.At("name").Errorf("is required")
	case !validName(s.Name):
		return strict.At("name").Errorf("%s must be at most %d ASCII letters, digits, dots, underscores and hyphens", strict.Quote(s.Name), maxNameLength)
	case s.Name == "." || s.Name == "..":
		return strict.At("name").Errorf("%s cannot be part of a URL", strict.Quote(s.Name))
	}
	return nil
}

func oneOf(field, word string, known ...string) error {
	switch {
	case slices.Contains(known, word):
		return nil
	case word == "":
		return strict.Dotted(field).Errorf("is required; use one of %s", strings.Join(known, ", "))
	}
	return strict.Dotted(field).Errorf("unknown value %s%s", strict.Quote(word), strict.Choices(word, known))
}

func optional(field, word string, known ...string) error {
	if word == "" {
		return nil
	}
	return oneOf(field, word, known...)
}

func (s *Spec) checkWords() error {
	return cmp.Or(
		oneOf("goal", s.Goal, string(solver.Exact), string(solver.PAC), string(solver.Average), string(solver.BestEffort)),
		oneOf("algorithm", s.Algorithm, string(solver.Adaptive), string(solver.ExactExpGap), string(solver.PACSamplePrune),
			string(solver.AvgPACRecurElim), string(solver.NaiveI), string(solver.NaiveII)),
		oneOf("reward.kind", s.Reward.Kind, Binary, Bounded),
		oneOf("reward.direction", s.Reward.Direction, Maximize, Minimize),
		oneOf("sampling", s.Sampling, Active, Passive, Split),
		optional("reward.combine", s.Reward.Combine, Sum),
	)
}

func (s *Spec) checkSolver() error {
	err := s.SolverConfig().Validate()
	if fault, ok := errors.AsType[*solver.ConfigError](err); ok {
		return strict.Dotted(fault.Field).Errorf("%s", fault.Reason)
	}
	return err
}

// checkDelivery checks the fields that say how units and outcomes arrive.
func (s *Spec) checkDelivery() error {
	passive := s.Sampling == Passive
	switch {
	case s.DedupeWindow < 0:
		return strict.At("dedupe_window").Errorf("must be above 0")
	case s.Attribution != nil && s.Attribution.Window <= 0:
		return strict.At("attribution", "window").Errorf("needs a duration above 0, such as 1h")
	case s.Attribution != nil && s.Attribution.Grace < 0:
		return strict.At("attribution", "grace").Errorf("cannot be negative")
	case s.Attribution != nil && s.Reward.Immediate:
		return strict.At("reward", "immediate").Errorf("says that rewards have no delay, but attribution waits for them; keep one of the two")
	case s.Attribution != nil && (s.Reward.Min > 0 || s.Reward.Max < 0):
		return strict.At("attribution").Errorf("an exposure with no conversion has the reward 0, so the range from reward.min to reward.max must include 0")
	case s.Reward.Combine != "" && s.Attribution == nil:
		return strict.At("reward", "combine").Errorf("adds up an exposure's conversions, and so needs attribution")
	case passive && s.Attribution == nil && !s.Reward.Immediate:
		return strict.At("sampling").Errorf("passive needs attribution (to send exposures and conversions), or reward.immediate: true (if rewards have no delay)")
	case passive && s.Assignment != nil:
		return strict.At("assignment").Errorf("cannot go with sampling: passive, where the platform chooses the arms")
	case passive && s.Missing != nil:
		return strict.At("missing").Errorf("applies to assigned units, and sampling: passive has none")
	case s.Missing != nil:
		return s.checkMissing()
	}
	return nil
}

// leastRefresh is the time between two ticks of the service's clock.
const leastRefresh = Duration(200 * time.Millisecond)

// checkSplit checks the fields that only a split has, and those that it cannot have.
func (s *Spec) checkSplit() error {
	var pool string
	if s.Assignment != nil {
		pool = s.Assignment.Pool
	}
	switch split := s.Sampling == Split; {
	case !split && s.Rounds.Refresh != 0:
		return strict.At("rounds", "refresh").Errorf("applies only to sampling: split")
	case !split && pool != "":
		return strict.At("assignment", "pool").Errorf("applies only to sampling: split")
	case !split:
		return nil
	case s.Rounds.Refresh < leastRefresh:
		return strict.At("rounds", "refresh").Errorf("needs a duration of at least %v, such as 1m", leastRefresh)
	case s.Rounds.InFlight != 0:
		return strict.At("rounds", "in_flight").Errorf("does not apply to a split, which never waits for outcomes; remove it")
	}
	if s.splitSize() > maxSplitSize {
		return strict.At("arms").Errorf("a split of these %d arms would not fit in one message of 900 kB; shorten their ids, or use sampling: active", len(s.Arms))
	}
	return optional("assignment.pool", pool, All)
}

const maxSplitSize = 900_000

// splitSize is at least the bytes of the message that gives every arm a weight.
func (s *Spec) splitSize() int {
	const perArm, perPool = 26, 100
	size, groups := perPool+2*maxNameLength, map[string]bool{}
	for _, arm := range s.Arms {
		id, _ := json.Marshal(arm.ID)
		if size += len(id) + perArm; !groups[arm.Group] {
			group, _ := json.Marshal(arm.Group)
			size, groups[arm.Group] = size+len(group)+perPool, true
		}
	}
	return size
}

func (s *Spec) checkMissing() error {
	m := s.Missing
	switch {
	case m.After <= 0:
		return strict.At("missing", "after").Errorf("needs a duration above 0, such as 72h")
	case m.Then != Impute && m.Then != Reissue:
		return oneOf("missing.then", m.Then, Reissue, Impute)
	case m.Value == nil:
		return nil
	case m.Then == Reissue:
		return strict.At("missing", "value").Errorf("applies only to then: impute")
	case s.Reward.Kind == Binary && *m.Value != 0 && *m.Value != 1:
		return strict.At("missing", "value").Errorf("must be 0 or 1, as rewards are binary")
	}
	return s.checkInRange(*m.Value, "missing", "value")
}

func (s *Spec) checkInRange(x float64, steps ...any) error {
	if x >= s.Reward.Min && x <= s.Reward.Max {
		return nil
	}
	return strict.At(steps...).Errorf("%v is outside the reward's range, %v to %v", x, s.Reward.Min, s.Reward.Max)
}

// armIndex finds an arm's position by its id.
type armIndex map[string]int

func (s *Spec) unknownArm(id string, where strict.Path) error {
	ids := make([]string, len(s.Arms))
	for i, arm := range s.Arms {
		ids[i] = arm.ID
	}
	return where.Errorf("no arm has the id %s%s", strict.Quote(id), strict.Suggest(id, ids))
}

// labelFault says what is wrong with the name of an arm, group, node, worker or set.
func labelFault(label string) string {
	switch {
	case label == "":
		return "is required"
	case len(label) > strict.MaxIDLength:
		return "is longer than 1000 bytes, the limit"
	case !utf8.ValidString(label):
		return "is not UTF-8"
	}
	return ""
}

func (s *Spec) indexArms() (armIndex, error) {
	if len(s.Arms) == 0 {
		return nil, strict.At("arms").Errorf("needs at least one arm, such as {id: red}")
	}
	if len(s.Arms) > strict.MaxItems {
		return nil, strict.At("arms").Errorf("more than %d arms, the limit", strict.MaxItems)
	}
	index := make(armIndex, len(s.Arms))
	for i, arm := range s.Arms {
		if fault := labelFault(arm.ID); fault != "" {
			return nil, strict.At("arms", i, "id").Errorf("%s", fault)
		}
		if fault := labelFault(arm.Group); arm.Group != "" && fault != "" {
			return nil, strict.At("arms", i, "group").Errorf("%s", fault)
		}
		if first, taken := index[arm.ID]; taken {
			return nil, strict.At("arms", i, "id").Errorf("duplicate arm %s, which arms[%d] already has", strict.Quote(arm.ID), first)
		}
		index[arm.ID] = i
	}
	return index, nil
}

func (s *Spec) checkFallback(arms armIndex) error {
	if s.Assignment == nil {
		return nil
	}
	fallback := s.Assignment.Fallback.ByGroup
	if s.Assignment.Fallback.Best && len(fallback) > 0 {
		return strict.At("assignment", "fallback").Errorf("has both Best and ByGroup; set one")
	}
	return s.checkByGroup(fallback, arms, "assignment", "fallback")
}

func (s *Spec) checkSimulation(arms armIndex) error {
	sim := s.Simulation
	if sim == nil {
		return nil
	}
	var unknown []string
	for id := range sim.Means {
		if _, known := arms[id]; !known {
			unknown = append(unknown, id)
		}
	}
	if len(unknown) > 0 {
		id := slices.Min(unknown)
		return s.unknownArm(id, strict.At("simulation", "means", id))
	}
	if !(sim.SD >= 0) {
		return strict.At("simulation", "sd").Errorf("cannot be negative")
	}
	for _, arm := range s.Arms {
		mean, given := sim.Means[arm.ID]
		if !given {
			return strict.At("simulation", "means").Errorf("has no mean for arm %s", strict.Quote(arm.ID))
		}
		if err := s.checkInRange(mean, "simulation", "means", arm.ID); err != nil {
			return err
		}
		if widest := math.Sqrt((mean - s.Reward.Min) * (s.Reward.Max - mean)); widest > 0 && sim.SD >= widest {
			return strict.At("simulation", "sd").Errorf("must be below %.4g, the most that arm %s can vary around its mean", widest, strict.Quote(arm.ID))
		}
	}
	return sim.Drift.check()
}

func (d *Drift) check() error {
	switch {
	case d == nil:
		return nil
	case d.Samples < 1:
		return strict.At("simulation", "drift", "samples").Errorf("needs a number of at least 1")
	case !(d.Size > -1), d.Type == "cycle" && d.Size >= 1:
		return strict.At("simulation", "drift", "size").Errorf("must be above -1, and for a cycle below 1")
	}
	return oneOf("simulation.drift.type", d.Type, "step", "cycle")
}
