//go:build kafka

package kafka

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/bestbasis/bestbasis/internal/programtest"
)

// These tests need Apache Kafka: what they show, kfake only imitates or lacks.

func apacheBroker(t *testing.T, partitions int) *broker {
	if os.Getenv("BESTBASIS_TEST_BROKERS") == "" {
		t.Fatal("with the tag kafka, set BESTBASIS_TEST_BROKERS to the address that .ci/kafka start prints")
	}
	return newBroker(t, partitions)
}

func TestApacheDownAtStartAndRestartedInMidRun(t *testing.T) {
	t.Parallel()
	own := programtest.NewApache(t, 1)
	testOutages(t, brokerAt(t, 1, own.Brokers), func() { own.Run("start") }, func() { own.Run("stop", "--keep") })
}

func TestApacheSASLAndDocumentedACLs(t *testing.T) {
	t.Parallel()
	own := programtest.NewApache(t, 1)
	secured := own.Spare
	listeners := "PLAINTEXT://" + own.Brokers[0] + ",SASL_PLAINTEXT://" + secured
	own.Run("start",
		"--set", "listeners="+listeners+",CONTROLLER://"+own.Controller(), "--set", "advertised.listeners="+listeners,
		"--set", "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer", "--set", "super.users=User:ANONYMOUS",
		"--set", "sasl.enabled.mechanisms=SCRAM-SHA-512",
		"--set", "listener.name.sasl_plaintext.scram-sha-512.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;")
	b := brokerAt(t, 1, own.Brokers)
	for _, topic := range b.config.Topics.all() {
		policy := "cleanup.policy=delete"
		if topic == b.config.Topics.State {
			policy = "cleanup.policy=compact"
		}
		b.createTopic(topic, 1, policy)
	}
	acls := kmsg.NewPtrCreateACLsRequest()
	for _, g := range documentedGrants(b.config) {
		acls.Creations = append(acls.Creations, kmsg.CreateACLsRequestCreation{
			ResourceType: g.resource, ResourceName: g.name, ResourcePatternType: kmsg.ACLResourcePatternTypeLiteral,
			Principal: "User:service", Host: "*", Operation: g.operation, PermissionType: kmsg.ACLPermissionTypeAllow,
		})
	}
	_, err := acls.RequestWith(b.context(), b.client)
	check(t, err)
	users, err := b.admin.AlterUserSCRAMs(b.context(), nil, []kadm.UpsertSCRAM{{User: "service", Mechanism: kadm.ScramSha512, Iterations: 4096, Password: password}})
	check(t, errors.Join(err, users.Error()))

	b.config.Brokers, b.config.SASL = []string{secured}, SASL{"SCRAM-SHA-512", "service", password}
	eventually(t, "the broker knows the user", func() bool { return b.newInstance().open(b.context()) == nil })
	b.roundTrip()
	b.config.SASL.Password += "-wrong"
	wantError(t, b.newInstance().open(b.context()), "cannot sign in")
}

// quickCleaning makes the log cleaner visit a topic as soon as a later record rolls its segment.
var quickCleaning = []string{"cleanup.policy=compact", "segment.ms=100", "min.cleanable.dirty.ratio=0", "delete.retention.ms=0"}

// awaitCleaning writes filler until the cleaner has removed a record for which gone holds.
func (b *broker) awaitCleaning(topic string, gone func(*kgo.Record) bool) {
	eventually(b.t, "the cleaner has run", func() bool {
		filler := &kgo.Record{Topic: topic, Key: []byte("filler"), Value: []byte("filler")}
		check(b.t, b.client.ProduceSync(b.context(), filler).FirstErr())
		time.Sleep(200 * time.Millisecond)
		return !slices.ContainsFunc(b.consume(topic), gone)
	})
}

func TestApacheCompactionGaps(t *testing.T) {
	t.Parallel()
	b := apacheBroker(t, 1)
	b.createTopic(b.config.Topics.Observations, 1, quickCleaning...)
	in := b.newInstance()
	check(t, in.open(b.context()))
	survivors := b.produceForCompaction()
	b.awaitCleaning(b.config.Topics.Observations, func(record *kgo.Record) bool { return string(record.Value) == "y=3" })
	in.subscribe()
	check(t, in.journal.Barrier(b.context()))
	got := slices.DeleteFunc(listOf(in.partition(0)), func(value string) bool { return value == "filler" })
	if !slices.Equal(got, survivors) {
		t.Errorf("read %q, want %q", got, survivors)
	}
}

func TestApacheCompactionKeepsTheLayoutAndTheNewestSnapshot(t *testing.T) {
	t.Parallel()
	b := apacheBroker(t, 1)
	b.createTopic(b.config.Topics.State, 1, quickCleaning...)
	in := b.newInstance()
	check(t, in.open(b.context()))
	a := in.archive(0)
	want := a.apply(t, numbered(strings.Repeat("x", 1000), 10)...)
	check(t, a.Save(b.context()))
	written := b.consume(b.config.Topics.State)
	first, isManifest := strings.CutSuffix(string(written[len(written)-1].Key), "manifest")
	if !isManifest {
		t.Fatalf("the snapshot ends with the key %q", first)
	}
	for i := range 10 {
		want = append(want, a.apply(t, fmt.Sprint("v", i))...)
		check(t, a.Save(b.context()))
	}
	b.awaitCleaning(b.config.Topics.State, func(record *kgo.Record) bool { return strings.Contains(string(record.Key), first) })
	b.wantRestored(want)
	if !slices.Equal(b.start().layout.Key, in.layout.Key) {
		t.Error("the layout changed")
	}
}
