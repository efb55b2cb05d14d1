package wire

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// A broker that has lost its controller goes on answering with what it last heard, and may think that it still leads.
// Leader epochs only rise, so they show which of two answers is the older. The client keeps asking the broker that gave
// the newest, and never goes back to an older one while some broker has yet to be heard.

// briefly is how long one broker is waited for when others can be asked.
const briefly = 1500 * time.Millisecond

var errBehind = errors.New("the brokers that answer know of older leaders than we do, and the others cannot be reached")

// Latest is the newest metadata that the client has had.
func (c *Client) Latest() *Metadata { return c.latest.Load() }

// Describe asks about the client's topics, and keeps the answer for routing.
func (c *Client) Describe(ctx context.Context) (*Metadata, error) {
	limited, cancel := context.WithTimeout(ctx, briefly)
	defer cancel()
	if found, err := c.describeAt(limited, c.Latest().source); err == nil && c.learn(found) {
		return found, nil
	}
	return c.survey(ctx, briefly)
}

// CrossCheck asks another broker, and turns to it if it knows better. Without that, one that fell behind would never show.
func (c *Client) CrossCheck(ctx context.Context) {
	latest := c.Latest()
	others := slices.DeleteFunc(latest.addresses(), func(address string) bool { return address == latest.source })
	if len(others) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, briefly)
	defer cancel()
	if found, err := c.describeAt(ctx, others[rand.N(len(others))]); err == nil && found.outranks(latest) {
		c.learn(found)
	}
}

// survey asks every broker that is known, and keeps the newest answer. After the first, it waits so long for the rest.
func (c *Client) survey(ctx context.Context, patience time.Duration) (*Metadata, error) {
	latest := c.Latest()
	addresses := []string{latest.source}
	for _, address := range slices.Concat(latest.addresses(), c.seeds) {
		if !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	answers, err := c.describeAtAll(ctx, addresses, patience)
	if err != nil {
		return nil, err
	}
	best := answers[0]
	for _, other := range answers {
		// An address that has passed to another cluster does not count while ours answers.
		if other.outranks(best) || other.ClusterID == latest.ClusterID && best.ClusterID != latest.ClusterID {
			best = other
		}
	}
	best.unanimous = !slices.ContainsFunc(best.addresses(), func(address string) bool {
		return !slices.ContainsFunc(answers, func(answer *Metadata) bool { return answer.source == address })
	})
	if !c.learn(best) {
		return nil, errBehind
	}
	return best, nil
}

// describeAtAll returns at least one answer, in the order of the addresses.
func (c *Client) describeAtAll(ctx context.Context, addresses []string, patience time.Duration) ([]*Metadata, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	countdown := time.AfterFunc(requestTimeout, cancel)
	defer countdown.Stop()
	answers, failures := make([]*Metadata, len(addresses)), make([]error, len(addresses))
	var asking sync.WaitGroup
	var first sync.Once
	for i, address := range addresses {
		asking.Go(func() {
			if answers[i], failures[i] = c.describeAt(ctx, address); failures[i] == nil {
				first.Do(func() { countdown.Reset(patience) })
			}
		})
	}
	asking.Wait()
	if answers = slices.DeleteFunc(answers, func(answer *Metadata) bool { return answer == nil }); len(answers) > 0 {
		return answers, nil
	}
	return nil, failures[max(0, slices.IndexFunc(failures, isDenial))]
}

// learn makes an answer the latest, unless it is older. If no broker knows better, the cluster itself has gone back.
func (c *Client) learn(found *Metadata) bool {
	c.learning.Lock()
	defer c.learning.Unlock()
	latest := c.Latest()
	lead := found.lead(latest)
	if lead < 0 && !found.unanimous {
		return false
	}
	c.latest.Store(found)
	if lead != 0 || found.source != latest.source {
		c.dropIdle()
	}
	return true
}

// lead is positive if m has seen more elections than the other, among the partitions that both know.
func (m *Metadata) lead(other *Metadata) (elections int) {
	for name, ours := range m.Topics {
		// Without an id, a topic that was created anew would pass for an old view of its namesake.
		if theirs := other.Topics[name]; theirs.ID == ours.ID && ours.ID != (TopicID{}) {
			for i := range min(len(ours.leaders), len(theirs.leaders)) {
				elections += cmp.Compare(ours.leaders[i].epoch, theirs.leaders[i].epoch)
			}
		}
	}
	return elections
}

// outranks reports whether m is the better answer. Brokers stop listing one that has lost the controller.
func (m *Metadata) outranks(other *Metadata) bool {
	lead := m.lead(other)
	listed := m.addresses()
	return m.ClusterID == other.ClusterID && (lead > 0 || lead == 0 && slices.Contains(listed, m.source) && !slices.Contains(listed, other.source))
}
