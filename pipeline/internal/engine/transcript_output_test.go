package engine_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
	"github.com/bestbasis/bestbasis/state"
)

func (s *story) say(format string, args ...any) { s.out = append(s.out, fmt.Sprintf(format, args...)) }

// granted shows a refusal.
func (s *story) granted(a engine.Answer) bool {
	if a.Failure != nil {
		s.say("%s: %s", a.Failure.Kind, a.Failure.Message)
	}
	return a.Failure == nil
}

// fields spells those of a struct that are not zero, by their JSON names. It rounds, since the last bits differ between architectures.
func fields(value any) string {
	var words []string
	for field, v := range reflect.ValueOf(value).Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if v.IsZero() {
			continue
		}
		switch x := v.Interface().(type) {
		case float64:
			words = append(words, fmt.Sprintf("%s=%.10g", name, x))
		case time.Time:
			words = append(words, fmt.Sprintf("%s=%v", name, x.Sub(Epoch)))
		default:
			words = append(words, fmt.Sprintf("%s=%v", name, x))
		}
	}
	return strings.Join(words, " ")
}

func summary(s api.Summary) string {
	line := fmt.Sprintf("%s samples=%d rounds=%d tolerance=%.2g", s.State, s.Samples, s.Rounds, s.Tolerance)
	for _, w := range s.Warnings {
		line += fmt.Sprintf(" %s=%s", map[bool]string{true: "doubt", false: "note"}[w.Doubt], w.Code)
	}
	return line
}

func verdicts(counts ...int64) string {
	var words []string
	for v, name := range []string{"accepted", "duplicate", "late", "rejected"} {
		if counts[v] > 0 {
			words = append(words, fmt.Sprint(name, " ", counts[v]))
		}
	}
	return strings.Join(words, ", ")
}

func (s *story) showEffects(effects engine.Effects, published []state.Message) {
	if line := verdicts(effects.Verdicts[:]...); line != "" {
		s.say("%s", line)
	}
	if effects.Rounds > 0 {
		s.say("folded %d", effects.Rounds)
	}
	const most = 40
	for i, m := range published {
		if line := s.describe(m); len(published) <= most || i < 2 || i >= len(published)-2 {
			s.say("%s", line)
		} else if i == 2 {
			s.say("... %d more", len(published)-4)
		}
	}
}

func (s *story) describe(m state.Message) string {
	switch m.Topic {
	case engine.Observations:
		return fmt.Sprint("forward to partition ", m.Partition)
	case engine.Results:
		st := decode[api.Status](m)
		Equal(s.T, "the key and the type", []any{m.Key, decode[Object](m)["type"]}, []any{st.Name, "result"})
		return fmt.Sprintf("result %v %s", st.Basis, summary(st.Summary))
	case engine.Requests:
		q := decode[api.Request](m)
		if q.Type == "split" {
			return s.describeSplit(new(decode[api.SplitMessage](m)))
		}
		if q.Type == "cancel" {
			Equal(s.T, "a cancel", decode[Object](m), Object{"type": "cancel", "experiment": m.Key, "request": q.Request})
			return "cancel " + q.Request
		}
		Equal(s.T, "the key, the type and what remains", []any{m.Key, q.Type, q.Remaining}, []any{q.Experiment, "request", int64(0)})
		s.names.request(q)
		return fmt.Sprintf("request %s count=%d", q.Request, q.Count)
	}
	r := decode[struct {
		Reason, Payload          string
		Partition, Offset, Index int
		Truncated                bool
	}](m)
	payload := fmt.Sprintf("%#.100q", s.names.readable(r.Payload))
	if r.Truncated {
		payload = fmt.Sprintf("%#.28q, cut to %d bytes", r.Payload, len(r.Payload))
	}
	return fmt.Sprintf("rejection %d:%d.%d %s\n  %s", r.Partition, r.Offset, r.Index, payload, r.Reason)
}

func (s *story) describeSplit(m *api.SplitMessage) string {
	line := "split " + m.State
	for _, pool := range m.Pools {
		line += "; " + s.names.split(pool)
		for _, arm := range slices.Sorted(maps.Keys(pool.Weights)) {
			line += fmt.Sprintf(" %s=%.2g", arm, pool.Weights[arm])
		}
	}
	return line
}

func decode[T any](m state.Message) (value T) { return Check(value, json.Unmarshal(m.Value, &value)) }

