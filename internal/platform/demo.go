package platform

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/state"
)

// What the demo makes of a spec's waits. The service's clock is real, so these are too.
const (
	// demoWindow is short enough to close on the first tick. A batch's clicks arrive with it, so none is missed.
	demoWindow = 900 * time.Microsecond
	// demoDeadline must outlast the enrolment of one cohort.
	demoDeadline = time.Second
	// demoRefresh is the least that a spec may have.
	demoRefresh = 200 * time.Millisecond
	pollPeriod  = 20 * time.Millisecond
	// leastTraffic is the smallest batch of a passive platform.
	leastTraffic = 2000
)

// demoStart is the event time of the demo's first impression.
var demoStart = time.Date(2026, time.March, 1, 9, 0, 0, 0, time.UTC)

// Demo adjusts a run of the service and the platform in one process.
type Demo struct {
	// Pace is a pause before each batch.
	Pace time.Duration
	// Progress, if set, hears the status before each batch.
	Progress func(*api.Status)
	// Ended, if set, is given the export.
	Ended  func(*api.Record)
	Logger *slog.Logger
}

// run is a demo under way. The platform serves all that is open, then waits until the service has settled it.
// So what it sends depends on no timing.
type run struct {
	*Platform
	service *pipeline.Service
	book    *notebook
	// sent counts the units of a passive platform.
	sent int64
	// tracks are those of a split.
	tracks []track
}

// Demo runs the experiment to its end on an embedded service, or resumes it if the store holds it.
func (p *Platform) Demo(ctx context.Context, store *state.Store, demo Demo) (st *api.Status, err error) {
	r := &run{Platform: p.hurried(), service: pipeline.New(pipeline.Config{Store: store, Logger: demo.Logger})}
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan error)
	go func() {
		err := r.service.Run(ctx)
		cancel()
		ended <- err
	}()
	defer func() {
		cancel()
		if failure := <-ended; failure != nil {
			err = failure
		}
	}()
	if err := r.begin(ctx, store); err != nil {
		return nil, err
	}
	for {
		// A cohort that a crash cut short has no time to lose.
		if err := r.enrolPending(ctx); err != nil {
			return nil, err
		}
		if st, err = r.settled(ctx); err != nil {
			return nil, err
		} else if st.State != api.Running {
			return st, r.export(ctx, demo.Ended)
		}
		if demo.Progress != nil {
			demo.Progress(st)
		}
		if err := sleep(ctx, demo.Pace); err != nil {
			return nil, err
		}
		if err := r.serve(ctx, st); err != nil {
			return nil, err
		}
	}
}

func (r *run) export(ctx context.Context, take func(*api.Record)) error {
	if take == nil {
		return nil
	}
	record, err := r.service.Export(ctx, r.spec.Name)
	if err == nil {
		take(record)
	}
	return err
}

// hurried is the platform with a spec whose hours and months take a moment.
func (p *Platform) hurried() *Platform {
	quick, s := *p, *p.spec
	s.Seed = &p.seed
	s.DedupeWindow = max(s.DedupeWindow, api.Duration(time.Hour))
	if s.Attribution != nil {
		s.Attribution = &api.Attribution{Window: api.Duration(demoWindow)}
	}
	if s.Sampling == api.Split {
		s.Rounds.Refresh = api.Duration(demoRefresh)
	}
	if s.Missing != nil {
		s.Missing = new(*s.Missing)
		s.Missing.After = api.Duration(demoDeadline)
	}
	quick.spec = &s
	return &quick
}

func (r *run) begin(ctx context.Context, store *state.Store) error {
	if err := r.service.WaitReady(ctx); err != nil {
		return err
	}
	document, err := json.Marshal(r.spec)
	if err != nil {
		return err
	}
	experiments, err := r.service.List(ctx)
	if err != nil {
		return err
	}
	if r.book, err = openNotebook(store, experiments, r.spec.Name, document); err != nil {
		return err
	}
	if _, _, err = r.service.Create(ctx, document); err == nil && r.spec.Sampling == api.Split {
		r.tracks, err = tracksOf(r.spec)
	}
	return err
}

// settled waits until no window is open, no outcome is awaited, and no replaced split is still to be folded.
func (r *run) settled(ctx context.Context) (*api.Status, error) {
	for {
		st, err := r.service.Status(ctx, r.spec.Name)
		if err != nil {
			return nil, err
		}
		if st.Waiting == nil || st.Waiting.Windows+st.Waiting.Outcomes == 0 {
			if folding, err := r.folding(ctx, st); err != nil || !folding {
				return st, err
			}
		}
		if err := sleep(ctx, pollPeriod); err != nil {
			return nil, err
		}
	}
}

// serve sends the next batch.
func (r *run) serve(ctx context.Context, st *api.Status) error {
	folded := st.Samples
	switch r.spec.Sampling {
	case api.Split:
		return r.serveSplit(ctx, st)
	case api.Passive:
		// After a restart this repeats the round that was filling, and the service drops what it has.
		first, count := max(r.sent, folded), min(max(leastTraffic, folded/2), mostEvents)
		r.sent = first + count
		return r.send(ctx, r.traffic(first, count, demoStart))
	}
	requests, err := r.openRequests(ctx)
	if err != nil {
		return err
	}
	if r.spec.Assignment != nil || r.spec.Missing != nil {
		return r.planCohorts(requests)
	}
	messages, err := r.answer(requests, func(pipeline.Request) moment { return moment{demoStart, folded} })
	if err != nil {
		return err
	}
	return r.send(ctx, messages)
}

func (r *run) openRequests(ctx context.Context) ([]pipeline.Request, error) {
	var requests []pipeline.Request
	for cursor := ""; ; {
		page, err := r.service.Requests(ctx, r.spec.Name, cursor)
		if err != nil {
			return nil, err
		}
		requests = append(requests, page.Requests...)
		if cursor = page.Next; cursor != "" {
			continue
		}
		if len(requests) == 0 {
			return nil, errors.New("the experiment is running, but asks for nothing")
		}
		return requests, nil
	}
}

// send posts one body, which a crash leaves whole or not at all.
func (r *run) send(ctx context.Context, messages []message) error {
	if len(messages) == 0 {
		return nil
	}
	body, err := json.Marshal(messages)
	if err != nil {
		return err
	}
	receipt, err := r.service.Observe(ctx, body)
	if err == nil && len(receipt.Rejected) > 0 {
		err = fmt.Errorf("the service rejected a simulated message: %s", receipt.Rejected[0].Reason)
	}
	return err
}

func sleep(ctx context.Context, pause time.Duration) error {
	select {
	case <-time.After(pause):
	case <-ctx.Done():
	}
	return ctx.Err()
}
