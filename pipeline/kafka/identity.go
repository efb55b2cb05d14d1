package kafka

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
	"github.com/bestbasis/bestbasis/pipeline/kafka/internal/wire"
)

// identity is how the store knows its journal.
func (j *journal) identity(clusterID string) string {
	return fmt.Sprintf("the topic %s in the Kafka cluster %s", j.config.Topics.Observations, clusterID)
}

// claimStore refuses a store that belongs to another journal, unless only the cluster differs and the operator has
// accepted that. The store is then moving, and finishMove must follow once the topics are ready.
func (j *journal) claimStore(found *wire.Metadata) (moving bool, _ error) {
	err := transport.Adopt(j.store, j.identity(found.ClusterID))
	foreign, isForeign := errors.AsType[*transport.ForeignStoreError](err)
	if !isForeign || !strings.HasPrefix(foreign.Owner, j.identity("")) {
		return false, err
	}
	// An instance that ran through the change has offered the topic's token already.
	token, tokens := "cluster@"+found.ClusterID, j.config.tokens()
	if slices.Contains(tokens, token) || slices.Contains(tokens, topicToken(found.Topics[j.config.Topics.Observations].ID)) {
		return true, nil
	}
	return false, fmt.Errorf("%w. If that cluster is gone for good, start every instance on its directory with --accept-loss %s: "+
		"each copies its experiments to this cluster, and the partitions then halt until you accept the loss of the unread records", err, token)
}

// finishMove leaves the rest to the partitions, which halt because their topic has been replaced.
func (j *journal) finishMove() error {
	found := j.client.Latest()
	if j.stateTopic.Layout.ObservationsID == (wire.TopicID{}) || found.Topics[j.config.Topics.Observations].ID == (wire.TopicID{}) {
		return errors.New("the data directory cannot move to another cluster: before Kafka 2.8 topics have no ids, so its offsets would be trusted there")
	}
	return transport.Reassign(j.store, j.identity(found.ClusterID))
}
