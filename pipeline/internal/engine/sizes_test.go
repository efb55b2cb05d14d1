package engine_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	. "github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// manyArms is a spec that chooses k arms, whose ids are a number after so many letters.
func manyArms(arms, letters, k int) string {
	var document strings.Builder
	fmt.Fprintf(&document, "name: big\nconstraint: {type: uniform, k: %d}\narms:\n", k)
	for i := range arms {
		fmt.Fprintf(&document, "- id: %s%d\n", strings.Repeat("x", letters), i)
	}
	return document.String()
}

func TestLargeExperimentFitsKafka(t *testing.T) {
	t.Parallel()
	r := NewRig(t)
	c := CreateCommand(manyArms(6000, 120, 3))
	r.Name, c.ID = c.Name, CommandID(1000)
	parts := Key.Seal(0, &c)
	Equal(t, "parts", len(parts), 2)
	// A writer that is cut off starts again from the first part.
	r.Produce(parts[0])
	r.Reopen()
	Equal(t, "created", r.Produce(parts...).Answers[c.ID].Created, true)

	page := r.Ask(engine.QueryRequests, "").Page
	rest := r.Ask(engine.QueryRequests, page.Next)
	Equal(t, "pages", []any{len(page.Requests) + len(rest.Page.Requests), rest.Page.Next}, []any{6000, ""})

	r.Do(control.Command{Kind: control.Stop})
	published := r.Published()
	result := decode[Object](published[len(published)-1])
	Equal(t, "result", []any{result["omitted"], result["arms"], len(result["basis"].([]any))}, []any{[]any{"arms"}, nil, 3})

	r.Do(control.Command{Kind: control.Delete})
	r.Produce(parts[0])
	r.Wait(25 * time.Hour)
	keys, _ := r.Stored()
	Equal(t, "keys left", keys, 0)
}

func TestResultLeavesOutABasisThatDoesNotFit(t *testing.T) {
	t.Parallel()
	r := NewRig(t)
	r.Create(manyArms(5000, 190, 5000))
	result := decode[api.Status](r.Published()[0])
	Equal(t, "result", []any{result.State, result.Omitted, len(result.Basis)}, []any{api.Done, []string{"arms", "basis"}, 0})
}

func TestPackedForwardsAreSmallAndCountOnce(t *testing.T) {
	source, home := OpenRig(t, MemoryStore(t), 1), NewRig(t)
	home.Create(TwoArms + "rounds: {min_size: 1000}")
	request := home.Requests()[0].Request
	var plain control.Bundle
	for i := range 100 {
		plain = plain.Add(control.Position{0, int64(i)}, home.Encode(Object{"request": request, "id": fmt.Sprint(i), "reward": 1})[0])
	}
	var records [][]byte
	for _, message := range plain.All() {
		records = append(records, message)
	}
	source.Produce(records...)
	record := source.Published()[0].Value
	Equal(t, "it is packed", len(record) < len(plain)/2, true)
	Equal(t, "verdicts", home.Produce(record, record).Verdicts, observation.Verdicts{observation.Accepted: 100})

	// The stored form, spelt out: field 11 holds a Snappy block, here of one literal.
	plain = control.Bundle{}.Add(control.Position{0, 100}, home.Encode(Object{"request": request, "id": "last", "reward": 1})[0])
	block := append(append(binary.AppendUvarint(nil, uint64(len(plain))), 60<<2, byte(len(plain)-1)), plain...)
	var stored control.Command
	Equal(t, "decoding", control.Decode(control.Encode(map[int]any{1: 7, 10: 1, 11: block}), &stored), nil)
	Equal(t, "verdicts", home.Produce(Key.Seal(0, &stored)...).Verdicts, observation.Verdicts{observation.Accepted: 1})
}
func TestOneTickSettlesOnlySoManyWindows(t *testing.T) {
	t.Parallel()
	const each = 100_005
	r := NewRig(t)
	r.Create(Attributed + fmt.Sprintf("rounds: {min_size: %d}", 2*each))
	for _, q := range r.Requests() {
		records := make([][]byte, each)
		for i := range records {
			records[i] = fmt.Appendf(nil, `{"type":"exposure","experiment":"pair","request":%q,"id":"%s%d","time":%d}`, q.Request, q.Arm, i, Epoch.UnixMilli())
		}
		r.Produce(records...)
	}
	r.Wait(2 * time.Hour)
	Equal(t, "windows left for the next tick", r.Status().Waiting.Windows, 10)
	r.Reopen()
	r.Tick(0)
	Equal(t, "samples", r.Status().Samples, 2*each)
}

// Batches do not look through this many requests for a starved one, so a call must.
func TestStarvedRequestIsNamedAmongMany(t *testing.T) {
	r := NewRig(t)
	r.Create(manyArms(501, 1, 1) + "rounds: {min_size: 20040}")
	r.Wait(time.Minute)
	r.Post(Totals(r.Requests()[:1])...)
	r.Wait(4 * time.Minute)
	warnings := r.Status().Warnings
	Equal(t, "warnings", len(warnings), 1)
	Equal(t, warnings[0].Message, strings.Contains(warnings[0].Message, `"x1" in round 1 has 0 of its 40`), true)
}

func TestHistoryStaysShort(t *testing.T) {
	t.Parallel()
	r := NewRig(t)
	r.Create(TwoArms + "rounds: {growth: 0.03}")
	const rounds = 450
	for range rounds {
		q := r.Requests()
		r.Post(Object{"request": q[0].Request, "id": 1, "count": q[0].Count, "sum": q[0].Count / 2}, Object{"request": q[1].Request, "id": 1, "count": q[1].Count, "sum": q[1].Count / 2})
	}
	st := r.Status()
	points := st.History
	Equal(t, "rounds, and whether the history was thinned", []any{st.Rounds, len(points) > 200 && len(points) < 300}, []any{rounds, true})
	Equal(t, "its ends", []any{points[0].Samples, points[len(points)-1]}, []any{int64(24), api.Point{Samples: st.Samples, Tolerance: st.Tolerance}})
	for i := range points[1:] {
		Equal(t, "samples grow", points[i].Samples < points[i+1].Samples, true)
	}
}
