package engine

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"sort"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

// board holds the open requests, and shows them to the platform.
type board struct {
	e      *experiment
	names  names
	byName map[string]*request
	byDraw map[*ledger.Draw][]*request
	// bySerial is kept until a request is made or closed.
	bySerial []*request
	// byGroup is built when a unit is first assigned. It may list requests that have no room.
	byGroup map[string][]*request
	urns    map[string]*urn
	// Under balances stands a stratum.
	balances kv.Key
}

func loadBoard(e *experiment) *board {
	b := &board{e: e, names: names{e, "request"}, byName: map[string]*request{}, byDraw: map[*ledger.Draw][]*request{}, balances: e.space.Claim('B')}
	for _, r := range e.ledger.Rounds() {
		for _, d := range r.Draws() {
			for _, q := range d.Requests {
				b.enter(d, q)
			}
		}
		e.seen.Fill(r, func(arm, reissue int) *dedupe.Set { return b.byDraw[r.Draw(arm)][reissue].ids })
	}
	return b
}

func (b *board) enter(d *ledger.Draw, counts *ledger.Request) *request {
	ref := counts.Ref()
	q := &request{Request: counts, name: b.names.of(ref), ids: b.e.seen.New(ref)}
	b.byName[q.name], b.byDraw[d], b.bySerial = q, append(b.byDraw[d], q), nil
	if b.byGroup != nil {
		b.indexByGroup(q)
	}
	return q
}

func (b *board) indexByGroup(q *request) {
	group := b.e.spec.Arms[q.ids.Ref.Arm].Group
	b.byGroup[group] = append(b.byGroup[group], q)
	delete(b.urns, group)
}

// parseClosed reads the name of a request that is not on the board.
func (b *board) parseClosed(name []byte) (ledger.Ref, error) {
	ref, err := b.names.parse(name)
	if err == nil && b.e.ledger.Find(ref.Address).Open() {
		err = fmt.Errorf("unknown request: %q is not in this experiment's round %d; was it restored from an older state?", name, ref.Round)
	}
	return ref, err
}

// post makes a request, and publishes it.
func (b *board) post(d *ledger.Draw, count int64) { b.publish(b.describe(b.enter(d, d.Ask(count)))) }

func (b *board) postAgain() {
	for _, q := range b.withRoom(0) {
		q.Remaining = 0
		b.publish(q)
	}
}

func (b *board) describe(q *request) api.Request {
	s, ref := b.e.spec, q.ids.Ref
	arm := &s.Arms[ref.Arm]
	return api.Request{Type: "request", Experiment: s.Name, Request: q.name, Round: ref.Round, Arm: arm.ID, Group: arm.Group, Count: q.Count}
}

func (b *board) publish(message any) {
	if t := b.e.turn; !concealed(b.e.spec) {
		t.publish(Requests, b.e.spec.Name, t.json(message))
	}
}

func concealed(s *api.Spec) bool { return s.Assignment != nil && s.Assignment.Conceal }

type cancel struct {
	Type       string `json:"type"`
	Experiment string `json:"experiment"`
	Request    string `json:"request"`
}

// withdraw cancels a request's free places, and counts them.
func (b *board) withdraw(q *request) int64 {
	b.publish(cancel{"cancel", b.e.spec.Name, q.name})
	q.leaveUrn()
	return q.Withdraw(concealed(b.e.spec))
}

func (b *board) close(r *ledger.Round) {
	for _, d := range r.Draws() {
		for _, q := range b.byDraw[d] {
			if q.Settled < q.Count {
				b.publish(cancel{"cancel", b.e.spec.Name, q.name})
			}
			// A published request may have been served unreported, so only a concealed one's places go back to the budget.
			if concealed(b.e.spec) {
				b.e.ledger.Requested -= q.Room()
			}
			q.leaveUrn()
			q.ids.Close(q.name, q.Request)
			delete(b.byName, q.name)
		}
		delete(b.byDraw, d)
	}
	b.bySerial = nil
	b.e.seen.CloseRound(r, b.e.turn.clock.Seq)
}

func bySerial(a, b *request) int { return cmp.Compare(a.Serial, b.Serial) }

func (b *board) withRoom(after uint64) iter.Seq2[uint64, api.Request] {
	if b.bySerial == nil {
		b.bySerial = slices.SortedFunc(maps.Values(b.byName), bySerial)
	}
	rest := b.bySerial[sort.Search(len(b.bySerial), func(i int) bool { return b.bySerial[i].Serial > after }):]
	return func(yield func(uint64, api.Request) bool) {
		for _, q := range rest {
			listed := b.describe(q)
			if listed.Remaining = q.Room(); listed.Remaining > 0 && !yield(q.Serial, listed) {
				return
			}
		}
	}
}

func (b *board) draw(l lot) ledger.Place {
	group := l.group
	if b.byGroup == nil {
		b.byGroup, b.urns = map[string][]*request{}, map[string]*urn{}
		for _, q := range b.byName {
			b.indexByGroup(q)
		}
	}
	if u := b.urns[group]; u == nil || u.stale {
		free := slices.DeleteFunc(b.byGroup[group], func(q *request) bool { return q.Room() == 0 })
		slices.SortFunc(free, bySerial)
		b.byGroup[group], b.urns[group] = free, newUrn(free)
	}
	if drawn := b.urns[group].draw(l.luck); drawn != nil {
		return b.balanced(drawn, l)
	}
	return ledger.Place{}
}
