package kafka

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// network stands between one instance and the brokers, and misbehaves on request.
type network struct {
	// frozen is held for writing while nothing gets through, which is how a paused process looks from outside.
	frozen sync.RWMutex
	// cutEvery makes every so-manyth read deliver half of its bytes and lose the connection.
	cutEvery, reads, cuts atomic.Int64
	// rate limits each connection to so many bytes a second, in both directions.
	rate atomic.Int64
	// down lists the addresses that cannot be reached.
	down atomic.Pointer[[]string]
}

func (n *network) attach(j *journal) {
	dial := j.client.Dial
	j.client.Dial = func(ctx context.Context, kind, address string) (net.Conn, error) {
		if n.isDown(address) {
			return nil, errDown
		}
		conn, err := dial(ctx, kind, address)
		if err != nil {
			return nil, err
		}
		return &faultyConn{Conn: conn, network: n}, nil
	}
}

var errDown = errors.New("the test has taken the broker down")

func (n *network) isDown(address string) bool {
	down := n.down.Load()
	return down != nil && slices.Contains(*down, address)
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

func (n *network) carry(bytes int) {
	if rate := n.rate.Load(); rate > 0 {
		time.Sleep(time.Duration(bytes) * time.Second / time.Duration(rate))
	}
}

type faultyConn struct {
	net.Conn
	network *network
	cut     bool
}

func (c *faultyConn) Write(data []byte) (int, error) {
	c.network.pass()
	if c.network.isDown(c.RemoteAddr().String()) {
		return 0, errDown
	}
	c.network.carry(len(data))
	return c.Conn.Write(data)
}

func (c *faultyConn) Read(into []byte) (int, error) {
	if c.cut {
		return 0, errors.New("the test cut the connection")
	}
	if rate := int(c.network.rate.Load()); rate > 0 {
		into = into[:min(len(into), rate/50)]
	}
	count, err := c.Conn.Read(into)
	c.network.carry(count)
	c.network.pass()
	if every := c.network.cutEvery.Load(); every > 0 && count > 1 && c.network.reads.Add(1)%every == 0 {
		c.cut = true
		c.network.cuts.Add(1)
		return count / 2, c.Close()
	}
	return count, err
}

// diagnostics collects what an instance logs, and shows it if the test fails.
type diagnostics struct {
	mu   sync.Mutex
	text strings.Builder
}

func newDiagnostics(t testing.TB) (*diagnostics, *slog.Logger) {
	d := &diagnostics{}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("an instance logged:\n%s", d)
		}
	})
	return d, slog.New(slog.NewTextHandler(d, nil))
}

func (d *diagnostics) Write(line []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.text.Write(line)
}

func (d *diagnostics) String() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.text.String()
}

func (d *diagnostics) has(text string) bool { return strings.Contains(d.String(), text) }
