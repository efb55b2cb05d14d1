//go:build kafka

package kafka

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/bestbasis/bestbasis/internal/programtest"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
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

// startWithSASL adds a listener at the spare address.
func startWithSASL(own *programtest.Apache, arguments ...string) {
	listeners := "PLAINTEXT://" + own.Brokers[0] + ",SASL_PLAINTEXT://" + own.Spare
	own.Run(append([]string{"start", "--set", "listeners=" + listeners + ",CONTROLLER://" + own.Controller(), "--set", "advertised.listeners=" + listeners},
		arguments...)...)
}

// The broker ends each session with its token, and hangs up on a client that goes on using it.
func TestApacheOAuthOutlastsItsTokens(t *testing.T) {
	t.Parallel()
	own := programtest.NewApache(t, 1)
	startWithSASL(own, "--set", "sasl.enabled.mechanisms=OAUTHBEARER", "--set", "connections.max.reauth.ms=3600000",
		"--set", "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config="+
			`org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";`)
	b := brokerAt(t, 1, own.Brokers)
	server := b.useTokens(5 * time.Second)
	b.config.Brokers = []string{own.Spare}
	in := b.start()
	in.awaitServing(0)
	generation, logged := in.journal.member.share.Load().Generation, in.diagnostics.String()
	var want []string
	for until := server.issued.Load() + 4; server.issued.Load() < until; time.Sleep(50 * time.Millisecond) {
		want = append(want, fmt.Sprint("v", len(want)))
		check(t, in.journal.Publish(transport.Observations, observations(b.context(), "0", want[len(want)-1])...))
	}
	in.awaitValues(0, want)
	if strings.Contains(strings.TrimPrefix(in.diagnostics.String(), logged), "failing") || in.journal.member.share.Load().Generation != generation {
		t.Error("a renewal showed as a failure, or cost the instance its seat")
	}

	server.down.Store(true)
	in.awaitUnhealthy("no token from")
	server.down.Store(false)
	in.awaitValues(0, want, b.produce(0, "after"))
	in.awaitHealthy()
}

// An older copy of the partition stands in for a replica that wins an unclean election.
func TestApacheCutBackAndGrownAgainHalts(t *testing.T) {
	t.Parallel()
	own := programtest.NewApache(t, 1)
	own.Run("start")
	b := brokerAt(t, 1, own.Brokers)
	in := b.start()
	kept := b.produce(0, numbered("kept", 3)...)
	partition, older := filepath.Join(own.Dir, "data", b.config.Topics.Observations+"-0"), t.TempDir()
	check(t, os.CopyFS(older, os.DirFS(partition)))
	cut := b.produce(0, numbered("cut", 2)...)
	in.awaitValues(0, kept, cut)
	in.stop()
	own.Run("kill")
	check(t, errors.Join(os.RemoveAll(partition), os.Rename(older, partition)))
	own.Run("start")
	b.client = b.newClient(kgo.DisableIdempotentWrite())
	later := b.produce(0, numbered("later", 5)...)

	heir := b.start()
	token := heir.awaitHalt(0, "cut back to offset 3", "up to offset 5")
	heir.stop()
	b.start(onStore(in.store), accepting(token)).awaitValues(0, kept, cut, later)
}

func TestApacheSASLAndDocumentedACLs(t *testing.T) {
	t.Parallel()
	own := programtest.NewApache(t, 1)
	startWithSASL(own,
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

	b.config.Brokers, b.config.SASL = []string{own.Spare}, SASL{"SCRAM-SHA-512", "service", password}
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
