package kafka

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"regexp"
	"strconv"
	"time"
)

// Config says how to reach a Kafka cluster and what to use in it. Only Brokers is required.
type Config struct {
	// Brokers are HOST:PORT addresses through which the cluster is found.
	Brokers []string
	Topics  Topics
	// Partitions is the partition count of the topics that have to be created. Default 12.
	Partitions int
	// Replication is their replication factor. Zero leaves it to the broker.
	Replication int
	// Group is the consumer group through which instances share the partitions. Default "bestbasis".
	Group string
	// Advertise is the address at which the other instances reach this one's HTTP API.
	Advertise string
	// SessionTimeout is how long a silent instance keeps its partitions. Default 10 s.
	SessionTimeout time.Duration
	TLS            TLS
	SASL           SASL
	OAuth          OAuth
	// Sources are the platform's own topics. Those that have schemas need SchemaRegistry.
	Sources        []Source
	SchemaRegistry SchemaRegistry
	// AcceptLoss lets halted partitions go on without the records that they lost. Each entry is the
	// token from one halt's message and excuses that loss alone, so one left behind hides no later loss.
	// It is enough to give it to one instance of the consumer group.
	AcceptLoss []string
	// Logger defaults to slog.Default().
	Logger *slog.Logger
}

// Topics names the five topics. Each defaults to "bestbasis." and its own name in lower case.
type Topics struct {
	Requests, Observations, Results, Rejected, State string
}

// TLS encrypts the connections to the brokers. Setting any field turns it on.
type TLS struct {
	Enabled bool
	// CAFile holds the PEM certificates that sign the brokers'. Default: the system's.
	CAFile string
	// CertFile and KeyFile hold a PEM client certificate and its key.
	CertFile, KeyFile string
	// ServerName is the name expected in the brokers' certificates. Default: each broker's host.
	ServerName string
}

// SASL signs in to the brokers. Printing or logging it leaves the password out.
type SASL struct {
	// Mechanism is PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM, in any case. Empty turns SASL off.
	// AWS_MSK_IAM takes its credentials from where AWS's own tools do, and turns TLS on.
	Mechanism string
	Username  string
	Password  string `json:"-"`
}

// OAuth says where the mechanism OAUTHBEARER gets its tokens, by the client credentials grant. The client's id and
// secret are the Username and Password of [SASL].
type OAuth struct {
	TokenURL string
	// Scope holds the scopes to ask for, if any, with spaces between them.
	Scope string
	// Extensions go to the broker with each token, as in "logicalCluster=lkc-1,identityPoolId=pool-1".
	Extensions string
}

// Format prints the mechanism and the user, whatever the verb.
func (s SASL) Format(out fmt.State, _ rune) {
	fmt.Fprintf(out, "{%s %s}", s.Mechanism, s.Username)
}

// LogValue is the mechanism and the user.
func (s SASL) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(s)) }

const (
	maxPartitions  = 10_000
	maxReplication = 100
)

var topicName = regexp.MustCompile(`^[a-zA-Z0-9._-]{1,249}$`)

func (c Config) withDefaults() Config {
	c.Topics = Topics{
		Requests:     cmp.Or(c.Topics.Requests, "bestbasis.requests"),
		Observations: cmp.Or(c.Topics.Observations, "bestbasis.observations"),
		Results:      cmp.Or(c.Topics.Results, "bestbasis.results"),
		Rejected:     cmp.Or(c.Topics.Rejected, "bestbasis.rejected"),
		State:        cmp.Or(c.Topics.State, "bestbasis.state"),
	}
	c.Partitions = cmp.Or(c.Partitions, 12)
	c.Group = cmp.Or(c.Group, "bestbasis")
	c.SessionTimeout = cmp.Or(c.SessionTimeout, 10*time.Second)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return c
}

// Validate reports the first setting that cannot work. It reads the certificate files, and does not
// contact the cluster.
func (c Config) Validate() error {
	_, err := New(c)
	return err
}

// validate leaves TLS and SASL to the client.
func (c Config) validate() error {
	if len(c.Brokers) == 0 {
		return errors.New("brokers: give at least one HOST:PORT")
	}
	for _, broker := range c.Brokers {
		if !isHostPort(broker) {
			return fmt.Errorf("brokers: %q is not HOST:PORT", broker)
		}
	}
	if err := c.Topics.validate(); err != nil {
		return err
	}
	if c.Partitions < 1 || c.Partitions > maxPartitions {
		return fmt.Errorf("partitions: %d is not between 1 and %d", c.Partitions, maxPartitions)
	}
	if c.Replication < 0 || c.Replication > maxReplication {
		return fmt.Errorf("replication: %d is not between 1 and %d, or 0 for the broker's default", c.Replication, maxReplication)
	}
	if c.SessionTimeout < time.Second || c.SessionTimeout > 30*time.Minute {
		return fmt.Errorf("session_timeout: %v is not between 1s and 30m", c.SessionTimeout)
	}
	return nil
}

func isHostPort(address string) bool {
	host, port, err := net.SplitHostPort(address)
	if err != nil || host == "" {
		return false
	}
	number, err := strconv.ParseUint(port, 10, 16)
	return err == nil && number > 0
}

func (t Topics) all() []string {
	return []string{t.Requests, t.Observations, t.Results, t.Rejected, t.State}
}

func (t Topics) validate() error {
	roles := []string{"requests", "observations", "results", "rejected", "state"}
	roleOf := map[string]string{}
	for i, name := range t.all() {
		if !topicName.MatchString(name) || name == "." || name == ".." {
			return fmt.Errorf("topics.%s: %q is not a topic name: use up to 249 letters, digits, '.', '_' and '-'", roles[i], name)
		}
		if other, taken := roleOf[name]; taken {
			return fmt.Errorf("topics.%s: %q is already the %s topic", roles[i], name, other)
		}
		roleOf[name] = roles[i]
	}
	return nil
}
