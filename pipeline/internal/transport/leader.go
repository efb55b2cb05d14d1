package transport

import (
	"bytes"
	"encoding/binary"

	"github.com/bestbasis/bestbasis/state"
)

// leaderKey holds a position, and Kafka's leader epoch of the record before it. By that a broker can tell that its log
// was cut back, even after it has grown again. It lies among the engine's keys, so it is in every snapshot.
// A build that does not know the key moves on without it, which is why it counts only at its own position.
var leaderKey = []byte("\x00leader")

// SetLeaderEpoch says under which leader the batch's last offset was written. Without it the epoch is -1, for none.
func (b Batch) SetLeaderEpoch(epoch int32) { binary.LittleEndian.PutUint32(b[12:], uint32(epoch+1)) }

// Commit makes the changes that the batch caused durable, together with the place to read on from.
func (b Batch) Commit(partition *state.Partition, changes *state.Batch) error {
	if epoch := int32(binary.LittleEndian.Uint32(b[12:])) - 1; epoch >= 0 {
		position := encodePosition(state.Position{Epoch: partition.Position().Epoch, Next: b.Next()})
		changes.Set(leaderKey, binary.BigEndian.AppendUint32(position, uint32(epoch)))
	}
	return changes.Commit(b.Next())
}

// LeaderEpoch is that of the batch which brought the partition to its position, or -1.
func LeaderEpoch(partition *state.Partition) (int32, error) {
	reader := partition.Begin()
	defer reader.Close()
	epoch, current := bytes.CutPrefix(reader.Get(leaderKey), encodePosition(partition.Position()))
	if !current || len(epoch) != 4 {
		return -1, reader.Err()
	}
	return int32(binary.BigEndian.Uint32(epoch)), nil
}

func encodePosition(position state.Position) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(position.Epoch)), uint64(position.Next))
}
