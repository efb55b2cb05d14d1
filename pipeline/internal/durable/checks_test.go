package durable_test

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/state"
)

// failure is a panic, which play turns into an error.
type failure struct{ error }

func fail(format string, args ...any) { panic(failure{fmt.Errorf(format, args...)}) }

func succeed(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	succeed(err)
	return value
}

// agree compares values as they print, which for numbers is to the bit.
func agree(what string, got, want any) {
	if g, w := fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want); g != w {
		fail("%s:\n   got %s\n  want %s", what, g, w)
	}
}

// checkEffects holds a batch to what the model said of its records.
func (c *cluster) checkEffects(records []*record, effects engine.Effects) {
	var verdicts observation.Verdicts
	var owed []notice
	answered := map[control.ID]bool{}
	for _, r := range records {
		for v, count := range r.want.verdicts {
			verdicts[v] += count
		}
		owed = append(owed, r.want.notices...)
		// A batch that holds a delivery twice gives the first answer.
		if r.want.answer != "" && !answered[r.command.ID] {
			answered[r.command.ID] = true
			agree("the answer about "+r.command.Name, answerText(effects.Answers[r.command.ID]), r.want.answer)
		}
	}
	agree("the number of answers", len(effects.Answers), len(answered))
	agree(fmt.Sprint("the verdicts ", verdictNames), effects.Verdicts, verdicts)
	for _, n := range owed {
		if n.request == nil {
			c.results[n.text] = true
		}
	}
	for _, m := range effects.Messages {
		if m.Topic == engine.Observations {
			continue
		}
		sent, repeat := c.published[string(m.Value)]
		c.published[string(m.Value)] = sent
		if isSplit(m) {
			continue
		}
		n := c.read(m, owed)
		if i := slices.Index(owed, n); i >= 0 {
			owed = slices.Delete(owed, i, i+1)
		} else if m.Topic == engine.Requests && repeat && n.text == requestText(n.request.Request) {
			c.seen.note("request published again")
		} else if m.Topic != engine.Results || !c.results[n.text] {
			fail("published: %s\n  the model has %v", n.text, owed)
		}
	}
	if len(owed) > 0 {
		fail("not published: %s", owed[0].text)
	}
}

const splitPrefix = `{"type":"split"`

func isSplit(m engine.Message) bool { return bytes.HasPrefix(m.Value, []byte(splitPrefix)) }

// checkSplits holds the splits that a batch published to those that its last record left.
func (p *partition) checkSplits(records []*record, effects engine.Effects) {
	var before, after map[string]splitMessage
	if len(records) > 0 {
		before, after = records[0].want.splitsBefore, records[len(records)-1].want.splits
	}
	published := map[string]bool{}
	for _, m := range filter(effects.Messages, isSplit) {
		got := decode[*api.SplitMessage](m.Value)
		p.learn(got, after[got.Experiment])
		published[got.Experiment] = true
	}
	for name, want := range after {
		if !published[name] && (want.text != before[name].text || !slices.Equal(want.pools, before[name].pools)) {
			fail("not published: %s", want.text)
		}
	}
}

// read puts a message in the model's words. A new request gives its name to the one that is owed.
func (c *cluster) read(m engine.Message, owed []notice) notice {
	switch m.Topic {
	case engine.Results:
		return notice{text: resultText(decode[*api.Status](m.Value))}
	case engine.Rejected:
		at := decode[struct{ Partition, Offset, Index int }](m.Value)
		return notice{text: rejectionText(at.Partition, at.Offset, at.Index)}
	}
	got := decode[api.Request](m.Value)
	q := c.requests[got.Request]
	if q == nil {
		i := slices.IndexFunc(owed, func(n notice) bool { return n.text == requestText(got) && n.request.Request.Request == "" })
		if i < 0 {
			fail("published: %s\n  the model has %v", m.Value, owed)
		}
		q = owed[i].request
		q.Request.Request, c.requests[got.Request] = got.Request, q
	}
	if got.Type == "cancel" {
		return notice{"cancel of the " + requestText(q.Request), q}
	}
	return notice{requestText(got), q}
}

func (n notice) String() string { return "\n    " + n.text }

