//go:build slow

package kafka

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/bestbasis/bestbasis/state"
)

// streamRewards sends distinct rewards to any partition until stop, which returns their number.
func (b *broker) streamRewards(request string) (stop func() int64) {
	var sent int64
	var streaming sync.WaitGroup
	ended := make(chan struct{})
	streaming.Go(func() {
		for {
			select {
			case <-ended:
				return
			case <-time.After(10 * time.Millisecond):
			}
			records := make([]*kgo.Record, 100)
			for i := range records {
				sent++
				records[i] = &kgo.Record{
					Topic: b.config.Topics.Observations, Partition: rand.Int32N(int32(b.config.Partitions)),
					Value: fmt.Appendf(nil, `{"experiment":"ads","request":%q,"id":"%d","reward":1}`, request, sent),
				}
			}
			if err := b.client.ProduceSync(b.t.Context(), records...).FirstErr(); err != nil && b.t.Context().Err() == nil {
				b.t.Error(err)
			}
		}
	})
	stop = sync.OnceValue(func() int64 {
		close(ended)
		streaming.Wait()
		return sent
	})
	b.t.Cleanup(func() { stop() })
	return stop
}

func TestEveryRewardCountsOnceWhileInstancesComeAndGo(t *testing.T) {
	t.Parallel()
	b := newBroker(t, 4)
	stores := []*state.Store{newStore(t), newStore(t), newStore(t)}
	var services []*service
	for _, store := range stores {
		services = append(services, b.runServiceOn(store))
	}
	services[0].create("ads", "rounds: {min_size: 100000000}")
	stop := b.streamRewards(services[0].requests("ads")[0].Request)
	for range 24 {
		time.Sleep(rand.N(900 * time.Millisecond))
		i := rand.N(len(services))
		switch s := services[i]; rand.N(8) {
		case 0:
			thaw := s.network.freeze(t)
			time.Sleep(shortSession * 5 / 4)
			thaw()
			continue
		case 1, 2:
			s.journal.client.Close()
			s.journal.end()
		}
		if services[i].stop(); rand.N(3) == 0 {
			stores[i] = newStore(t)
		}
		services[i] = b.runServiceOn(stores[i])
	}
	sent := stop()
	eventually(t, "all rewards are accepted", func() bool { return services[0].status("ads").Messages.Accepted >= sent })
	if counts := services[0].status("ads").Messages; counts.Accepted != sent || counts.Duplicate != 0 {
		t.Errorf("%d rewards gave %+v", sent, counts)
	}
}
