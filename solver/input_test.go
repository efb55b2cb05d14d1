package solver

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
)

func TestValidateNamesTheField(t *testing.T) {
	for _, c := range []struct {
		cfg         Config
		field, says string
	}{
		{Config{Goal: "best"}, "goal", "exact, pac, average or best-effort"},
		{Config{Goal: PAC}, "epsilon", "needs"},
		{Config{Goal: Exact, Epsilon: 0.1}, "epsilon", "takes no"},
		{Config{Epsilon: math.NaN()}, "epsilon", "NaN"},
		{Config{Epsilon: -1}, "epsilon", "-1"},
		{Config{Epsilon: 1}, "epsilon", "percent"},
		{Config{Epsilon: 1e-9, Algorithm: NaiveI}, "epsilon", "counted"},
		{Config{Delta: 1}, "delta", "between"},
		{Config{Budget: -1}, "budget", "-1"},
		{Config{Algorithm: "ucb"}, "algorithm", "naive-2"},
		{Config{Algorithm: NaiveI}, "algorithm", "these can: adaptive, exact-expgap"},
		{Config{Algorithm: ExactExpGap, Passive: true}, "sampling", "adaptive"},
		{Config{Reward: Reward{Max: 5}}, "reward.kind", "bounded"},
		{Config{Reward: Reward{Bounded: true, Min: 2, Max: 2}}, "reward.max", "above min"},
		{Config{Reward: Reward{Bounded: true, Min: math.Inf(-1)}}, "reward.min", "Inf"},
		{Config{Reward: Reward{Bounded: true, Min: 1e15, Max: 1e15 + 1}}, "reward.max", "too close"},
		{Config{MinRoundSize: math.MaxInt64}, "rounds.min_size", "from 1"},
		{Config{Growth: math.NaN()}, "rounds.growth", "NaN"},
		{Config{Rules: -1}, "rules", "not -1"},
		{Config{Rules: NewestRules + 1}, "rules", "use a newer bestbasis"},
		{Config{InFlight: 1001}, "rounds.in_flight", "1000"},
	} {
		_, err := New(sure(matroid.Uniform(2, 1)), c.cfg)
		if e, ok := errors.AsType[*ConfigError](err); !ok || e.Field != c.field || !strings.Contains(e.Reason, c.says) {
			t.Errorf("%+v: got %v, want %s: ...%s...", c.cfg, err, c.field, c.says)
		}
	}
}

func TestBadInputChangesNothing(t *testing.T) {
	m, cfg := inGroups(4, 2, 1), Config{MinRoundSize: 100, Reward: Reward{Bounded: true}}
	active, fine := startAdaptive(m, cfg), Totals{Count: 50, Sum: 20, SumSquares: 10}
	handOut(active)
	if err := active.Fold(0, []Totals{fine, fine}); err != nil {
		t.Fatal(err)
	}
	cfg.Passive = true
	passive := startAdaptive(m, cfg)
	saved := func() []byte { return append(sure(active.MarshalBinary()), sure(passive.MarshalBinary())...) }
	before := saved()
	assess := func(basis ...int) error {
		_, err := Assess(m, cfg, nil, basis)
		return err
	}
	for says, err := range map[string]error{
		"lane 0 has no open":  active.Fold(0, []Totals{fine, fine}), // Planned, but not handed out.
		"lane 2 has no open":  active.Fold(2, nil),
		"2 draws, not 1":      active.Fold(1, []Totals{fine}),
		"50 samples, not 51":  active.Fold(1, []Totals{fine, {Count: 51}}),
		"cannot sum to 51":    active.Fold(1, []Totals{fine, {Count: 50, Sum: 51}}),
		"cannot sum to NaN":   active.Fold(1, []Totals{fine, {Count: 50, Sum: math.NaN()}}),
		"cannot be +Inf":      active.Fold(1, []Totals{fine, {Count: 50, SumSquares: math.Inf(1)}}),
		"only a passive":      active.Observe(nil),
		"no folded round 2":   active.Amend(2, ArmTotals{0, fine}),
		"in round 1, not 49":  active.Amend(1, ArmTotals{0, Totals{Count: 49}}),
		"no arm -1":           active.Amend(1, ArmTotals{-1, fine}),
		"no limit now":        active.Relax(10, 0.5),
		"in the round twice":  passive.Observe([]ArmTotals{{0, fine}, {1, fine}, {1, fine}}),
		"no arm 4":            passive.Observe([]ArmTotals{{0, fine}, {4, fine}}),
		"not -1":              passive.Observe([]ArmTotals{{0, Totals{Count: -1}}}),
		"can take at most":    passive.Observe([]ArmTotals{{0, fine}, {1, Totals{Count: sampleLimit}}}),
		"has 2 arms, not 1":   assess(0),
		"names arm 1 twice":   assess(1, 1),
		"names arm 9":         assess(0, 9),
		"does not allow the ": assess(0, 2),
	} {
		if err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want ...%s...", err, says)
		}
	}
	if !slices.Equal(before, saved()) {
		t.Error("a solver changed")
	}
}

func TestRestoreRefusesWhatItCannotRead(t *testing.T) {
	m, cfg, w := randomCase(1)
	s := startAdaptive(m, cfg)
	for range 6 {
		w.step(t, s)
	}
	data := sure(s.MarshalBinary())
	body := sure(unseal(Adaptive, data))
	for i := range data {
		changed := slices.Clone(data)
		changed[i] ^= 4
		for _, damaged := range [][]byte{data[:i], changed, seal(Adaptive, body[:min(i, len(body)-1)])} {
			if _, err := Restore(m, cfg, damaged); err == nil {
				t.Fatalf("damage at byte %d was accepted", i)
			}
		}
	}
	for says, other := range map[string][]byte{
		"format 2":         append([]byte{2}, data[1:]...),
		"planning rules 9": seal(Adaptive, append([]byte{9}, body[1:]...)),
		`is "naive-1"`:     seal(NaiveI, body),
		"has 2 arms":       sure(startAdaptive(inGroups(2, 1, 1), cfg).MarshalBinary()),
	} {
		if _, err := Restore(m, cfg, other); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want ...%s...", err, says)
		}
	}
}
