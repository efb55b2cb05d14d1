package kafka

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
	"github.com/bestbasis/bestbasis/pipeline/internal/source"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

type (
	// Source is one of the platform's own topics, which is only read. It is written as in the settings file:
	// see docs/guides/sources.md.
	Source = source.Config
	// SourceFields says where the fields of a Source's events lie.
	SourceFields = source.Fields
	// SourceCondition is one of those in a Source's filter.
	SourceCondition = source.Condition
)

// SchemaRegistry serves the schemas of sources. Printing or logging it leaves the password out.
type SchemaRegistry struct {
	URL      string
	Username string
	// Password is sent as a bearer token if there is no Username.
	Password string      `json:"-"`
	TLS      *tls.Config `json:"-"`
}

// Format prints the address and the user, whatever the verb.
func (r SchemaRegistry) Format(out fmt.State, _ rune) { fmt.Fprintf(out, "{%s %s}", r.URL, r.Username) }

// LogValue is the address and the user.
func (r SchemaRegistry) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(r)) }

func (c Config) compileSources() (_ []*source.Source, err error) {
	var registry *source.Registry
	if r := c.SchemaRegistry; r.URL != "" {
		if registry, err = source.NewRegistry(r.URL, r.Username, r.Password, r.TLS); err != nil {
			return nil, fmt.Errorf("schema_registry.%w", err)
		}
	}
	return source.CompileAll(c.Sources, registry, c.Topics.all())
}

func (c Config) sourceTopics() (topics []string) {
	for _, s := range c.Sources {
		topics = append(topics, s.Topic)
	}
	slices.Sort(topics)
	return slices.Compact(topics)
}

// addSources makes the sources known to every home, before this instance can create an experiment. So a home whose
// owner has other settings holds its windows too. A home that knows a source already keeps its place in it.
func (j *journal) addSources(ctx context.Context) error {
	layout := j.stateTopic.Layout
	var records []*message.Message
	// Exposures start last, so that none of those read has its conversion before the start.
	for _, exposures := range []bool{false, true} {
		for _, r := range j.relays {
			if (r.Kind == observation.Exposure) != exposures {
				continue
			}
			c := r.addition(ctx)
			for home := range layout.Homes {
				for _, record := range control.Key(layout.Key).Seal(home, c) {
					m := message.NewMessage("", record)
					m.SetContext(ctx)
					m.Metadata.Set(transport.MetaPartition, strconv.Itoa(home))
					records = append(records, m)
				}
			}
		}
	}
	return j.Publish(transport.Observations, records...)
}

// addition starts a source at its end. If that cannot be found it starts at the beginning, which is slower and misses nothing.
func (r *relay) addition(ctx context.Context) *control.Command {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	d := &control.Delivery{Source: r.Source.Source, Adds: true}
	for client := r.journal.client; ; {
		found := client.Latest()
		if found.Check(r.Topic) != nil {
			break
		}
		topic := found.Topics[r.Topic]
		if marks, err := r.bookmarksAt(ctx, wire.StableEnd, topic.Partitions); err == nil {
			d.Progress = control.Progress{Topic: topic.ID, Bookmarks: marks}
			break
		}
		if !wire.Sleep(ctx, relayPeriod) {
			break
		}
	}
	c := &control.Command{Kind: control.Deliver, Time: time.Now().UnixMilli(), Delivery: d}
	_, _ = rand.Read(c.ID[:]) // It never fails.
	return c
}

func (r *relay) bookmarksAt(ctx context.Context, edge wire.Edge, partitions []int) (map[int]control.Bookmark, error) {
	starts, err := r.journal.client.Offsets(ctx, r.Topic, wire.Start, partitions...)
	if err != nil {
		return nil, err
	}
	offsets, err := r.journal.client.Offsets(ctx, r.Topic, edge, partitions...)
	marks := map[int]control.Bookmark{}
	for partition, offset := range offsets {
		marks[partition] = control.Bookmark{Next: offset, Epoch: wire.NoEpoch, Used: offset > starts[partition]}
	}
	return marks, err
}

// relaySources runs until ctx ends.
func (j *journal) relaySources(ctx context.Context) {
	homes, ok := j.host.(transport.Homes)
	if !ok {
		return
	}
	var tasks sync.WaitGroup
	defer tasks.Wait()
	for _, r := range j.relays {
		r.homes = homes
		tasks.Go(func() { r.run(ctx) })
	}
	for wire.Sleep(ctx, j.timing.watch) {
		for home := range j.stateTopic.Layout.Homes {
			j.tendOrphans(ctx, homes, home)
		}
	}
}

// tendOrphans looks after the sources that a home knows and the settings lack. They may lack one by mistake,
// so it goes on holding its windows until the operator retires it.
func (j *journal) tendOrphans(ctx context.Context, homes transport.Homes, home int) {
	view, _ := homes.Sources(home)
	for i := 0; view != nil && i < len(view.Known); i++ {
		known := view.Known[i]
		name := known.Source.Name
		if slices.ContainsFunc(j.relays, func(r *relay) bool { return r.Name == name }) {
			continue
		}
		d := &control.Delivery{Source: known.Source, Progress: known.Progress, After: known.Taken, Audience: view.Audience}
		d.Removes, d.Progress.Failing = j.excuses("retire", name, known.Added), true
		d.Progress.Delay = "The instance that owns the experiment lacks it in its settings. Add it there, or else restart any instance with --accept-loss " +
			sourceToken("retire", name, known.Added)
		if !d.Removes && d.Progress.Delay == known.Progress.Delay {
			continue
		}
		if _, err := homes.Deliver(ctx, home, &control.Command{Kind: control.Deliver, Delivery: d}); err == nil && !d.Removes {
			j.config.Logger.Warn("a source is not read", "source", name, "partition", home, "cause", d.Progress.Delay)
		}
	}
}

// tokenSlack lets one token serve all homes, which come upon the same thing a moment apart.
const tokenSlack = 10 * time.Second

func sourceToken(action, name string, since int64) string {
	return fmt.Sprintf("%s@%s@%d", action, name, since/1000)
}

// excuses reports whether any instance was given the token for what began at a time, or a later one.
func (j *journal) excuses(action, name string, since int64) bool {
	tokens := j.config.tokens()
	if s := j.member.share.Load(); s != nil {
		tokens = append(tokens, s.roster.Accepted...)
	}
	return slices.ContainsFunc(tokens, func(token string) bool {
		digits, ours := strings.CutPrefix(token, action+"@"+name+"@")
		seconds, err := strconv.ParseInt(digits, 10, 64)
		return ours && err == nil && since <= 1000*seconds+tokenSlack.Milliseconds()
	})
}

// SourceStats describes the reading of each source.
func (j *journal) SourceStats() map[string]transport.SourceStats {
	all := map[string]transport.SourceStats{}
	for _, r := range j.relays {
		stats := transport.SourceStats{Taken: r.taken.Load(), Passed: r.passed.Load(), Bad: r.bad.Load(), Unmatched: r.unmatched.Load(), Failing: r.failing.Load()}
		if mark := r.watermark.Load(); mark > 0 {
			stats.Lag = max(0, time.Since(time.UnixMilli(mark)))
		}
		all[r.Name] = stats
	}
	return all
}
