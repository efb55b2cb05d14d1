package programtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
)

// Apache is Apache Kafka that one test may stop and start. It needs Java, so its tests have the tag kafka.
type Apache struct {
	// Brokers has their addresses. The first is node 1.
	Brokers []string
	// Spare is a free address, for another listener.
	Spare string
	// Dir holds the files of node 1.
	Dir string

	t    testing.TB
	port int
}

// NewApache has one broker or three, which are not started yet. They end with the test.
func NewApache(t testing.TB, brokers int) *Apache {
	a := &Apache{t: t, port: freePorts(2*brokers + 1), Dir: t.TempDir()}
	for node := range brokers {
		a.Brokers = append(a.Brokers, loopback(a.port+2*node))
	}
	a.Spare = loopback(a.port + 2*brokers)
	t.Cleanup(func() { a.Run("stop") })
	return a
}

// Controller is the address that a list of node 1's listeners must include.
func (a *Apache) Controller() string { return loopback(a.port + 1) }

// Run calls .ci/kafka for these brokers, as in Run("start") or Run("kill", "--node", "2").
func (a *Apache) Run(arguments ...string) {
	a.t.Helper()
	module, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		a.t.Fatal(err)
	}
	script := filepath.Join(filepath.Dir(strings.TrimSpace(string(module))), ".ci", "kafka")
	command := exec.Command(script, append(arguments, "--brokers", strconv.Itoa(len(a.Brokers)), "--port", strconv.Itoa(a.port), "--dir", a.Dir)...)
	if output, err := command.CombinedOutput(); err != nil {
		a.t.Fatalf("%v: %v\n%s", command, err, output)
	}
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

var portBlocks atomic.Int64

// freePorts finds up to ten in a row, below the range that outgoing connections take theirs from.
func freePorts(count int) int {
blocks:
	for {
		first := 19_200 + 10*(int(portBlocks.Add(1)+int64(os.Getpid()))%80)
		for port := first; port < first+count; port++ {
			listener, err := net.Listen("tcp", loopback(port))
			if err != nil {
				continue blocks
			}
			_ = listener.Close()
		}
		return first
	}
}
