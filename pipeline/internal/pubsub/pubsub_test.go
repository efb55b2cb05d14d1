package pubsub

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

// slowJournal syncs at every multiple of syncTime.
type slowJournal struct{ transport.Journal }

const syncTime = 10 * time.Millisecond

func (slowJournal) Produce(int, []byte) (int64, error) {
	return time.Now().Truncate(syncTime).Add(syncTime).UnixNano(), nil
}

func (slowJournal) Await(_ context.Context, _ int, durable int64) error {
	time.Sleep(time.Until(time.Unix(0, durable)))
	return nil
}

func TestOnlyWaitingForTheSubscriberCounts(t *testing.T) {
	for name, test := range map[string]struct {
		unacked     int
		gap         time.Duration
		least, most float64
	}{
		"a backlog, one at a time":       {1, 0, 0, 0},
		"a backlog, with a window":       {20, 0, 0, 0},
		"a backlog, with no window":      {3 * maxUnacked, 0, 0, 0},
		"a backlog that is slow to come": {1, syncTime / 10, 0.09, 0.11},
		"a sparse stream":                {1, time.Second, 0.98, 1},
		"a dense stream":                 {100, syncTime / 10, 0.85, 1},
	} {
		synctest.Test(t, func(t *testing.T) {
			b, messages := &Bridge{Journal: slowJournal{}, homes: 1}, make(chan *message.Message)
			b.clock.hold()
			go func() { _ = b.take(t.Context(), messages) }()
			defer close(messages)
			time.Sleep(drainedAfter + time.Second)

			began, read, window := time.Now(), b.Now(), make(chan *message.Message, test.unacked)
			for range 100 + test.unacked {
				if len(window) == test.unacked {
					<-(<-window).Acked()
				}
				time.Sleep(test.gap)
				msg := message.NewMessage("", nil)
				window <- msg
				messages <- msg
			}
			for len(window) > 0 {
				<-(<-window).Acked()
			}
			if pace := b.Now().Sub(read).Seconds() / time.Since(began).Seconds(); !(pace >= test.least && pace <= test.most) {
				t.Errorf("under %s the clock runs at %.3f of real time", name, pace)
			}
		})
	}
}

func TestDividingKeepsEveryMessageInOrderAndAtHome(t *testing.T) {
	const homes = 3
	rng := rand.New(rand.NewPCG(1, 2))
	var parser observation.Parser
	for range 2000 {
		var parts []string
		for i := range 1 + rng.IntN(8) {
			named := fmt.Sprintf(`"experiment":"e%d","id":%d`, rng.IntN(5), i)
			parts = append(parts, []string{
				`{` + named + `,"reward":1}`, `{` + named + `,"reward":NaN}`, `[{` + named + `,"reward":1}]`,
				`{"type":"control","sealed":"",` + named + `}`, "stray", `{"id":"a,]"}`,
			}[rng.IntN(6)])
		}
		payload := []string{"\ufeff [" + strings.Join(parts, ",\n") + "]", strings.Join(parts, "\r\n")}[rng.IntN(2)]
		all, _ := observation.Split([]byte(payload))
		place := func(message []byte) int {
			return slices.IndexFunc(all, func(m []byte) bool { return string(m) == string(message) })
		}
		count := 0
		for home, record := range divide(&parser, []byte(payload), homes) {
			messages, _ := observation.Split(record)
			last := -1
			for _, message := range messages {
				count++
				o, _ := parser.Parse(message)
				named := len(o.Experiment) > 0
				if place(message) < 0 || named && (place(message) <= last || transport.Home(o.Experiment, homes) != home) {
					t.Fatalf("%q gave partition %d the record %q", payload, home, record)
				}
				if named {
					last = place(message)
				}
			}
		}
		if count != len(all) {
			t.Fatalf("%q has %d messages, and its records %d", payload, len(all), count)
		}
	}
}
