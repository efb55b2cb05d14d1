package kafka

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/source"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

// Peek reads up to count of the newest records of the named source, and says in a line what each would become, or why
// nothing. The lines are for people, and their wording may change. It writes nothing to the cluster, and joins no group.
func Peek(ctx context.Context, config Config, name string, count int) (lines []string, _ error) {
	if count < 1 {
		return nil, fmt.Errorf("the count must be at least 1, not %d", count)
	}
	log, err := New(config)
	if err != nil {
		return nil, err
	}
	j := log.(*journal)
	defer j.Close()
	i := slices.IndexFunc(j.relays, func(r *relay) bool { return r.Name == name })
	if i < 0 {
		return nil, fmt.Errorf("the settings have no source %q", name)
	}
	r := j.relays[i]
	entries, err := r.newest(ctx, count)
	if err != nil {
		return nil, err
	}
	mapper := r.NewMapper()
	for _, entry := range entries {
		e, err := mapper.Map(ctx, asRecord(&entry, new(source.Record)))
		var line string
		switch {
		case err != nil:
			line = "would wait: " + err.Error()
		case e.Fault != nil:
			line = "rejected: " + e.Fault.Error()
		case e.Passed != "":
			line = "passed over: " + e.Passed
		default:
			line = string(e.Message.JSON())
		}
		lines = append(lines, fmt.Sprintf("%d@%d %s", entry.Partition, entry.Offset, line))
	}
	return lines, nil
}

// newest gives the records with the latest timestamps among the last few of each partition, the oldest first.
func (r *relay) newest(ctx context.Context, count int) (entries []wire.Entry, _ error) {
	client := r.journal.client
	reaching, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	found, err := client.Reach(reaching)
	if err != nil {
		return nil, err
	}
	if err := found.Check(r.Topic); err != nil {
		return nil, err
	}
	topic := found.Topics[r.Topic]
	starts, err := client.Offsets(ctx, r.Topic, wire.Start, topic.Partitions...)
	ends, endErr := client.Offsets(ctx, r.Topic, wire.StableEnd, topic.Partitions...)
	if err := cmp.Or(err, endErr); err != nil {
		return nil, err
	}
	for _, partition := range topic.Partitions {
		// A transaction's marker takes an offset too.
		c := client.Cursor(r.Topic, topic.ID, partition, max(starts[partition], ends[partition]-2*int64(count)))
		for before := int64(-1); c.Next < ends[partition] && c.Next > before; {
			before = c.Next
			page, err := c.Fetch(ctx, 0, wire.FetchBytes)
			if err == nil {
				err = c.Read(page, func(entry *wire.Entry) bool {
					entries = append(entries, wire.Entry{
						Key: entry.Key, Value: entry.Value, Headers: slices.Clone(entry.Headers), Timestamp: entry.Timestamp, Partition: int32(partition), Offset: entry.Offset,
					})
					return c.Next < ends[partition]
				})
			}
			if err != nil {
				return nil, fmt.Errorf("partition %d of %s: %w", partition, r.Topic, err)
			}
		}
		slices.SortStableFunc(entries, func(a, b wire.Entry) int { return a.Timestamp.Compare(b.Timestamp) })
		entries = slices.Delete(entries, 0, max(0, len(entries)-count))
	}
	return entries, nil
}
