// Package wire speaks the Kafka protocol, and keeps the client libraries to itself: callers import neither. kafka-go
// writes records, creates topics and joins the consumer group. franz-go reads, and makes the calls whose kafka-go form
// hides leader epochs, topic ids or errors.
//
// It knows nothing of the store, the pipeline or what records mean. A method makes one attempt, unless it says
// that it retries.
package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/sasl"
)

const (
	clientID = "bestbasis"
	// requestTimeout bounds a request that has a small reply.
	requestTimeout = 10 * time.Second
)

// Config says how to reach a cluster.
type Config struct {
	Brokers []string
	// Topics are the client's own. Foreign are those that it only reads, and never creates.
	Topics, Foreign []string
	TLS             TLS
	SASL            SASL
	Logger          *slog.Logger
}

// Client makes requests to the brokers of one cluster.
type Client struct {
	Topics []string
	Logger *slog.Logger
	// Dial and Silence may be replaced before the first request. Silence is how long a reply may bring no byte.
	Dial    func(ctx context.Context, network, address string) (net.Conn, error)
	Silence time.Duration

	seeds, foreign []string
	tls            *tls.Config
	mechanism      sasl.Mechanism

	calls     *kafka.Client
	transport *kafka.Transport
	lines     lines
	life      context.Context
	hangUp    context.CancelFunc

	// latest changes under learning.
	latest   atomic.Pointer[Metadata]
	learning sync.Mutex

	mu sync.Mutex
	// problems are in order of age. One outage fails everything at once, so only the oldest is logged.
	problems []*problem
}

// NewClient checks the security settings, and does not contact the cluster.
func NewClient(config Config) (_ *Client, err error) {
	c := &Client{
		Topics: config.Topics, Logger: config.Logger, Dial: (&net.Dialer{Timeout: requestTimeout / 2}).DialContext, Silence: requestTimeout,
		seeds: config.Brokers, foreign: config.Foreign,
	}
	config.TLS.Enabled = config.TLS.Enabled || config.SASL.isIAM()
	if c.tls, err = config.TLS.load(); err != nil {
		return nil, err
	}
	if c.mechanism, err = config.SASL.mechanism(config.Brokers[0]); err != nil {
		return nil, err
	}
	c.life, c.hangUp = context.WithCancel(context.Background())
	c.latest.Store(&Metadata{source: config.Brokers[0]})
	c.transport = &kafka.Transport{
		Dial: c.dial, ClientID: clientID, TLS: c.tls, SASL: forKafkaGo(c.mechanism), Context: c.life,
		MetadataTopics: config.Topics, MetadataTTL: 2 * time.Second,
	}
	c.calls = &kafka.Client{Addr: kafka.TCP(config.Brokers...), Transport: guided{c}, Timeout: requestTimeout}
	return c, nil
}

// Close ends every connection. It may be called again.
func (c *Client) Close() {
	c.hangUp()
	c.dropIdle()
}

func brokerError(code int16) error {
	if code == 0 {
		return nil
	}
	return kafka.Error(code)
}

// Reach retries until a broker answers. It gives up if the broker and we do not accept each other's credentials.
func (c *Client) Reach(ctx context.Context) (found *Metadata, err error) {
	brokers := strings.Join(c.seeds, ",")
	err = c.Retry(ctx, "reach Kafka at "+brokers, func() error {
		if found, err = c.survey(ctx, briefly); err == nil && !found.unanimous {
			// The first answers have named more brokers, which may know better.
			found, err = c.survey(ctx, briefly)
		}
		if isDenial(err) {
			return Permanent(fmt.Errorf("cannot sign in to Kafka at %s; check the tls and sasl settings: %w", brokers, err))
		}
		if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
			// A broker that is starting does the same, so this is no reason to give up.
			return fmt.Errorf("the broker hangs up; check the tls and sasl settings: %w", err)
		}
		return err
	})
	return found, err
}