// checkState compares all that can be asked of a partition that has caught up.
func (p *partition) checkState() {
	var listed, want []string
	for _, s := range p.ask(engine.QueryList, "").Summaries {
		listed = append(listed, fmt.Sprint(s.Name, " ", s.State, " ", s.Samples))
	}
	for _, name := range slices.Sorted(maps.Keys(p.experiments)) {
		st := p.experiments[name].status()
		want = append(want, fmt.Sprint(name, " ", st.State, " ", st.Samples))
	}
	slices.Sort(listed)
	agree("the list of experiments", listed, want)
	for _, name := range slices.Sorted(maps.Keys(p.experiments)) {
		p.checkExperiment(name, p.experiments[name])
	}
}

func (p *partition) checkExperiment(name string, e *experiment) {
	export := p.ask(engine.QueryExport, name).Record
	agree("the folded rounds of "+name, roundsText(export.Rounds), roundsText(e.export()))
	if err := export.Verify(); err != nil {
		fail("the export of %s does not verify: %v", name, err)
	}

	st := p.ask(engine.QueryStatus, name).Status
	agree("the status", resultText(st), resultText(e.status()))
	m := st.Messages
	agree(fmt.Sprint("the verdicts of ", name, " ", verdictNames), observation.Verdicts{m.Accepted, m.Duplicate, m.Late, m.Rejected}, e.verdicts)
	agree("the samples of "+name+" [requested surplus uncounted]",
		[]int64{st.Requested, m.SurplusRewards, m.Uncounted}, []int64{e.requested, e.surplus, e.uncounted})
	if e.budget > 0 && st.Requested > e.budget {
		fail("%s has requested %d of a budget of %d", name, st.Requested, e.budget)
	}

	if e.splits() {
		p.learn(p.ask(engine.QuerySplit, name).Split, e.splitMessage())
	}
	got, want := p.ask(engine.QueryRequests, name).Page.Requests, []api.Request{}
	for i, q := range e.openRequests() {
		listed := q.Request
		if listed.Type, listed.Remaining = "request", q.room(); i < len(got) {
			listed.Request = cmp.Or(listed.Request, got[i].Request)
		}
		want = append(want, listed)
	}
	agree("the open requests of "+name, got, want)
}

func roundsText(rounds []api.Round) (text []string) {
	for _, r := range rounds {
		text = append(text, fmt.Sprintf("lane %d round %d %+v", r.Lane, r.Number, r.Draws))
	}
	return text
}

// checkAtRest lets all work end. Then nothing may be owed, and the store alone must hold the state.
func (c *cluster) checkAtRest() {
	c.drain()
	for message, sent := range c.published {
		// A replay in longer batches passes over a split that was soon replaced. Only the last must arrive, and last.
		if !sent && !strings.HasPrefix(message, splitPrefix) {
			fail("never sent: %s", message)
		}
	}
	for _, p := range c.partitions {
		for name, want := range p.splits {
			p.learn(decode[*api.SplitMessage](c.lastSplits[name]), want)
		}
		for _, r := range p.journal {
			for _, o := range r.messages {
				if r.command == nil && !o.taken {
					fail("never reached its home: %s", o.encode())
				}
			}
		}
		p.checkState()
		p.reopen()
		p.checkState()
	}
}

// dump lists all that a partition stores.
func dump(store *state.Partition) []string {
	batch := store.Begin()
	defer batch.Close()
	contents := []string{fmt.Sprintf("the position %v", store.Position())}
	batch.Scan(nil, nil, func(key, value []byte) bool {
		contents = append(contents, string(key)+" = "+string(value))
		return true
	})
	succeed(batch.Err())
	for _, m := range must(store.Outbox(1 << 30)) {
		contents = append(contents, string(m.Value))
	}
	return append(contents, "its end")
}

// checkSnapshots restores those just taken to a spare partition, since a stray key can be long in doing harm.
func (c *cluster) checkSnapshots(p *partition) {
	spare := must(c.store.Partition(partitions))
	p.restoreTo(spare)
	want := dump(p.store)
	for i, got := range dump(spare) {
		if got != want[i] {
			fail("the snapshots of partition %d have %.60q where it has %.60q", p.number, got, want[i])
		}
	}
}
