package engine

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"sort"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/dedupe"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

// board holds the open requests, and shows them to the platform.
type board struct {
	e     *experiment
	names names
	// byName has those that have been listed or answered.
	byName map[string]*request
	// bySerial is kept until a request is made or closed.
	bySerial []*request
	// byGroup is built when a unit is first assigned. It may list requests that have no room.
	byGroup map[string][]*request
	urns    map[string]*urn
	// Under balances stands a stratum.
	balances kv.Key
}

func loadBoard(e *experiment) *board {
	b := &board{e: e, names: names{e, "request"}, byName: map[string]*request{}, balances: e.space.Claim('B')}
	for _, r := range e.ledger.Rounds() {
		e.seen.Fill(r, func(arm, reissue int) *dedupe.Set { return b.of(r.Draw(arm).Requests[reissue]).ids })
	}
	return b
}

// of makes a request's opening when it is first needed, so that planning a large round makes none.
func (b *board) of(counts *ledger.Request) *request {
	if counts.Opening == nil {
		counts.Opening = &request{Request: counts, ids: b.e.seen.New(counts.Ref())}
	}
	return counts.Opening.(*request)
}

// ofRound yields a round's requests by arm, each before its reissues.
func (b *board) ofRound(r *ledger.Round) iter.Seq2[*ledger.Draw, *request] {
	return func(yield func(*ledger.Draw, *request) bool) {
		for _, d := range r.Draws() {
			for _, counts := range d.Requests {
				if !yield(d, b.of(counts)) {
					return
				}
			}
		}
	}
}

// ask makes a request, and tells nobody.
func (b *board) ask(d *ledger.Draw, count int64) *ledger.Request {
	counts := d.Ask(count)
	if b.bySerial = nil; b.byGroup != nil {
		b.indexByGroup(b.of(counts))
	}
	return counts
}

func (b *board) indexByGroup(q *request) {
	group := b.e.spec.Arms[q.ids.Ref.Arm].Group
	b.byGroup[group] = append(b.byGroup[group], q)
	delete(b.urns, group)
}

func (b *board) nameOf(q *request) string {
	if q.name == "" {
		q.name = b.names.of(q.ids.Ref)
		b.byName[q.name] = q
	}
	return q.name
}

// named returns the request, or else the ids of one that has closed.
func (b *board) named(name []byte) (*request, *dedupe.Set, error) {
	if q := b.byName[string(name)]; q != nil {
		return q, q.ids, nil
	}
	if ids := b.e.seen.Cached(name); ids != nil && !b.e.ledger.Find(ids.Ref.Address).Open() {
		return nil, ids, nil
	}
	ref, err := b.names.parse(name)
	if err != nil {
		return nil, nil, err
	}
	place := b.e.ledger.Find(ref.Address)
	if !place.Open() {
		return nil, b.e.seen.Closed(name, ref), nil
	}
	for _, counts := range place.Requests {
		if q := b.of(counts); q.ids.Ref == ref {
			q.name = string(name)
			b.byName[q.name] = q
			return q, q.ids, nil
		}
	}
	return nil, nil, fmt.Errorf("unknown request: %q is not in this experiment's round %d; was it restored from an older state?", name, ref.Round)
}

// all lists the requests in the order made.
func (b *board) all() []*request {
	if b.bySerial == nil {
		for _, r := range b.e.ledger.Rounds() {
			for _, q := range b.ofRound(r) {
				b.bySerial = append(b.bySerial, q)
			}
		}
		slices.SortFunc(b.bySerial, bySerial)
	}
	return b.bySerial
}

// post makes a request, and publishes it.
func (b *board) post(d *ledger.Draw, count int64) {
	if counts := b.ask(d, count); b.heard() {
		b.announce(counts.Ref())
	}
}

func (b *board) postAgain() {
	for _, q := range b.all() {
		if q.Room() > 0 && b.heard() {
			b.announce(q.ids.Ref)
		}
	}
}

func (b *board) announce(ref ledger.Ref) {
	t := b.e.turn
	t.publish(Requests, b.e.spec.Name, t.requestJSON(b.describe(ref, b.names.of(ref))))
}

func (b *board) describe(ref ledger.Ref, name string) api.Request {
	s := b.e.spec
	arm := &s.Arms[ref.Arm]
	return api.Request{Type: "request", Experiment: s.Name, Request: name, Round: ref.Round, Arm: arm.ID, Group: arm.Group, Count: ref.Count}
}

func (b *board) heard() bool { return !concealed(b.e.spec) && !b.e.turn.Polled }

func concealed(s *api.Spec) bool { return s.Assignment != nil && s.Assignment.Conceal }

type cancel struct {
	Type       string `json:"type"`
	Experiment string `json:"experiment"`
	Request    string `json:"request"`
}

// cancel signs no name for a message that nobody would get.
func (b *board) cancel(q *request) {
	if t, name := b.e.turn, b.e.spec.Name; b.heard() {
		t.publish(Requests, name, t.json(cancel{"cancel", name, b.nameOf(q)}))
	}
}

// withdraw cancels a request's free places, and counts them.
func (b *board) withdraw(q *request) int64 {
	b.cancel(q)
	q.leaveUrn()
	return q.Withdraw(concealed(b.e.spec))
}

func (b *board) close(r *ledger.Round) {
	// A new map costs less than emptying a large one.
	only := b.e.ledger.Only(r)
	for _, q := range b.ofRound(r) {
		if q.Settled < q.Count {
			b.cancel(q)
		}
		// A published request may have been served unreported, so only a concealed one's places go back to the budget.
		if concealed(b.e.spec) {
			b.e.ledger.Requested -= q.Room()
		}
		q.leaveUrn()
		q.ids.Close(q.name, q.Request)
		if !only {
			delete(b.byName, q.name)
		}
	}
	if only {
		b.byName = map[string]*request{}
	}
	b.bySerial = nil
	b.e.seen.CloseRound(r, b.e.turn.clock.Seq)
}

func bySerial(a, b *request) int { return cmp.Compare(a.Serial, b.Serial) }

func (b *board) withRoom(after uint64) iter.Seq2[uint64, api.Request] {
	all := b.all()
	rest := all[sort.Search(len(all), func(i int) bool { return all[i].Serial > after }):]
	return func(yield func(uint64, api.Request) bool) {
		for _, q := range rest {
			if q.Room() == 0 {
				continue
			}
			listed := b.describe(q.ids.Ref, b.nameOf(q))
			if listed.Remaining = q.Room(); !yield(q.Serial, listed) {
				return
			}
		}
	}
}

func (b *board) draw(l lot) ledger.Place {
	group := l.group
	if b.byGroup == nil {
		b.byGroup, b.urns = map[string][]*request{}, map[string]*urn{}
		for _, q := range b.all() {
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
