//go:build compat

package compat

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

const (
	// interruptedWave is the wave in whose middle a store changes hands.
	interruptedWave = 2
	// passiveWave is no multiple of a round's size, so waves end inside rounds.
	passiveWave = 130
	maxWaves    = 2000
	exposedAt   = 1772359200
)

// platform plays one scenario, in waves. A wave has two halves, and between them rounds are partly filled, exposures
// await their conversions and units their outcomes. What it reports depends only on the arm and on a position.
type platform struct {
	scenario
	name string
	spec struct {
		Sampling string
		Reward   struct {
			Kind     string
			Min, Max float64
		}
		Arms       []struct{ ID, Group string }
		Simulation struct{ Means map[string]float64 }
	}

	wave  int
	ended bool
	// began is the run's uptime at the start of the wave.
	began time.Duration
	// messages are this wave's, and previous the last one's, which are sent again.
	messages, previous []object
	// enrolled holds the wave's units, lost those that missed their deadline, and owed the groups of those still to come.
	enrolled, lost []unit
	owed           []string
	unitCount      int
	unitsByArm     map[string]int
	// first is the first unit with an outcome, which is corrected long after.
	first *unit

	transcript []entry
}

// unit is the one with a given rank among its arm's. Its outcome depends on that, since its id depends on secret draws.
type unit struct {
	id, group, arm string
	rank           int
}

type request struct {
	Request, Arm            string
	Round, Count, Remaining int
}

// visit is a platform at work on a service.
type visit struct {
	*platform
	t   *testing.T
	run *run
}

func (p *platform) clone() *platform {
	c := *p
	c.unitsByArm, c.transcript = maps.Clone(p.unitsByArm), nil
	c.enrolled, c.lost = slices.Clip(p.enrolled), slices.Clip(p.lost)
	return &c
}

func (v visit) path(rest string) string { return "/v1/experiments/" + v.name + rest }

func (v visit) call(token, method, path string, body any) []byte {
	s := v.run.next()
	reply := s.call(v.t, token, method, path, body)
	if s.repeatedWrite.Load() {
		v.run.spoilt.Store(true) // The repeat may show in the counts of duplicates.
	}
	return reply
}

// note makes a call, and adds the reply to the transcript.
func (v visit) note(what, token, method, path string, body any) []byte {
	reply := v.call(token, method, path, body)
	v.transcript = append(v.transcript, entry{what, v.wave, reply, what == "assignment" || len(v.owed) > 0})
	return reply
}

func (v visit) noteStatus() []byte {
	return v.note("status", operatorToken, http.MethodGet, v.path(""), nil)
}

func (v visit) noteRequests() []request {
	v.note("feeder's requests", feederToken, http.MethodGet, v.path("/requests"), nil)
	return decode[struct{ Requests []request }](v.t, v.note("requests", operatorToken, http.MethodGet, v.path("/requests"), nil)).Requests
}

func (v visit) send(messages []object) {
	switch {
	case len(messages) == 0:
	case !v.unkeyed:
		v.note("receipt", feederToken, http.MethodPost, "/v1/observations", messages)
	case v.run.producer == nil:
		v.call(feederToken, http.MethodPost, "/v1/observations", messages)
	default:
		v.produce(messages)
	}
}

// produce spreads messages over the partitions, and waits until they have been forwarded home and applied.
func (v visit) produce(messages []object) {
	applied := func() int {
		counts := decode[struct{ Messages map[string]int }](v.t, v.run.next().get(v.t, v.path(""))).Messages
		return counts["accepted"] + counts["duplicate"] + counts["late"] + counts["rejected"]
	}
	want := applied() + len(messages)
	var records []*kgo.Record
	for _, message := range messages {
		value, err := json.Marshal(message)
		check(v.t, err)
		records = append(records, kgo.SliceRecord(value))
	}
	check(v.t, v.run.producer.ProduceSync(v.t.Context(), records...).FirstErr())
	eventually(v.t, "the records to be applied", func() bool { return applied() >= want })
}

func (v visit) create() {
	document := v.document(v.t, v.name, v.run.wait)
	text, err := json.Marshal(document)
	check(v.t, err)
	v.spec.Reward.Max = 1
	check(v.t, json.Unmarshal(text, &v.spec))
	v.note("status", operatorToken, http.MethodPost, "/v1/experiments", document)
}