func (s *story) showStatus() {
	a := s.Ask(engine.QueryStatus, "")
	if !s.granted(a) {
		return
	}
	st := a.Status
	s.say("%v %s", st.Basis, summary(st.Summary))
	if st.WorstCaseTolerance != nil {
		s.say("worst case: tolerance=%.2g", *st.WorstCaseTolerance)
	}
	if s.flag("limits") {
		s.say("goal=%s epsilon=%g budget=%d requested=%d rules=%d", st.Goal, st.Epsilon, st.Budget, st.Requested, st.Rules)
	}
	if s.flag("changes") {
		s.say("delta=%g", st.Delta)
		for _, c := range st.Changes {
			s.say("%v", c)
		}
	}
	if s.flag("arms") {
		for _, arm := range st.Arms {
			line := fmt.Sprintf("%s: count=%d mean=%.4g %s", arm.ID, arm.Count, arm.Mean, fields(api.ArmStatus{Missing: arm.Missing, Imputed: arm.Imputed, State: arm.State, Control: arm.Control}))
			s.say("%s", strings.TrimSpace(line))
		}
	}
	if s.flag("lifts") {
		for _, x := range st.Lifts {
			s.say("%s against %s: %.2f, from %.2f to %.2f, but for a chance of %.2g", x.Arm, x.Against, x.Lift, x.Low, x.High, st.LiftDelta)
		}
	}
	for _, arm := range slices.Sorted(maps.Keys(st.LateOutcomes)) {
		s.say("late outcomes of %s: count=%d mean=%.4g", arm, st.LateOutcomes[arm].Count, st.LateOutcomes[arm].Mean)
	}
	if st.LeftOut > 0 {
		s.say("left out: %d", st.LeftOut)
	}
	if c := st.Closing; c != nil {
		s.say("closing: finished=%t", c.Finished)
		for _, arm := range slices.Sorted(maps.Keys(c.Unproved)) {
			s.say("in the estimates alone, %s: count=%d mean=%.4g", arm, c.Unproved[arm].Count, c.Unproved[arm].Mean)
		}
	}
	if s.flag("accounts") {
		for _, f := range slices.Concat(st.Accounts.Arms, st.Accounts.Strata) {
			assigned := *cmp.Or(f.AsAssigned, new(api.Outcomes))
			f.AsAssigned = nil
			s.say("%s; as assigned: count=%d mean=%.4g", fields(f), assigned.Count, assigned.Mean)
		}
	}
	if s.flag("messages") {
		s.say("messages: %s", fields(*st.Messages))
	}
	if s.flag("waiting") {
		s.say("waiting: %s", fields(*st.Waiting))
	}
	if s.flag("outlook") {
		s.say("outlook: %s", fields(*st.Outlook))
	}
	if s.flag("warnings") {
		for _, w := range st.Warnings {
			s.say("%s: %s", w.Code, w.Message)
		}
	}
	// A list is served from what was noted with the last batch, which must not have gone stale.
	list := s.list()
	Equal(s.T, "the line in the list", list[slices.IndexFunc(list, func(l api.Summary) bool { return l.Name == st.Name })], st.Summary)
}

func (s *story) showRequests() {
	if a := s.Ask(engine.QueryRequests, s.text("cursor")); s.granted(a) {
		s.say("%s, %d open%s", a.Page.State, len(a.Page.Requests), map[bool]string{true: ", concealed"}[a.Page.Concealed])
		for _, q := range a.Page.Requests {
			s.names.request(q)
			s.say("%s count=%d remaining=%d", q.Request, q.Count, q.Remaining)
		}
	}
}

func (s *story) showExport() {
	export := s.Ask(engine.QueryExport, "").Record
	for _, round := range export.Rounds {
		for _, d := range round.Draws {
			arm := export.Spec.Arms[d.Arm].ID
			d.Arm = 0
			s.say("round %d, %s: %s", round.Number, arm, fields(d))
		}
	}
	Equal(s.T, "verifying the export", export.Verify(), nil)
}

func (s *story) showUnits() {
	for _, u := range Check(s.Engine.Ask(engine.QueryUnits, s.Name, "", s.Now(), s.Strata...)).Units.Units {
		line := fields(api.Unit{Unit: u.Unit, Stratum: u.Stratum, State: u.State, Withdrawn: u.Withdrawn, Erased: u.Erased})
		if u.Outcome != nil {
			line += fmt.Sprintf(" outcome=%g earlier=%v", *u.Outcome, u.Revisions)
		}
		s.say("%s", line)
	}
}

func (s *story) showAudit() {
	for _, e := range s.Trail()[int(s.number("after")):] {
		shown := api.AuditEvent{Time: e.Time, By: e.By, Unit: e.Unit, Reason: e.Reason, Revision: e.Revision, Effect: e.Effect}
		s.say("%s", strings.TrimSpace(fmt.Sprintf("%d %s %s %s", e.Number, e.Type, fields(shown), bytes.Join([][]byte{e.Old, e.New}, []byte(" -> ")))))
	}
}

func (s *story) list() []api.Summary {
	list := s.Ask(engine.QueryList, "").Summaries
	slices.SortFunc(list, func(a, b api.Summary) int { return cmp.Compare(a.Name, b.Name) })
	return list
}

func (s *story) showList() {
	s.say("by state: %s", strings.TrimPrefix(fmt.Sprint(s.Engine.View().Experiments), "map"))
	for _, listed := range s.list() {
		s.say("%s: %s", listed.Name, summary(listed))
	}
}

func (s *story) showClock() {
	v, alarm := s.Engine.View(), "never"
	if v.NextAlarm != engine.Never {
		alarm = (time.Duration(v.NextAlarm) * time.Millisecond).String()
	}
	s.say("clock=%v ticks=%d alarm=%s unstamped=%t", s.Now().Sub(Epoch), v.Ticks, alarm, v.Unstamped)
}
