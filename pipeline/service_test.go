package pipeline

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/state"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// start runs an embedded service until stop is called or the test ends.
func start(t testing.TB, store *state.Store) (s *Service, stop func()) {
	s = New(Config{Store: store, Logger: quiet})
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- s.Run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	if err := s.WaitReady(ctx); err != nil {
		t.Fatal(err)
	}
	return s, stop
}

func mustCreate(t testing.TB, s *Service, document string) {
	t.Helper()
	if _, _, err := s.Create(context.Background(), []byte(document)); err != nil {
		t.Fatal(err)
	}
}

// feed answers a number of rounds, or all if that is negative.
func feed(t testing.TB, s *Service, name string, rounds int) *Status {
	t.Helper()
	ctx := context.Background()
	for ; rounds != 0; rounds-- {
		totals := enginetest.Totals(check(s.Requests(ctx, name, "")).Requests)
		if len(totals) == 0 {
			break
		}
		equal(t, "accepted", check(s.Observe(ctx, check(json.Marshal(totals)))).Accepted, len(totals))
	}
	return check(s.Status(ctx, name))
}

func TestRestartChangesNothing(t *testing.T) {
	s, _ := start(t, memoryStore(t))
	mustCreate(t, s, twoGroups+"seed: 3")
	want := feed(t, s, "groups", -1)
	equal(t, "state", want.State, api.Done)
	equal(t, "basis", want.Basis, []string{"x/b", "y/a"})

	dir := t.TempDir()
	for {
		store := check(state.Open(dir, state.Options{Logger: quiet}))
		s, stop := start(t, store)
		mustCreate(t, s, twoGroups+"seed: 3")
		got := feed(t, s, "groups", 7)
		stop()
		equal(t, "closing", store.Close(), nil)
		if got.State != api.Running {
			sameResult(t, got, want)
			return
		}
	}
}