// begin plays the first half of a wave. It holds back the oldest round's messages, so that whole rounds wait behind it.
func (v visit) begin() {
	v.began = v.run.uptime()
	requests := v.noteRequests()
	if v.feed == units {
		v.enrolFirstHalf(requests)
		return
	}
	v.previous, v.messages = v.messages, nil
	if v.spec.Sampling == "passive" {
		for i := range passiveWave {
			arm := v.spec.Arms[v.random("arm", v.wave, i).IntN(len(v.spec.Arms))].ID
			v.messages = append(v.messages, v.answer(arm, fmt.Sprint(v.wave, "/", i), 1, "arm", arm))
		}
	}
	for _, r := range requests {
		for place, size := 0, 1; place < r.Count; place += size {
			if v.feed == totals {
				size = min((r.Count+1)/2, r.Count-place)
			}
			v.messages = append(v.messages, v.answer(r.Arm, fmt.Sprint(r.Arm, "/", r.Round, "/", place), size, "request", r.Request))
		}
	}
	sent := slices.Clone(v.messages[len(v.messages)/3:])
	// Half of the conversions come now, some of them before their exposures.
	for i, conversion := range v.conversions() {
		if i%2 == 0 {
			sent = append(sent, conversion)
		}
	}
	v.send(sent)
}

// end plays the second half, with repeats of all that was sent in this wave and the last.
func (v visit) end() {
	v.noteStatus()
	v.noteRequests()
	if v.feed == units {
		v.enrolSecondHalf()
	} else if len(v.messages) > 0 {
		v.send(slices.Concat(v.previous, v.messages, v.conversions(), []object{{"experiment": v.name, "id": "nothing"}}))
	}
	// No window or deadline can have closed on this wave unless the service has been up for that long.
	if v.timed() && v.run.uptime()-v.began >= v.run.wait {
		v.run.spoilt.Store(true)
	}
}

// settle waits until nothing depends on time, and then lets the operator act.
func (v visit) settle() {
	var status struct {
		State   string
		Waiting struct{ Outcomes, Windows int }
	}
	eventually(v.t, "windows and deadlines to close", func() bool {
		status.Waiting.Outcomes, status.Waiting.Windows = 0, 0
		check(v.t, json.Unmarshal(v.run.next().get(v.t, v.path("")), &status))
		return status.Waiting.Outcomes+status.Waiting.Windows == 0
	})
	switch {
	case v.wave == interruptedWave && v.raise > 0:
		v.note("status", operatorToken, http.MethodPatch, v.path(""), object{"budget": v.raise})
	case v.wave == interruptedWave && v.stop:
		v.note("status", operatorToken, http.MethodPost, v.path("/stop"), nil)
	}
	check(v.t, json.Unmarshal(v.noteStatus(), &status))
	if v.ended = status.State != "running" && v.wave >= interruptedWave; v.ended {
		v.note("export", operatorToken, http.MethodGet, v.path("/export"), nil)
	}
	if v.wave++; v.wave > maxWaves {
		v.t.Fatal("the experiment does not end")
	}
}

func (p *platform) random(keys ...any) *rand.Rand {
	return rand.New(rand.NewChaCha8(sha256.Sum256(fmt.Appendln([]byte(p.name), keys...))))
}

// share is an arm's mean, as a share of the rewards' range.
func (p *platform) share(arm string) float64 {
	return (p.spec.Simulation.Means[arm] - p.spec.Reward.Min) / (p.spec.Reward.Max - p.spec.Reward.Min)
}

func (p *platform) reward(arm string, key any) float64 {
	draw := p.random(arm, key).Float64()
	switch {
	case p.spec.Reward.Kind == "bounded":
		return p.spec.Simulation.Means[arm] + (draw-0.5)/2
	case draw < p.share(arm):
		return 1
	}
	return 0
}

// answer fills count places, which one field of the message names.
func (p *platform) answer(arm, id string, count int, field, place string) object {
	message := object{"experiment": p.name, "id": id, "arm": arm, field: place}
	switch p.feed {
	case exposures:
		message["type"], message["time"] = "exposure", exposedAt
	case totals:
		// The rewards take the two ends of their range.
		n, share, low, high := float64(count), p.share(arm), p.spec.Reward.Min, p.spec.Reward.Max
		highs := min(max(math.Round(n*share+p.random(id).NormFloat64()*math.Sqrt(n*share*(1-share))), 0), n)
		message["count"], message["sum"], message["sum_squares"] = count, highs*high+(n-highs)*low, highs*high*high+(n-highs)*low*low
	default:
		message["reward"] = p.reward(arm, id)
	}
	return message
}

