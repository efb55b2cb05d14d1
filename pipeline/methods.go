package pipeline

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"
	"unicode/utf8"

	"golang.org/x/sync/errgroup"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/textfile"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

// Create starts the experiment that a YAML or JSON spec describes. If it exists with the same spec, created is false.
func (s *Service) Create(ctx context.Context, document []byte) (st *Status, created bool, err error) {
	parsed, err := api.ParseSpec(document, "")
	if err != nil {
		return nil, false, engine.Fail(ErrInvalid, "%v", err)
	}
	if s.blind && (parsed.Attribution != nil || parsed.Missing != nil) {
		return nil, false, engine.Fail(ErrInvalid, `"attribution" and "missing" need Config.Pinger beside the Subscriber, `+
			"or their deadlines would run out while its broker is down")
	}
	// True means are never stored, so that nothing in the service can see them.
	parsed.Simulation = nil
	canonical, err := json.Marshal(parsed)
	if err != nil {
		return nil, false, err
	}
	var seed [8]byte
	_, _ = rand.Read(seed[:]) // It never fails.
	// With 53 bits the seed survives any JSON reader.
	a, err := s.command(ctx, &control.Command{
		Kind: control.Create, Name: parsed.Name, Spec: canonical, SpecFormat: engine.SpecFormat(parsed), Seed: binary.BigEndian.Uint64(seed[:]) >> 11,
	})
	if err != nil {
		return nil, false, err
	}
	st, err = s.Status(ctx, parsed.Name)
	return st, a.Created, err
}

// CreateSpec is Create for a spec built in Go, which it leaves as it is.
func (s *Service) CreateSpec(ctx context.Context, spec *api.Spec) (st *Status, created bool, err error) {
	document, err := encodeSpec(spec)
	if err != nil {
		return nil, false, engine.Fail(ErrInvalid, "%v", err)
	}
	return s.Create(ctx, document)
}

// encodeSpec checks the spec first, since JSON would hide some mistakes and not name the field of others.
func encodeSpec(spec *api.Spec) ([]byte, error) {
	if spec == nil {
		return nil, errors.New("the spec is nil")
	}
	own := *spec
	own.Simulation = nil
	durations := map[string]api.Duration{"dedupe_window": own.DedupeWindow}
	if own.Missing != nil {
		own.Missing, durations["missing.after"] = new(*own.Missing), own.Missing.After
	}
	if a := own.Attribution; a != nil {
		durations["attribution.window"], durations["attribution.grace"] = a.Window, a.Grace
	}
	for field, d := range durations {
		if d > 0 && time.Duration(d) < time.Millisecond {
			return nil, fmt.Errorf("%s: is %v; give it a unit, as in api.Duration(time.Hour)", field, d)
		}
	}
	if err := own.Normalize(); err != nil {
		return nil, err
	}
	return json.Marshal(own)
}

// List describes every experiment, in order of name.
func (s *Service) List(ctx context.Context) ([]Summary, error) {
	layout, err := s.awaitLayout(ctx)
	if err != nil {
		return nil, err
	}
	lists := make([][]Summary, layout.Homes)
	tasks, ctx := errgroup.WithContext(ctx)
	for number := range lists {
		tasks.Go(func() error {
			a, err := s.route(ctx, &call{Partition: number, Query: engine.QueryList})
			lists[number] = a.Summaries
			return err
		})
	}
	if err := tasks.Wait(); err != nil {
		return nil, err
	}
	caller := callerOf(ctx)
	all := slices.DeleteFunc(append([]Summary{}, slices.Concat(lists...)...), func(s Summary) bool { return caller.check(s.Name) != nil })
	slices.SortFunc(all, func(a, b Summary) int { return cmp.Compare(a.Name, b.Name) })
	return all, nil
}

// Status describes one experiment.
func (s *Service) Status(ctx context.Context, name string) (*Status, error) {
	a, err := s.callHome(ctx, &call{Query: engine.QueryStatus, Name: name})
	return a.Status, err
}

