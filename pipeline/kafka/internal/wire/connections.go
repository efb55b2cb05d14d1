package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// maxReplyBytes is far above what a broker sends, and keeps a garbled length from exhausting memory.
const maxReplyBytes = 1 << 30

// lines holds franz-go clients that are not in use, by the address of the one broker that each talks to. A broker
// answers a connection's requests in turn, so a request that shared one would wait behind another partition's fetch.
type lines struct {
	mu   sync.Mutex
	idle map[string][]*kgo.Client
}

// ask makes a request of one broker. franz-go picks the version, signs in again in time, and waits out a quota.
func (c *Client) ask(ctx context.Context, address string, request kmsg.Request) (kmsg.Response, error) {
	line, err := c.takeLine(address)
	if err != nil {
		return nil, err
	}
	reply, err := line.SeedBrokers()[0].Request(ctx, request)
	if err != nil || !c.keepLine(address, line) {
		line.Close()
	}
	return reply, err
}

func (c *Client) takeLine(address string) (*kgo.Client, error) {
	c.lines.mu.Lock()
	defer c.lines.mu.Unlock()
	if idle := c.lines.idle[address]; len(idle) > 0 {
		c.lines.idle[address] = idle[:len(idle)-1]
		return idle[len(idle)-1], nil
	}
	options := []kgo.Opt{
		kgo.SeedBrokers(address), kgo.ClientID(clientID), kgo.Dialer(c.dialLine), kgo.WithContext(c.life), kgo.DisableClientMetrics(),
		// The most that it allows: a large reply on a slow link takes long, so only silence ends the wait.
		kgo.RequestTimeoutOverhead(15 * time.Minute), kgo.BrokerMaxReadBytes(maxReplyBytes), kgo.MetadataMaxAge(time.Hour),
	}
	if c.mechanism != nil {
		options = append(options, kgo.SASL(c.mechanism))
	}
	return kgo.NewClient(options...)
}

func (c *Client) keepLine(address string, line *kgo.Client) bool {
	c.lines.mu.Lock()
	defer c.lines.mu.Unlock()
	if c.life.Err() != nil {
		return false
	}
	if c.lines.idle == nil {
		c.lines.idle = map[string][]*kgo.Client{}
	}
	c.lines.idle[address] = append(c.lines.idle[address], line)
	return true
}

// dropIdle closes the connections that are not in use, and makes kafka-go forget what it knows of the cluster.
func (c *Client) dropIdle() {
	c.transport.CloseIdleConnections()
	c.lines.mu.Lock()
	idle := c.lines.idle
	c.lines.idle = nil
	c.lines.mu.Unlock()
	for _, toOneBroker := range idle {
		for _, line := range toOneBroker {
			line.Close()
		}
	}
}

// guided points kafka-go at the broker that we believe. By itself it learns only from the addresses that it was given.
type guided struct{ *Client }

func (g guided) RoundTrip(ctx context.Context, _ net.Addr, request kafka.Request) (kafka.Response, error) {
	reply, err := g.transport.RoundTrip(ctx, kafka.TCP(g.Latest().source), request)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) {
		// A broker that restarts, or ends the sessions of an expired token, has cut the idle connections too.
		g.transport.CloseIdleConnections()
	}
	return reply, err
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

func (c *Client) dialLine(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := c.dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	conn = impatientConn{conn, c.Silence}
	if c.tls == nil {
		return conn, nil
	}
	config := c.tls.Clone()
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(address)
	}
	return tls.Client(conn, config), nil
}

// impatientConn closes when a read gets nothing for a while. franz-go reads only when it awaits a reply.
type impatientConn struct {
	net.Conn
	limit time.Duration
}

func (c impatientConn) Read(into []byte) (int, error) {
	timer := time.AfterFunc(c.limit, func() { _ = c.Close() })
	count, err := c.Conn.Read(into)
	if !timer.Stop() {
		return count, fmt.Errorf("the broker at %s has sent nothing for %v", c.RemoteAddr(), c.limit)
	}
	return count, err
}
