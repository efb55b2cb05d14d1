package dedupe

import (
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/kv"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

const (
	// The cache of closed requests goes after cacheLife without use, or at maxCached ids. A request counts as requestWeight ids more.
	cacheLife     = 10 * time.Second
	maxCached     = 1 << 24
	requestWeight = 16
)

// Runs is the part of an experiment's head that belongs to [Requests].
type Runs struct {
	// LastRun numbers the stored runs of ids.
	LastRun uint64 `cbor:"7,keyasint,omitempty"`
	// ForgottenUpto is the record at which the queue of closed rounds begins, past what has been deleted.
	ForgottenUpto uint64 `cbor:"21,keyasint,omitempty"`
}

// Requests remembers each request's ids, until a window after its round has closed.
//
// A lookup in the store for each id would be ten times too slow. So the ids are in memory while their round is open,
// and stored as appended runs, which are read back only if something comes for the request after it has closed.
type Requests struct {
	head *Runs
	// Under ids stands a request's ref, with its counts once it has closed, and after that the number of each run.
	// Under closed stand the record that closed a round, its lane and its number.
	ids, closed kv.Key
	secret      uint64
	startWindow func()

	unsaved []*Set
	// absent is the cache of those that the store does not have. After a restore, one may yet be made and closed.
	cache, absent map[string]*Set
	cached        int
	scratch       []byte
	idleSince     time.Time
}

// Set holds the ids of one request.
type Set struct {
	Ref ledger.Ref
	// Full says that a closed request had all its places taken. It is false once the ids are forgotten,
	// since a surplus can then not be told from a repeat.
	Full bool

	owner             *Requests
	table             Table[struct{}]
	run               []byte
	closed, forgotten bool
}

// NewRequests calls startWindow when a round closes, and wants [Requests.Forget] when that window ends.
func NewRequests(space *kv.Space, head *Runs, secret uint64, startWindow func()) *Requests {
	return &Requests{head: head, ids: space.Claim('i'), closed: space.Claim('x'), secret: secret, startWindow: startWindow, cache: map[string]*Set{}, absent: map[string]*Set{}}
}

// New returns an empty set for an open request.
func (r *Requests) New(ref ledger.Ref) *Set {
	return &Set{Ref: ref, owner: r, table: NewTable[struct{}](r.secret)}
}

// Fill reads the stored ids of an open round into the sets that find returns.
func (r *Requests) Fill(round *ledger.Round, find func(arm, reissue int) *Set) {
	for suffix, run := range r.ids.At(uint64(round.Lane), uint64(round.Number)).All() {
		n := kv.Numbers(suffix)
		find(int(n[0]), int(n[1])).read(run)
	}
}

// Has reports whether the id has come before.
func (s *Set) Has(id ID) bool {
	_, found := s.table.Get(id)
	return found
}

// Add remembers an id, unless the request is past its window.
func (s *Set) Add(id ID) {
	if s.forgotten {
		return
	}
	if len(s.run) == 0 {
		s.owner.unsaved = append(s.owner.unsaved, s)
	}
	s.table.Set(id, struct{}{})
	s.run = append(s.run, id[:]...)
	if s.closed {
		s.owner.cached++
	}
}

func (s *Set) read(run []byte) {
	for id := range slices.Chunk(run, len(ID{})) {
		s.table.Set(ID(id), struct{}{})
	}
}

// Close keeps the set for what comes late under the request's name, which may be empty if no id was added since the set was filled.
func (s *Set) Close(name string, q *ledger.Request) {
	r := s.owner
	key := r.ids.Append(r.scratch[:0], s.Ref.Numbers()...)
	r.scratch = q.Append(key)
	r.ids.Store().Set(key, r.scratch[len(key):])
	s.Full = q.Taken == q.Count
	// A small set that is all in the store is as soon read again.
	if len(s.run) > 0 || s.table.count > requestWeight && name != "" {
		r.keep(name, s)
	}
}

func (r *Requests) keep(name string, s *Set) {
	if s.closed = true; s.forgotten {
		r.absent[name] = s
	} else {
		r.cache[name] = s
	}
	r.cached += s.table.count + requestWeight
}

// CloseRound starts the window of a round that the record seq has closed.
func (r *Requests) CloseRound(round *ledger.Round, seq uint64) {
	r.closed.At(seq, uint64(round.Lane), uint64(round.Number)).Set(nil)
	r.absent = map[string]*Set{}
	r.startWindow()
}

// Cached returns the set of a closed request if it is in memory, or nil.
func (r *Requests) Cached(name []byte) *Set {
	s := r.cache[string(name)]
	if s == nil {
		s = r.absent[string(name)]
	}
	if s != nil {
		r.idleSince = time.Time{}
	}
	return s
}

// Closed reads the set of a closed request that is not cached.
func (r *Requests) Closed(name []byte, ref ledger.Ref) *Set {
	r.idleSince = time.Time{}
	s := r.New(ref)
	s.forgotten = true
	for suffix, value := range r.ids.At(ref.Numbers()...).All() {
		if q := new(ledger.Request); len(suffix) > 0 {
			s.read(value)
		} else if r.ids.Decode(value, q) {
			s.forgotten, s.Full = false, q.Taken == q.Count
		}
	}
	r.keep(string(name), s)
	return s
}

// Forget drops the ids of the rounds that closed before record upto.
func (r *Requests) Forget(upto uint64) {
	r.Save()
	r.dropCache()
	for suffix := range r.closed.All(r.head.ForgottenUpto) {
		n := kv.Numbers(suffix)
		if n[0] >= upto {
			break
		}
		round := r.ids.At(n[1], n[2])
		for rest := range round.All() {
			round.With(rest...).Delete()
		}
		r.closed.With(suffix...).Delete()
	}
	r.head.ForgottenUpto = upto
}

// Save writes the new ids.
func (r *Requests) Save() {
	for _, s := range r.unsaved {
		r.head.LastRun++
		r.ids.At(append(s.Ref.Numbers(), r.head.LastRun)...).Set(s.run)
		s.run = nil
	}
	r.unsaved = nil
	if r.cached > maxCached {
		r.dropCache()
	}
}

// Trim frees the cache if nothing has used it of late. All must have been saved.
func (r *Requests) Trim(now time.Time) {
	if r.idleSince.IsZero() {
		r.idleSince = now
	} else if now.Sub(r.idleSince) > cacheLife {
		r.dropCache()
		r.idleSince = now
	}
}

func (r *Requests) dropCache() { r.cache, r.absent, r.cached = map[string]*Set{}, map[string]*Set{}, 0 }
