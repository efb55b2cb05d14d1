package kafka

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// network stands between one instance and the brokers, and misbehaves on request.
type network struct {
	// frozen is held for writing while nothing gets through, which is how a paused process looks from outside.
	frozen sync.RWMutex
	// cutEvery makes every so-manyth read deliver half of its bytes and lose the connection.
	cutEvery, reads, cuts atomic.Int64
}

func (n *network) attach(l *topicLog) {
	dial := l.cluster.transport.Dial
	l.cluster.transport.Dial = func(ctx context.Context, kind, address string) (net.Conn, error) {
		conn, err := dial(ctx, kind, address)
		if err != nil {
			return nil, err
		}
		return &faultyConn{Conn: conn, network: n}, nil
	}
}

func (n *network) freeze(t testing.TB) (thaw func()) {
	n.frozen.Lock()
	thaw = sync.OnceFunc(n.frozen.Unlock)
	t.Cleanup(thaw)
	return thaw
}

func (n *network) pass() {
	n.frozen.RLock()
	defer n.frozen.RUnlock()
}

type faultyConn struct {
	net.Conn
	network *network
	cut     bool
}

func (c *faultyConn) Write(data []byte) (int, error) {
	c.network.pass()
	return c.Conn.Write(data)
}

func (c *faultyConn) Read(into []byte) (int, error) {
	if c.cut {
		return 0, errors.New("the test cut the connection")
	}
	count, err := c.Conn.Read(into)
	c.network.pass()
	if every := c.network.cutEvery.Load(); every > 0 && count > 1 && c.network.reads.Add(1)%every == 0 {
		c.cut = true
		c.network.cuts.Add(1)
		return count / 2, c.Close()
	}
	return count, err
}

// journal collects what an instance logs, and shows it if the test fails.
type journal struct {
	mu   sync.Mutex
	text strings.Builder
}

func newJournal(t testing.TB) (*journal, *slog.Logger) {
	j := &journal{}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("an instance logged:\n%s", j)
		}
	})
	return j, slog.New(slog.NewTextHandler(j, nil))
}

func (j *journal) Write(line []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(line)
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

func (j *journal) has(text string) bool { return strings.Contains(j.String(), text) }