func (p *platform) conversions() (conversions []object) {
	for i, exposure := range p.messages {
		if p.feed == exposures && p.reward(exposure["arm"].(string), exposure["id"]) == 1 {
			at := exposedAt + 0.5
			if i%11 == 0 {
				at += 86400 // Outside the window.
			}
			conversions = append(conversions, object{"type": "conversion", "experiment": p.name, "id": exposure["id"], "time": at})
		}
	}
	return conversions
}

// enrolFirstHalf fills the first group's places and reports some outcomes, and fills half of the other places.
func (v visit) enrolFirstHalf(requests []request) {
	places := map[string][]string{}
	for _, arm := range v.spec.Arms {
		for _, r := range requests {
			if r.Arm == arm.ID {
				places[arm.Group] = append(places[arm.Group], slices.Repeat([]string{arm.Group}, r.Remaining)...)
			}
		}
	}
	group := v.spec.Arms[0].Group
	v.enrolled = nil
	// One more comes than there are places.
	v.enrol(append(places[group], group))
	outcomes := v.outcomes()
	delete(places, group)
	others := slices.Concat(slices.SortedFunc(maps.Values(places), slices.Compare)...)
	v.enrol(others[:len(others)/2])
	v.send(outcomes[len(outcomes)/3:])
	v.owed = others[len(others)/2:]
}

func (v visit) enrolSecondHalf() {
	v.enrol(v.owed)
	v.owed = nil
	for _, u := range v.enrolled[:min(len(v.enrolled), 3)] {
		if arm := v.assign(u); arm != u.arm {
			v.t.Errorf("%s was assigned %s, and now %s", u.id, u.arm, arm)
		}
	}
	outcomes := v.outcomes()
	for _, u := range v.lost {
		outcomes = append(outcomes, v.outcome(u, 0))
	}
	v.lost = nil
	if ranked := v.ranked(); len(ranked) > 1 {
		// Only one unit is lost at a time, since how losses are gathered into reissues depends on the ticks.
		if v.timed() && (v.wave == 0 || v.wave == interruptedWave) {
			v.lost, outcomes = ranked[:1], outcomes[1:]
		}
		// The first correction is for an open round, and arrives before what it corrects.
		last := ranked[len(ranked)-1]
		outcomes = append([]object{v.outcome(last, 1)}, outcomes...)
		if v.first = cmp.Or(v.first, &last); v.wave == interruptedWave {
			outcomes = append(outcomes, v.outcome(*v.first, 2))
		}
	}
	v.send(outcomes)
}

// assign returns the unit's arm, or nothing if it is not counted.
func (v visit) assign(u unit) string {
	body := object{"unit": u.id}
	if u.group != "" {
		body["group"] = u.group
	}
	assignment := decode[struct {
		Arm     string
		Counted bool
	}](v.t, v.note("assignment", feederToken, http.MethodPost, v.path("/assign"), body))
	if !assignment.Counted {
		return ""
	}
	return assignment.Arm
}

func (v visit) enrol(groups []string) {
	for _, group := range groups {
		v.unitCount++
		u := unit{id: fmt.Sprint("unit-", v.unitCount), group: group}
		if u.arm = v.assign(u); u.arm != "" {
			v.unitsByArm[u.arm]++
			u.rank = v.unitsByArm[u.arm]
			v.enrolled = append(v.enrolled, u)
		}
	}
}

// ranked orders the wave's units in a way that no draw affects.
func (p *platform) ranked() []unit {
	return slices.SortedFunc(slices.Values(p.enrolled), func(a, b unit) int {
		return cmp.Or(cmp.Compare(a.arm, b.arm), cmp.Compare(a.rank, b.rank))
	})
}

func (p *platform) outcomes() (outcomes []object) {
	for _, u := range p.ranked() {
		outcomes = append(outcomes, p.outcome(u, 0))
	}
	return outcomes
}

// outcome is reversed by each revision.
func (p *platform) outcome(u unit, revision int) object {
	reward := math.Abs(p.reward(u.arm, u.rank) - float64(revision%2))
	return object{"experiment": p.name, "id": u.id, "reward": reward, "revision": revision}
}
