package kafka

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

// estate is a broker with a platform's own topics: views that name their experiment, and clicks that do not.
type estate struct {
	*broker
	views, clicks string
}

const (
	estatePartitions = 3
	// joining makes a round of 60 views, which ends no experiment.
	joining = "sampling: passive\nattribution: {window: 200ms, grace: 100ms}\nrounds: {min_size: 60, growth: 0.0001}"
)

func newEstate(t *testing.T) *estate {
	b := newBroker(t, 2)
	e := &estate{broker: b, views: b.config.Group + ".views", clicks: b.config.Group + ".clicks"}
	b.createTopic(e.views, estatePartitions)
	b.createTopic(e.clicks, estatePartitions)
	t.Cleanup(func() { _, _ = b.admin.DeleteTopics(context.Background(), e.views, e.clicks) })
	b.config.Sources = []Source{
		{Name: "views", Topic: e.views, Events: "exposures", Fields: SourceFields{ID: "value.view", Time: "value.at", Experiment: "value.test", Arm: "value.ad"}},
		{Name: "clicks", Topic: e.clicks, Events: "conversions", Fields: SourceFields{ID: "value.view", Time: "value.at"}},
	}
	return e
}

// spread writes a record for each number, to the partitions in turn.
func (e *estate) spread(topic string, from, to int, value func(n int) string) {
	e.t.Helper()
	var records []*kgo.Record
	for n := from; n < to; n++ {
		records = append(records, &kgo.Record{Topic: topic, Partition: int32(n % estatePartitions), Key: fmt.Append(nil, "user-", n), Value: []byte(value(n))})
	}
	check(e.t, e.client.ProduceSync(e.context(), records...).FirstErr())
}

// Views have numbers for ids, and clicks have text.
func (e *estate) view(experiment string, from, to int, at time.Time) {
	e.spread(e.views, from, to, func(n int) string {
		return fmt.Sprintf(`{"view":%d,"at":%d,"test":%q,"ad":%q}`, n, at.UnixMilli(), experiment, []string{"good", "fair", "poor"}[n%3])
	})
}

func (e *estate) click(from, to int, at time.Time) {
	e.spread(e.clicks, from, to, func(n int) string { return fmt.Sprintf(`{"view":"%d","at":%d}`, n, at.UnixMilli()) })
}

// settle sends other people's clicks until an experiment has so many samples, and checks how many conversions it has then.
func (e *estate) settle(s *service, experiment string, samples, conversions int64) (st *pipeline.Status) {
	e.t.Helper()
	eventually(e.t, "the windows close", func() bool {
		e.click(900, 900+estatePartitions, time.Now())
		st = s.status(experiment)
		return st.Samples >= samples
	})
	if got := st.Messages; st.Samples != samples || got.Conversions != conversions || got.Accepted != samples+conversions || got.Duplicate+got.Late > 0 {
		e.t.Fatalf("%s has %d samples and %+v, want %d samples and %d conversions", experiment, st.Samples, got, samples, conversions)
	}
	return st
}

func warning(st *pipeline.Status, code string) (found api.Warning) {
	if i := slices.IndexFunc(st.Warnings, func(w api.Warning) bool { return w.Code == code }); i >= 0 {
		found = st.Warnings[i]
	}
	return found
}

// known is what the home of an experiment has of a source. It is empty until that home runs.
func (s *service) known(experiment, source string) engine.SourceState {
	view, _ := s.journal.host.(transport.Homes).Sources(transport.Home([]byte(experiment), s.journal.stateTopic.Layout.Homes))
	if known := view.Find(source); known != nil {
		return *known
	}
	return engine.SourceState{}
}

// read counts the records that an experiment's home is past. The counters cannot show that: they count a record at its
// first reading, which may be for the homes as they were before the experiment.
func (s *service) read(experiment, source string) (records int64) {
	for _, mark := range s.known(experiment, source).Progress.Bookmarks {
		records += mark.Next
	}
	return records
}

