package wire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
)

// Break is the error that says why a cursor cannot go on from where it is.
type Break struct {
	error
	Kind BreakKind
	// Resume is the first offset from which reading can go on.
	Resume int64
	// NewTopic is the topic that Resume lies in, if the old one was Replaced.
	NewTopic TopicID
}

// BreakKind is what happened to the records at a cursor.
type BreakKind int

// The kinds of break.
const (
	Unbroken  BreakKind = iota
	Damaged             // A batch cannot be decoded.
	Truncated           // The partition was cut back to below the cursor, and may have grown again.
	Expired             // The partition starts above the cursor.
	Replaced            // The topic was deleted and created again.
)

// BreakIn returns the break that an error holds, or one that is Unbroken.
func BreakIn(err error) (found Break) {
	errors.As(err, &found)
	return found
}

func damaged(resume int64, cause error) error {
	return Break{error: cause, Kind: Damaged, Resume: resume}
}

// truncated takes the offset up to which the leader may still have what the cursor read.
func (c *Cursor) truncated(end int64) error {
	if end >= c.Next {
		// It lacks the last batch's whole epoch, and does not say where that began.
		return Break{error: errors.New("the log was cut back, and has grown again with other records"), Kind: Truncated, Resume: c.Next}
	}
	return Break{error: fmt.Errorf("the log was cut back to offset %d", end), Kind: Truncated, Resume: end}
}

// CheckTopic returns a break if the latest metadata shows that the topic was replaced.
func (c *Cursor) CheckTopic() error {
	if current := c.client.Latest().Topics[c.topic].ID; current.Replaces(c.topicID) {
		return Break{error: errors.New("the topic was created anew"), Kind: Replaced, NewTopic: current}
	}
	return nil
}

// Diagnose turns the cursor's failure into a break if that is what caused it. Only a break that it returns is to be
// believed: it first asks every broker, since the one that refused may be behind the others.
func (c *Cursor) Diagnose(ctx context.Context, cause error) error {
	cutBack := BreakIn(cause).Kind == Truncated
	if cause == nil || !cutBack && !errors.Is(cause, ErrOutOfRange) && c.CheckTopic() == nil {
		return cause
	}
	found, err := c.client.survey(ctx, requestTimeout)
	if err := cmp.Or(err, c.CheckTopic()); err != nil {
		return err
	}
	switch current, err := found.leader(c.topic, c.partition); {
	case err != nil:
		return err
	case current != c.asked || !cutBack && !errors.Is(cause, ErrOutOfRange):
		return errors.New("the partition's leader has changed")
	case !cutBack:
		cause = c.locate(ctx)
	}
	// A leader that is no older than the last batch must have it. Any other may just not have heard of its successor.
	if BreakIn(cause).Kind == Truncated && !found.unanimous && (c.LeaderEpoch == NoEpoch || c.asked.epoch < c.LeaderEpoch) {
		return fmt.Errorf("the broker at %s lacks records that were read, and may be cut off from those that do not answer", c.asked.address)
	}
	return cause
}

// locate says why the leader finds the cursor out of range.
func (c *Cursor) locate(ctx context.Context) error {
	start, err := c.Offset(ctx, Start)
	if err != nil {
		return err
	}
	switch end, err := c.Offset(ctx, End); {
	case err != nil:
		return err
	case c.Next > end || c.asked.epoch < c.LeaderEpoch:
		return c.truncated(end)
	case c.Next < start:
		return Break{error: ErrOutOfRange, Kind: Expired, Resume: start}
	}
	// A broker also answers so when it keeps no epochs for the partition.
	c.LeaderEpoch = NoEpoch
	return ErrOutOfRange
}
