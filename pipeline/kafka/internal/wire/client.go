// Package wire speaks the Kafka protocol, and keeps the client libraries to itself: callers see only its own types.
// It knows nothing of the store, the pipeline or what records mean. A method makes one attempt, unless it says
// that it retries.
package wire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	clientID = "bestbasis"
	// requestTimeout bounds one request, so that a connection that went silent is given up.
	requestTimeout = 10 * time.Second
)

// Config says how to reach a cluster.
type Config struct {
	Brokers []string
	// Topics are all that the client will use.
	Topics []string
	TLS    TLS
	// Mechanism, Username and Password are for SASL, which is off if all are empty.
	Mechanism, Username, Password string
	Logger                        *slog.Logger
}

// Client makes requests to the brokers of one cluster.
type Client struct {
	Topics []string
	Logger *slog.Logger
	// Dial may be replaced before the first request.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)

	calls     *kafka.Client
	transport *kafka.Transport
	life      context.Context
	hangUp    context.CancelFunc

	versions atomic.Pointer[map[kmsg.Key]int16]
	latest   atomic.Pointer[Metadata]

	mu sync.Mutex
	// problems are in order of age. One outage fails everything at once, so only the oldest is logged.
	problems []*problem
}

// NewClient checks the security settings, and does not contact the cluster.
func NewClient(config Config) (*Client, error) {
	tlsConfig, err := config.TLS.load()
	if err != nil {
		return nil, err
	}
	mechanism, err := saslMechanism(config.Mechanism, config.Username, config.Password)
	if err != nil {
		return nil, err
	}
	c := &Client{Logger: config.Logger, Dial: new(net.Dialer).DialContext, Topics: config.Topics}
	c.life, c.hangUp = context.WithCancel(context.Background())
	c.transport = &kafka.Transport{
		Dial: c.dial, ClientID: clientID, TLS: tlsConfig, SASL: mechanism, Context: c.life,
		// The TTL is also the longest that a write waits to learn of a new leader.
		MetadataTopics: config.Topics, MetadataTTL: 2 * time.Second,
	}
	c.calls = &kafka.Client{Addr: kafka.TCP(config.Brokers...), Transport: c.transport, Timeout: requestTimeout}
	return c, nil
}

// dial makes a connection that closes with the client. kafka-go itself leaves a cancelled request's
// connection open until the broker answers.
func (c *Client) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := c.Dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return boundConn{conn, context.AfterFunc(c.life, func() { _ = conn.Close() })}, nil
}

type boundConn struct {
	net.Conn
	unbind func() bool
}

func (c boundConn) Close() error {
	c.unbind()
	return c.Conn.Close()
}

// Close ends every connection. It may be called again.
func (c *Client) Close() {
	c.hangUp()
	c.transport.CloseIdleConnections()
}

// send makes a request in the highest version that the cluster speaks, up to the given one.
func (c *Client) send(ctx context.Context, to destination, request kmsg.Request, version int16) (kmsg.Response, error) {
	versions := c.versions.Load()
	if versions == nil {
		reply, err := c.calls.ApiVersions(ctx, &kafka.ApiVersionsRequest{})
		if err != nil {
			return nil, err
		}
		if reply.Error != nil {
			return nil, reply.Error
		}
		versions = &map[kmsg.Key]int16{}
		for _, api := range reply.ApiKeys {
			(*versions)[kmsg.Key(api.ApiKey)] = int16(api.MaxVersion)
		}
		c.versions.Store(versions)
	}
	request.SetVersion(min(version, (*versions)[kmsg.Key(request.Key())]))
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	answer, err := c.transport.RoundTrip(ctx, c.calls.Addr, to(&exchange{request: request}))
	if err != nil {
		return nil, err
	}
	return answer.(*exchange).reply, nil
}

func brokerError(code int16) error {
	if code == 0 {
		return nil
	}
	return kafka.Error(code)
}

// Reach retries until a broker answers. It gives up if the broker and we do not accept each other's credentials.
func (c *Client) Reach(ctx context.Context) (found *Metadata, err error) {
	brokers := c.calls.Addr.String()
	err = c.Retry(ctx, "reach Kafka at "+brokers, func() error {
		found, err = c.Describe(ctx)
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
