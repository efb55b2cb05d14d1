package spec

import (
	"cmp"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/bestbasis/bestbasis/solver"
)

// Normalize fills in every default but the seed, and checks the spec. Its errors are of type *Error.
func (s *Spec) Normalize() error {
	s.fillDefaults()
	for _, check := range []func() error{s.checkName, s.checkWords, s.checkSolver, s.checkDelivery} {
		if err := check(); err != nil {
			return err
		}
	}
	arms, err := s.indexArms()
	if err != nil {
		return err
	}
	for _, check := range []func(armIndex) error{s.checkConstraint, s.checkFallback, s.checkSimulation} {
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
		Passive: s.Sampling == Passive,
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
	s.Reward.Kind = cmp.Or(s.Reward.Kind, Binary)
	s.Reward.Direction = cmp.Or(s.Reward.Direction, Maximize)
	if s.Reward.Min == 0 && s.Reward.Max == 0 {
		s.Reward.Max = 1
	}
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

func validName(name string) bool {
	return name != "" && len(name) <= maxNameLength && !strings.ContainsFunc(name, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '.' && r != '_' && r != '-'
	})
}

func (s *Spec) checkName() error {
	switch {
	case s.Name == "":
		return at("name").errorf("is required")
	case !validName(s.Name):
		return at("name").errorf("%s must be at most %d ASCII letters, digits, dots, underscores and hyphens", quote(s.Name), maxNameLength)
	case s.Name == "." || s.Name == "..":
		return at("name").errorf("%s cannot be part of a URL", quote(s.Name))
	}
	return nil
}

func oneOf(field, word string, known ...string) error {
	switch {
	case slices.Contains(known, word):
		return nil
	case word == "":
		return dotted(field).errorf("is required; use one of %s", strings.Join(known, ", "))
	}
	return dotted(field).errorf("unknown value %s%s", quote(word), choices(word, known))
}

func (s *Spec) checkWords() error {
	return cmp.Or(
		oneOf("goal", s.Goal, string(solver.Exact), string(solver.PAC), string(solver.Average)),
		oneOf("algorithm", s.Algorithm, string(solver.Adaptive), string(solver.ExactExpGap), string(solver.PACSamplePrune),
			string(solver.AvgPACRecurElim), string(solver.NaiveI), string(solver.NaiveII)),
		oneOf("reward.kind", s.Reward.Kind, Binary, Bounded),
		oneOf("reward.direction", s.Reward.Direction, Maximize, Minimize),
		oneOf("sampling", s.Sampling, Active, Passive),
	)
}

func (s *Spec) checkSolver() error {
	err := s.SolverConfig().Validate()
	if fault, ok := errors.AsType[*solver.ConfigError](err); ok {
		return dotted(fault.Field).errorf("%s", fault.Reason)
	}
	return err
}

// checkDelivery checks the fields that say how units and outcomes arrive.
func (s *Spec) checkDelivery() error {
	passive := s.Sampling == Passive
	switch {
	case s.DedupeWindow < 0:
		return at("dedupe_window").errorf("must be above 0")
	case s.Attribution != nil && s.Attribution.Window <= 0:
		return at("attribution", "window").errorf("needs a duration above 0, such as 1h")
	case s.Attribution != nil && s.Attribution.Grace < 0:
		return at("attribution", "grace").errorf("cannot be negative")
	case s.Attribution != nil && s.Reward.Immediate:
		return at("reward", "immediate").errorf("says that rewards have no delay, but attribution waits for them; keep one of the two")
	case s.Attribution != nil && (s.Reward.Min > 0 || s.Reward.Max < 0):
		return at("attribution").errorf("an exposure with no conversion has the reward 0, so the range from reward.min to reward.max must include 0")
	case passive && s.Attribution == nil && !s.Reward.Immediate:
		return at("sampling").errorf("passive needs attribution (to send exposures and conversions), or reward.immediate: true (if rewards have no delay)")
	case passive && s.Assignment != nil:
		return at("assignment").errorf("cannot go with sampling: passive, where the platform chooses the arms")
	case passive && s.Missing != nil:
		return at("missing").errorf("applies to assigned units, and sampling: passive has none")
	case s.Missing != nil:
		return s.checkMissing()
	}
	return nil
}

func (s *Spec) checkMissing() error {
	m := s.Missing
	switch {
	case m.After <= 0:
		return at("missing", "after").errorf("needs a duration above 0, such as 72h")
	case m.Then != Impute && m.Then != Reissue:
		return oneOf("missing.then", m.Then, Reissue, Impute)
	case m.Value == nil:
		return nil
	case m.Then == Reissue:
		return at("missing", "value").errorf("applies only to then: impute")
	case s.Reward.Kind == Binary && *m.Value != 0 && *m.Value != 1:
		return at("missing", "value").errorf("must be 0 or 1, as rewards are binary")
	}
	return s.checkInRange(*m.Value, "missing", "value")
}

func (s *Spec) checkInRange(x float64, steps ...any) error {
	if x >= s.Reward.Min && x <= s.Reward.Max {
		return nil
	}
	return at(steps...).errorf("%v is outside the reward's range, %v to %v", x, s.Reward.Min, s.Reward.Max)
}

// armIndex finds an arm's position by its id.
type armIndex map[string]int

func (s *Spec) unknownArm(id string, where path) error {
	ids := make([]string, len(s.Arms))
	for i, arm := range s.Arms {
		ids[i] = arm.ID
	}
	return where.errorf("no arm has the id %s%s", quote(id), Suggest(id, ids))
}

// labelFault says what is wrong with the name of an arm, group, node, worker or set.
func labelFault(label string) string {
	switch {
	case label == "":
		return "is required"
	case len(label) > MaxIDLength:
		return "is longer than 1000 bytes, the limit"
	case !utf8.ValidString(label):
		return "is not UTF-8"
	}
	return ""
}

func (s *Spec) indexArms() (armIndex, error) {
	if len(s.Arms) == 0 {
		return nil, at("arms").errorf("needs at least one arm, such as {id: red}")
	}
	if len(s.Arms) > MaxArms {
		return nil, at("arms").errorf("more than %d arms, the limit", MaxArms)
	}
	index := make(armIndex, len(s.Arms))
	for i, arm := range s.Arms {
		if fault := labelFault(arm.ID); fault != "" {
			return nil, at("arms", i, "id").errorf("%s", fault)
		}
		if fault := labelFault(arm.Group); arm.Group != "" && fault != "" {
			return nil, at("arms", i, "group").errorf("%s", fault)
		}
		if first, taken := index[arm.ID]; taken {
			return nil, at("arms", i, "id").errorf("duplicate arm %s, which arms[%d] already has", quote(arm.ID), first)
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
	for _, group := range slices.Sorted(maps.Keys(fallback)) {
		where := at("assignment", "fallback", group)
		i, known := arms[fallback[group]]
		if !known {
			return s.unknownArm(fallback[group], where)
		}
		if s.Arms[i].Group != group {
			return where.errorf("arm %s is not in group %s", quote(fallback[group]), quote(group))
		}
	}
	return nil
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
		return s.unknownArm(id, at("simulation", "means", id))
	}
	if !(sim.SD >= 0) {
		return at("simulation", "sd").errorf("cannot be negative")
	}
	for _, arm := range s.Arms {
		mean, given := sim.Means[arm.ID]
		if !given {
			return at("simulation", "means").errorf("has no mean for arm %s", quote(arm.ID))
		}
		if err := s.checkInRange(mean, "simulation", "means", arm.ID); err != nil {
			return err
		}
		if widest := math.Sqrt((mean - s.Reward.Min) * (s.Reward.Max - mean)); widest > 0 && sim.SD >= widest {
			return at("simulation", "sd").errorf("must be below %.4g, the most that arm %s can vary around its mean", widest, quote(arm.ID))
		}
	}
	return sim.Drift.check()
}

func (d *Drift) check() error {
	switch {
	case d == nil:
		return nil
	case d.Samples < 1:
		return at("simulation", "drift", "samples").errorf("needs a number of at least 1")
	case !(d.Size > -1), d.Type == "cycle" && d.Size >= 1:
		return at("simulation", "drift", "size").errorf("must be above -1, and for a cycle below 1")
	}
	return oneOf("simulation.drift.type", d.Type, "step", "cycle")
}