// awaitHold returns once a window would have closed, if a source did not hold it.
func (s *service) awaitHold(source string) {
	s.t.Helper()
	eventually(s.t, "a window waits for "+source, func() bool {
		return slices.ContainsFunc(upTo(s.journal.stateTopic.Layout.Homes), func(home int) bool {
			view, _ := s.journal.host.(transport.Homes).Sources(home)
			known := view.Find(source)
			return known != nil && known.Awaited > known.Progress.Watermark
		})
	})
}

func TestOneClickTopicServesManyExperiments(t *testing.T) {
	t.Parallel()
	e := newEstate(t)
	e.view("ads", 500, 560, time.Now())
	s := e.runService()
	// These have different homes.
	s.create("ads", joining)
	s.create("mail", joining)
	now := time.Now()
	e.click(0, 6, now)
	e.view("nobody's", 100, 130, now)
	eventually(t, "both homes have the clicks before their views", func() bool {
		return s.read("ads", "clicks")+s.read("mail", "clicks") == 12 && s.read("ads", "views")+s.read("mail", "views") == 180
	})
	e.view("ads", 0, 60, now)
	e.view("mail", 3, 63, now)
	e.spread(e.clicks, 0, 1, func(int) string { return "{private" })
	s.awaitHold("clicks")
	// The producer was behind by more than a window.
	e.click(6, 15, now)
	e.settle(s, "ads", 60, 15)
	e.settle(s, "mail", 60, 12)

	if stats := s.Stats().Sources; stats["views"].Taken != 120 || stats["views"].Passed != 30 || stats["clicks"].Bad != 1 {
		t.Errorf("the counters are %+v", stats)
	}
	var rejected []string
	eventually(t, "the bad click is published", func() bool {
		rejected = firstCopies(valuesOf(e.consume(e.config.Topics.Rejected)))
		return len(rejected) > 0
	})
	if want := `{"type":"rejected","reason":"the value is not valid JSON","source":"clicks","partition":0,"offset":2,"payload":""}`; !slices.Equal(rejected, []string{want}) {
		t.Errorf("the rejected topic has %q", rejected)
	}
}

func TestViewsOfNoExperimentShowHowFarTheirProducerHasCome(t *testing.T) {
	t.Parallel()
	e := newEstate(t)
	s := e.runService()
	s.create("ads", joining)
	shown := time.Now().Add(-time.Hour).UnixMilli()
	e.spread(e.views, 0, estatePartitions, func(n int) string { return fmt.Sprintf(`{"view":%d,"at":%d,"test":null}`, n, shown) })
	e.spread(e.views, 0, estatePartitions, func(int) string { return `{"test":null}` })
	eventually(t, "the source comes up to them, and no further", func() bool {
		// A view of its own has the home told of the progress at once.
		e.view("ads", 0, 1, time.Now())
		mark := s.known("ads", "views").Progress.Bookmarks[1]
		return mark.Next == 2 && mark.Dated == shown
	})
}

func TestPeekWritesNothing(t *testing.T) {
	t.Parallel()
	e := newEstate(t)
	at := time.UnixMilli(1777883400000)
	e.view("ads", 0, 9, at)
	time.Sleep(2 * time.Millisecond)
	e.spread(e.views, 0, 3, func(n int) string {
		return []string{`{"view":7,"at":1777883400,"test":"ads","ad":"good"}`, `{"view":8}`, `{"test":"ads"}`}[n]
	})
	lines, err := Peek(e.context(), e.config, "views", 3)
	check(t, err)
	slices.Sort(lines)
	want := `0@3 {"type":"exposure","experiment":"ads","id":"7","time":1777883400,"arm":"good"}
1@3 passed over: it names no experiment
2@3 rejected: id: the event has no value.view`
	if got := strings.Join(lines, "\n"); got != want {
		t.Errorf("got\n%s", got)
	}
	topics, err := e.admin.ListTopics(e.context())
	check(t, err)
	if slices.ContainsFunc(e.config.Topics.all(), topics.Has) {
		t.Errorf("the cluster now has %v", topics.Names())
	}
}