func TestCreateListDelete(t *testing.T) {
	s, _ := start(t, memoryStore(t))
	ctx := t.Context()
	for _, want := range []bool{true, false} {
		_, created, err := s.Create(ctx, []byte(twoArms))
		equal(t, "created", []any{created, err}, []any{want, nil})
	}
	for document, want := range map[string]error{twoArms + "delta: 0.1": ErrConflict, twoArms + "delta: 2": ErrInvalid} {
		if _, _, err := s.Create(ctx, []byte(document)); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	mustCreate(t, s, twoGroups)
	list := check(s.List(ctx))
	equal(t, "names", []string{list[0].Name, list[1].Name}, []string{"groups", "pair"})
	equal(t, "running", s.Stats().Experiments, map[string]int{api.Running: 2})

	equal(t, "deleting", s.Delete(ctx, "pair"), nil)
	if _, err := s.Status(ctx, "pair"); !errors.Is(err, ErrNotFound) {
		t.Errorf("got %v, want not found", err)
	}
	mustCreate(t, s, twoArms+"delta: 0.1")
}

func TestReceiptKeepsIndexesAcrossHomes(t *testing.T) {
	s, _ := start(t, memoryStore(t))
	mustCreate(t, s, twoArms)
	mustCreate(t, s, twoGroups)
	reward := func(name, value string) string {
		q := check(s.Requests(t.Context(), name, "")).Requests[0]
		return fmt.Sprintf(`{"experiment":%q,"request":%q,"id":"1","reward":%s}`, name, q.Request, value)
	}
	body := "[" + reward("pair", "NaN") + "," + reward("groups", "1") + ", 7, " + reward("groups", "2") + "," + reward("pair", "0") + "," + reward("pair", "0") + "]"
	receipt := check(s.Observe(t.Context(), []byte(body)))
	var indexes []int
	for _, r := range receipt.Rejected {
		indexes = append(indexes, r.Index)
	}
	equal(t, "receipt", []any{receipt.Accepted, receipt.Duplicate, indexes}, []any{2, 1, []int{0, 2, 3}})
}

func TestConcurrentAssignmentsAgree(t *testing.T) {
	s, _ := start(t, memoryStore(t))
	mustCreate(t, s, twoArms+"rounds: {min_size: 100}")
	arms := make([][]string, 4)
	var callers sync.WaitGroup
	for i := range arms {
		callers.Go(func() {
			for unit := range 60 {
				arms[i] = append(arms[i], *check(s.Assign(t.Context(), "pair", fmt.Sprint(unit), "")).Arm)
			}
		})
	}
	callers.Wait()
	for _, got := range arms[1:] {
		equal(t, "arms", got, arms[0])
	}
	equal(t, "units waited for", check(s.Status(t.Context(), "pair")).Waiting.Outcomes, 60)
}

func TestOverloadIsRefused(t *testing.T) {
	s, _ := start(t, memoryStore(t))
	first, second := check(s.admit(maxWaitingBytes)), check(s.admit(maxWaitingBytes))
	if _, err := s.Observe(t.Context(), []byte("{}")); !errors.Is(err, ErrBusy) {
		t.Errorf("got %v, want busy", err)
	}
	first()
	second()
	equal(t, "rejections", len(check(s.Observe(t.Context(), []byte("{}"))).Rejected), 1)
}

func TestDeadlinesFireOnTimeAndStandStillInAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := memoryStore(t)
		s, stop := start(t, store)
		mustCreate(t, s, twoArms+"missing: {after: 20s, then: impute}\nrounds: {min_size: 10}")
		imputed := func() (count int64) {
			for _, arm := range check(s.Status(t.Context(), "pair")).Arms {
				count += arm.Imputed
			}
			return count
		}
		check(s.Assign(t.Context(), "pair", "first", ""))
		time.Sleep(20*time.Second - time.Millisecond)
		equal(t, "imputed just before the deadline", imputed(), 0)
		time.Sleep(time.Second)
		equal(t, "imputed a second after it", imputed(), 1)

		check(s.Assign(t.Context(), "pair", "second", ""))
		time.Sleep(10 * time.Second)
		stop()
		time.Sleep(10 * time.Minute)
		s, _ = start(t, store)
		time.Sleep(9 * time.Second)
		equal(t, "imputed after 19 s of uptime", imputed(), 1)
		time.Sleep(3 * time.Second)
		equal(t, "imputed after 22 s of uptime", imputed(), 2)
	})
}

func TestAbandonedWritesStillCountAsBacklog(t *testing.T) {
	s, _ := start(t, memoryStore(t))
	p := s.partition(transport.Home([]byte("pair"), transport.DefaultHomes))
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	p.mu.Lock()
	var err error
	for calls := 0; !errors.Is(err, ErrBusy) && calls <= 2*maxBacklog/leastBytes; calls++ {
		_, err = s.Assign(gone, "pair", "p", "")
	}
	p.mu.Unlock()
	equal(t, "refused", errors.Is(err, ErrBusy), true)
	for errors.Is(err, ErrBusy) && s.pause(t.Context()) {
		_, err = s.Assign(t.Context(), "pair", "p", "")
	}
	equal(t, "served once the backlog is applied", errors.Is(err, ErrNotFound), true)
}

func TestClockKeepsTimeWhenTicksLag(t *testing.T) {
	for _, lag := range []time.Duration{0, time.Second, 5 * time.Second} {
		var clock tickClock
		v := engine.View{Unstamped: true, NextAlarm: engine.Never}
		lands := map[time.Duration]*control.Command{}
		for now := time.Duration(0); now < time.Hour; now += tickPeriod {
			if tick := clock.next(&v, now, epoch.Add(now)); tick != nil {
				lands[now+lag] = tick
			}
			if tick := lands[now]; tick != nil && tick.Ticks == v.Ticks {
				v.Ticks, v.Clock = v.Ticks+1, tick.Clock
			}
		}
		if behind := time.Hour - time.Duration(v.Clock)*time.Millisecond; behind < 0 || behind > 2*(lag+tickPeriod) {
			t.Errorf("with a lag of %v the clock is %v behind", lag, behind)
		}
	}
}