// Requests lists an experiment's open requests. The cursor is empty, or the Next of the page before.
func (s *Service) Requests(ctx context.Context, name, cursor string) (RequestPage, error) {
	a, err := s.callHome(ctx, &call{Query: engine.QueryRequests, Name: name, Cursor: cursor})
	return a.Page, err
}

// Split returns the present split of an experiment whose sampling is by one.
func (s *Service) Split(ctx context.Context, name string) (*api.SplitMessage, error) {
	a, err := s.callHome(ctx, &call{Query: engine.QuerySplit, Name: name})
	return a.Split, err
}

// Export returns an experiment's spec, folded rounds and result.
func (s *Service) Export(ctx context.Context, name string) (*Record, error) {
	a, err := s.callHome(ctx, &call{Query: engine.QueryExport, Name: name})
	return a.Record, err
}

// Assign gives a unit an arm of its group, at random, and the same one whenever it asks again.
func (s *Service) Assign(ctx context.Context, name, unit, group string) (Assignment, error) {
	return s.Enrol(ctx, name, api.Enrolment{Unit: unit, Group: group})
}

// Enrol is Assign with all that may be known of the unit.
func (s *Service) Enrol(ctx context.Context, name string, e api.Enrolment) (Assignment, error) {
	switch unit, group := e.Unit, e.Group; {
	case unit == "":
		return Assignment{}, engine.Fail(ErrInvalid, `"unit" is missing`)
	case len(unit) > observation.MaxID || len(group) > observation.MaxID:
		return Assignment{}, engine.Fail(ErrInvalid, `"unit" and "group" may have at most %d bytes each`, observation.MaxID)
	}
	if err := checkStratum(e.Stratum); err != nil {
		return Assignment{}, engine.Fail(ErrInvalid, "%v", err)
	}
	a, err := s.command(ctx, &control.Command{Kind: control.Assign, Name: name, Unit: e.Unit, Group: e.Group, Stratum: e.Stratum, Covariate: e.Covariate})
	return a.Assignment, err
}

// Stop ends an experiment, unless it has ended already.
func (s *Service) Stop(ctx context.Context, name string) (*Status, error) {
	return s.administer(ctx, &control.Command{Kind: control.Stop, Name: name})
}

// administer applies a command, and returns the status after it.
func (s *Service) administer(ctx context.Context, c *control.Command) (*Status, error) {
	if _, err := s.command(ctx, c); err != nil {
		return nil, err
	}
	return s.Status(ctx, c.Name)
}

// Change raises the limits of an adaptive experiment, and resumes it if it is undecided.
// An empty Change resumes one whose certificate a correction undid.
func (s *Service) Change(ctx context.Context, name string, change Change) (*Status, error) {
	return s.ChangeArms(ctx, name, api.ArmChange{}, change)
}

// ChangeArms adds, retires, pauses and resumes arms of an adaptive experiment, and raises its limits as Change does.
// It makes all of that or none. The status's Delta says what holds afterwards.
func (s *Service) ChangeArms(ctx context.Context, name string, arms api.ArmChange, change Change) (*Status, error) {
	encoded, err := encodeArmChange(arms)
	if err != nil {
		return nil, engine.Fail(ErrInvalid, "%v", err)
	}
	if change.Budget < 0 || !(change.Epsilon >= 0) || math.IsInf(change.Epsilon, 0) {
		return nil, engine.Fail(ErrInvalid, "budget and epsilon must be positive numbers")
	}
	return s.administer(ctx, &control.Command{Kind: control.Change, Name: name, Budget: change.Budget, Epsilon: change.Epsilon, Arms: encoded, Reason: arms.Reason})
}

// encodeArmChange returns nothing for no change, which leaves the command in the format that older instances read.
func encodeArmChange(c api.ArmChange) ([]byte, error) {
	texts := slices.Concat(c.Retire, c.Pause, c.Resume, []string{c.Reason})
	for _, arm := range c.Add {
		texts = append(append(append(texts, arm.ID, arm.Group), arm.Edge...), arm.Workers...)
	}
	switch {
	case slices.ContainsFunc(texts, func(text string) bool { return !utf8.ValidString(text) }):
		return nil, errors.New("the change has text that is not UTF-8")
	case len(c.Add)+len(c.Retire)+len(c.Pause)+len(c.Resume) > 0:
		return json.Marshal(c)
	}
	return nil, nil
}

