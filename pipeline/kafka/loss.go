package kafka

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/statetopic"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

// loss is a reason why a partition cannot go on from its position.
type loss struct {
	statetopic.Loss
	// rewinds marks a journal that was cut back. New records would hide that, so it is written to the state topic.
	rewinds bool
	// newTopic is set if Resume lies in a topic that replaced the old one.
	newTopic wire.TopicID
}

func (lost *loss) Error() string { return lost.What }

// lossAt says what a break at an offset has cost.
func (o *owner) lossAt(at int64, broken wire.Break) *loss {
	lost := &loss{Loss: statetopic.Loss{Epoch: o.archive.Partition.Position().Epoch, Token: fmt.Sprintf("%d@%d", o.number, at), Resume: broken.Resume}}
	if lost.Epoch != 0 {
		lost.Token += fmt.Sprintf(".%d", lost.Epoch)
	}
	switch broken.Kind {
	case wire.Expired:
		lost.What = fmt.Sprintf("the records at offsets %d to %d were deleted, by retention or by hand, "+
			"and neither this data directory nor a snapshot holds their effect", at, lost.Resume-1)
	case wire.Damaged:
		lost.What = fmt.Sprintf("the records at offsets %d to %d cannot be read: %v", at, lost.Resume-1, broken)
	case wire.Truncated:
		lost.What = fmt.Sprintf("%v, though it was applied up to offset %d, "+
			"so the broker has lost records that it had acknowledged, perhaps some unread ones too", broken, at)
		lost.rewinds = true
	case wire.Replaced:
		lost.What = fmt.Sprintf("the records from offset %d on, if there were any, are lost: the topic was deleted and created again", at)
		// One token serves all partitions.
		lost.Token, lost.newTopic = topicToken(broken.NewTopic), broken.NewTopic
	}
	return lost
}

func topicToken(id wire.TopicID) string { return "topic@" + id.String() }

// predatesService reports whether all records below an offset are older than the first experiment.
func (o *owner) predatesService(offset int64) bool {
	ends := o.journal.stateTopic.Layout.Ends
	return o.archive.Partition.Position().Epoch == 0 && o.number < len(ends) && offset <= ends[o.number]
}

// tokens splits the entries of AcceptLoss, since a halt's message may list several.
func (c Config) tokens() []string {
	return strings.Fields(strings.ReplaceAll(strings.Join(c.AcceptLoss, " "), ",", " "))
}

// accepted reports whether any instance of the consumer group was given the loss's token.
func (o *owner) accepted(lost *loss) bool {
	s := o.member.share.Load()
	return slices.Contains(o.journal.config.tokens(), lost.Token) || s != nil && slices.Contains(s.roster.Accepted, lost.Token)
}

// overcome returns nil once the partition can be served again: because another instance's snapshot reaches past the
// loss, or because the operator accepted it. Until then the partition is halted.
func (o *owner) overcome(ctx context.Context, lost *loss) error {
	if newer, err := o.archive.HasNewer(ctx); err != nil || newer {
		return err
	}
	if o.accepted(lost) {
		return o.skip(ctx, lost)
	}
	o.journal.halts.Store(o.number, lost.Token)
	defer o.journal.halts.Delete(o.number)
	o.halt(fmt.Errorf("in %s, %s. To go on regardless, restart any instance with --accept-loss %s",
		o.journal.config.Topics.Observations, lost.What, o.journal.haltTokens()))
	defer o.journal.host.Release(o.number)
	if lost.rewinds && o.archive.RecordedLoss() == nil {
		if err := o.archive.RecordLoss(ctx, lost.Loss); err != nil {
			return err
		}
	}
	// Whichever instance the operator restarts then stands at the same place, and the same token fits.
	if err := o.archive.Save(ctx); err != nil {
		return err
	}
	// Another instance may yet write a snapshot from past the loss.
	for wire.Sleep(ctx, o.journal.timing.snapshot/10) {
		// An accepted loss is looked at afresh before it is skipped, because retention may have gone on.
		if newer, err := o.archive.HasNewer(ctx); err != nil || newer || o.accepted(lost) {
			return err
		}
	}
	return ctx.Err()
}

// skip moves past a loss in a new epoch, and writes a snapshot at once so that every instance follows.
func (o *owner) skip(ctx context.Context, lost *loss) error {
	next := lost.Resume
	if lost.rewinds {
		next = min(next, o.archive.Partition.Position().Next)
	}
	if err := o.archive.Skip(next, lost.newTopic); err != nil {
		return err
	}
	if lost.newTopic != (wire.TopicID{}) {
		// It may lie in another cluster, which the next start must not refuse.
		if err := transport.Reassign(o.journal.store, o.journal.identity(o.journal.client.Latest().ClusterID)); err != nil {
			return err
		}
	}
	o.journal.config.Logger.Warn("going on after a loss that the operator accepted", "partition", o.number, "loss", lost.What, "offset", next)
	return o.archive.Save(ctx)
}

// haltTokens lists the tokens of all halted partitions.
func (j *journal) haltTokens() string {
	var tokens []string
	for _, token := range j.halts.Range {
		tokens = append(tokens, token.(string))
	}
	slices.Sort(tokens)
	return strings.Join(slices.Compact(tokens), ",")
}
