package kafka

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bestbasis/bestbasis/state"
)

// loss is a reason why a partition cannot go on from its position.
type loss struct {
	Format int `json:"format"`
	// Epoch is that of the position at which it was found.
	Epoch int64 `json:"epoch"`
	// What says what was lost.
	What string `json:"what"`
	// Token names this loss in Config.AcceptLoss.
	Token string `json:"token"`
	// Resume is where to go on once it is accepted.
	Resume int64 `json:"resume"`

	// rewinds marks a log that was cut back. New records would hide that, so it is written to the state topic.
	rewinds bool
	// newTopic is set if Resume lies in a topic that replaced the old one.
	newTopic *topicID
}

func (l *loss) Error() string { return l.What }

func (o *owner) newLoss(at, resume int64, what string) *loss {
	epoch := o.partition.Position().Epoch
	token := fmt.Sprintf("%d@%d", o.number, at)
	if epoch != 0 {
		token += fmt.Sprintf(".%d", epoch)
	}
	return &loss{Format: stateFormat, Epoch: epoch, What: what, Token: token, Resume: resume}
}

func (o *owner) expired(at, start int64) *loss {
	return o.newLoss(at, start, fmt.Sprintf("the records at offsets %d to %d were deleted, by retention or by hand, "+
		"and neither this data directory nor a snapshot holds their effect", at, start-1))
}

func (o *owner) unreadable(at int64, broken damage) *loss {
	return o.newLoss(at, broken.resume, fmt.Sprintf("the records at offsets %d to %d cannot be read: %v", at, broken.resume-1, broken))
}

func (o *owner) truncated(at, end int64) *loss {
	lost := o.newLoss(at, end, fmt.Sprintf("the log was cut back to offset %d, though it was applied up to offset %d, "+
		"so the broker has lost records that it had acknowledged, perhaps some unread ones too", end, at))
	lost.rewinds = true
	return lost
}

func (o *owner) recreated(at int64, current topicID) *loss {
	lost := o.newLoss(at, 0, fmt.Sprintf("the records from offset %d on, if there were any, are lost: the topic was deleted and created again", at))
	// One token serves all partitions.
	lost.Token, lost.newTopic = "topic@"+current.String(), &current
	return lost
}

// predatesService reports whether all records below an offset are older than the first experiment.
func (o *owner) predatesService(offset int64) bool {
	ends := o.log.layout.Ends
	return o.partition.Position().Epoch == 0 && o.number < len(ends) && offset <= ends[o.number]
}

// tokens splits the entries of AcceptLoss, since a halt's message may list several.
func (c Config) tokens() []string {
	return strings.Fields(strings.ReplaceAll(strings.Join(c.AcceptLoss, " "), ",", " "))
}

// accepted reports whether any instance of the group was given the loss's token.
func (o *owner) accepted(lost *loss) bool {
	s := o.member.share.Load()
	return slices.Contains(o.log.config.tokens(), lost.Token) || s != nil && slices.Contains(s.roster.Accepted, lost.Token)
}

// overcome returns nil once the partition can be served again: because another instance's snapshot reaches past the
// loss, or because the operator accepted it. Until then the partition is halted.
func (o *owner) overcome(ctx context.Context, lost *loss) error {
	if newer, err := o.archive.hasNewer(ctx); err != nil || newer {
		return err
	}
	if o.accepted(lost) {
		return o.skip(ctx, lost)
	}
	tokens := o.log.halts.add(o.number, lost.Token)
	defer o.log.halts.remove(o.number)
	o.halt(fmt.Errorf("in %s, %s. To go on regardless, restart any instance with --accept-loss %s", o.log.config.Topics.Observations, lost.What, tokens))
	defer o.log.host.Release(o.number)
	if lost.rewinds && o.archive.recordedLoss() == nil {
		if err := o.archive.recordLoss(ctx, lost); err != nil {
			return err
		}
	}
	// Whichever instance the operator restarts then stands at the same place, and the same token fits.
	if err := o.archive.save(ctx); err != nil {
		return err
	}
	for sleep(ctx, o.recheckEvery()) {
		// An accepted loss is looked at afresh before it is skipped, because retention may have gone on.
		if newer, err := o.archive.hasNewer(ctx); err != nil || newer || o.accepted(lost) {
			return err
		}
	}
	return ctx.Err()
}

// skip moves past a loss in a new epoch, and writes a snapshot at once so that every instance follows.
func (o *owner) skip(ctx context.Context, lost *loss) error {
	old := o.partition.Position()
	// The clock keeps the epoch apart from one that another instance began and did not get to publish.
	position := state.Position{Epoch: max(old.Epoch+1, time.Now().UnixMilli()), Next: lost.Resume}
	if lost.rewinds {
		position.Next = min(old.Next, lost.Resume)
	}
	topic, err := o.archive.sourceTopic(old)
	if err != nil {
		return err
	}
	if lost.newTopic != nil {
		topic = *lost.newTopic
	}
	if err := o.archive.setSourceTopic(position.Epoch, topic); err != nil {
		return err
	}
	if err := o.partition.Reposition(position); err != nil {
		return err
	}
	o.log.logger.Warn("going on after a loss that the operator accepted", "partition", o.number, "loss", lost.What, "offset", position.Next)
	return o.archive.save(ctx)
}

// halts holds the token of each halted partition, so that the latest message can list them all.
type halts struct {
	mu     sync.Mutex
	tokens map[int]string
}

func (h *halts) add(partition int, token string) (all string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.tokens == nil {
		h.tokens = map[int]string{}
	}
	h.tokens[partition] = token
	return strings.Join(slices.Compact(slices.Sorted(maps.Values(h.tokens))), ",")
}

func (h *halts) remove(partition int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.tokens, partition)
}