// Resume undoes the Stop of an adaptive experiment. The rounds that the stop cancelled stay out, and the proof pays for that.
func (s *Service) Resume(ctx context.Context, name string) (*Status, error) {
	return s.administer(ctx, &control.Command{Kind: control.Resume, Name: name})
}

// Delete removes an experiment, cancels its open requests and frees its name.
func (s *Service) Delete(ctx context.Context, name string) error {
	_, err := s.command(ctx, &control.Command{Kind: control.Delete, Name: name})
	return err
}

// Observe applies one observation in JSON, an array of them, or one on each line.
// After an error some may have been applied, and sending them all again is safe.
func (s *Service) Observe(ctx context.Context, body []byte) (Receipt, error) {
	receipt := Receipt{Rejected: []Rejection{}}
	layout, err := s.awaitLayout(ctx)
	if err != nil {
		return receipt, err
	}
	release, err := s.admit(len(body))
	if err != nil {
		return receipt, err
	}
	defer release()
	shares, err := s.share(body, layout.Homes, callerOf(ctx), &receipt)
	if err != nil {
		return receipt, err
	}

	var mu sync.Mutex
	var tasks errgroup.Group
	for home, share := range shares {
		tasks.Go(func() error {
			a, err := s.route(ctx, &call{Partition: home, Command: share})
			if errors.Is(err, ErrBusy) && len(shares) > 1 {
				return engine.Fail(ErrUnavailable, "%v", err)
			}
			mu.Lock()
			defer mu.Unlock()
			receipt.Accepted += a.Receipt.Accepted
			receipt.Duplicate += a.Receipt.Duplicate
			receipt.Late += a.Receipt.Late
			receipt.Rejected = append(receipt.Rejected, a.Receipt.Rejected...)
			return err
		})
	}
	err = tasks.Wait()
	slices.SortFunc(receipt.Rejected, func(a, b Rejection) int { return cmp.Compare(a.Index, b.Index) })
	return receipt, err
}

// share divides a body by home. What names no experiment of the caller's is rejected here, and never reaches the journal.
func (s *Service) share(body []byte, homes int, caller Caller, receipt *Receipt) (map[int]*control.Command, error) {
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.counters.Rejected += int64(len(receipt.Rejected))
	}()
	// Windows tools write UTF-16. No other encoding is guessed, since a wrong guess would change ids.
	if bytes.HasPrefix(body, []byte{0xff, 0xfe}) || bytes.HasPrefix(body, []byte{0xfe, 0xff}) {
		if decoded, err := textfile.Decode(body); err == nil {
			body = decoded
		}
	}
	messages, err := observation.Split(body)
	if errors.Is(err, observation.ErrTooMany) {
		return nil, engine.Fail(ErrInvalid, "%v", err)
	}
	if err != nil {
		receipt.Rejected = append(receipt.Rejected, Rejection{Reason: err.Error()})
	}
	shares := map[int]*control.Command{}
	var parser observation.Parser
	for i, message := range messages {
		o, err := parser.Parse(message)
		refused := len(o.Experiment) == 0
		if !refused && len(caller.Experiments) > 0 {
			err = caller.check(string(o.Experiment))
			refused = err != nil
		}
		if refused {
			receipt.Rejected = append(receipt.Rejected, Rejection{Index: i, Reason: err.Error()})
			continue
		}
		home := transport.Home(o.Experiment, homes)
		share := shares[home]
		if share == nil {
			share = &control.Command{Kind: control.Observe, By: caller.Name, Strata: caller.Strata}
			shares[home] = share
		}
		share.Messages = share.Messages.Add(control.Position{2: int64(i)}, message)
		share.Withdraws = share.Withdraws || o.Kind == observation.Withdrawal
	}
	return shares, nil
}
