//go:build kafka

// Package deploy tests the Dockerfile and docker-compose.yml with no container engine.
package deploy

import (
	"bufio"
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/compose-spec/compose-go/v2/cli"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/bestbasis/bestbasis/internal/client"
)

const root = "../.."

func loadCompose(t *testing.T) types.Services {
	t.Helper()
	options, err := cli.NewProjectOptions([]string{root + "/docker-compose.yml"})
	if err != nil {
		t.Fatal(err)
	}
	project, err := options.LoadProject(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return project.Services
}

// instruction returns the rest of the Dockerfile's line that starts with prefix.
func instruction(t *testing.T, prefix string) string {
	t.Helper()
	text, err := os.ReadFile(root + "/Dockerfile")
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(text)) {
		if rest, found := strings.CutPrefix(line, prefix); found {
			return strings.TrimSpace(rest)
		}
	}
	t.Fatalf("the Dockerfile has no %s", prefix)
	return ""
}

func TestTheFilesAgree(t *testing.T) {
	services := loadCompose(t)
	service, image := services["service"], strings.Fields(instruction(t, "ENV "))
	port, volume := service.Ports[0], service.Volumes[0].Target
	for claim, holds := range map[string]bool{
		"the service finds the broker where it advertises": *services["kafka"].Environment["KAFKA_ADVERTISED_LISTENERS"] ==
			"PLAINTEXT://"+*service.Environment["BESTBASIS_BROKERS"],
		"the published port is the one listened on": slices.Contains(image, fmt.Sprint("BESTBASIS_LISTEN=0.0.0.0:", port.Target)),
		"a service with no token stays on loopback": port.HostIP == "127.0.0.1",
		"the store is on the volume":                slices.Contains(image, "BESTBASIS_DATA="+volume),
		"the image's user owns the volume":          instruction(t, "COPY --from=build --chown="+instruction(t, "USER ")+" /out/data") == volume,
		"the image's user is not root":              !regexp.MustCompile(`^(0|root)\b`).MatchString(instruction(t, "USER ")),
		"the entry point is the binary":             instruction(t, "ENTRYPOINT ") == `["`+instruction(t, "COPY --from=build /out/bestbasis ")+`"]`,
		"the health check runs the binary":          service.HealthCheck.Test[1] == instruction(t, "COPY --from=build /out/bestbasis "),
	} {
		if !holds {
			t.Errorf("not true: %s", claim)
		}
	}
}

// stage stands in for the container engine. It changes only paths, addresses and topic names.
type stage struct {
	ctx      context.Context
	binary   string
	localize *strings.Replacer
	// variables are the image's, and the names that keep this run apart from others on the broker.
	variables []string
}

func newStage(t *testing.T, brokers string) *stage {
	ctx, cancel := context.WithTimeout(t.Context(), 8*time.Minute)
	t.Cleanup(cancel)
	dir := t.TempDir()
	build := exec.CommandContext(ctx, "sh", "-c", "CGO_ENABLED=0 "+strings.Replace(instruction(t, "RUN CGO_ENABLED=0 "), "/out", dir, 1))
	build.Dir = root
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	configs, err := filepath.Abs(root + "/configs")
	if err != nil {
		t.Fatal(err)
	}
	run := "compose-" + rand.Text()
	s := &stage{
		ctx: ctx, binary: dir + "/bestbasis",
		localize:  strings.NewReplacer(instruction(t, "COPY configs "), configs, "/data", dir+"/data", "kafka:9092", brokers, "0.0.0.0:8080", "127.0.0.1:0", "service:8080", ""),
		variables: append(strings.Fields(instruction(t, "ENV ")), "BESTBASIS_KAFKA_GROUP="+run),
	}
	for _, topic := range []string{"REQUESTS", "OBSERVATIONS", "RESULTS", "REJECTED", "STATE"} {
		s.variables = append(s.variables, "BESTBASIS_KAFKA_TOPICS_"+topic+"="+run+"."+topic)
	}
	return s
}

func (s *stage) command(service types.ServiceConfig, args []string) *exec.Cmd {
	command := exec.CommandContext(s.ctx, s.binary)
	for _, arg := range args {
		command.Args = append(command.Args, s.localize.Replace(arg))
	}
	for _, variable := range slices.Concat(s.variables, service.Environment.ToMapping().Values()) {
		command.Env = append(command.Env, s.localize.Replace(variable))
	}
	return command
}

// start runs the service until the test ends, and returns its address.
func (s *stage) start(t *testing.T, service types.ServiceConfig) string {
	command := s.command(service, service.Command)
	command.Cancel = func() error { return command.Process.Signal(syscall.SIGTERM) }
	command.WaitDelay = time.Minute
	log, err := command.StderrPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	address, ended := make(chan string, 1), make(chan struct{})
	go func() {
		defer close(ended)
		defer close(address)
		for lines := bufio.NewScanner(log); lines.Scan(); {
			t.Log(lines.Text())
			if _, rest, found := strings.Cut(lines.Text(), "msg=listening url="); found {
				address <- strings.Fields(rest)[0]
			}
		}
	}()
	t.Cleanup(func() {
		<-ended
		if _ = command.Wait(); !command.ProcessState.Success() {
			t.Errorf("the service ended with %v", command.ProcessState)
		}
	})
	return <-address
}

func TestComposeEndsInALiveDashboard(t *testing.T) {
	brokers := os.Getenv("BESTBASIS_TEST_BROKERS")
	if brokers == "" {
		t.Skip("BESTBASIS_TEST_BROKERS names no broker")
	}
	services, stage := loadCompose(t), newStage(t, brokers)
	service, platform := services["service"], services["platform"]
	address := stage.start(t, service)
	dashboard, err := client.New(address, "", nil)
	if err != nil {
		t.Fatal(err)
	}
	stage.variables = append(stage.variables, "BESTBASIS_URL="+address)
	for began := time.Now(); ; {
		output, err := stage.command(service, service.HealthCheck.Test[2:]).CombinedOutput()
		if err == nil {
			break
		}
		if time.Since(began) > time.Duration(*service.HealthCheck.StartPeriod) {
			t.Fatalf("never healthy: %v\n%s", err, output)
		}
		time.Sleep(time.Duration(*service.HealthCheck.Interval))
	}
	expectPage := func(want string) {
		var page strings.Builder
		if err := dashboard.Download(stage.ctx, "/experiments/live-ads", &page); err != nil || !strings.Contains(page.String(), want) {
			t.Fatalf("the page lacks %q: %v", want, err)
		}
	}
	expectPage("Still running")
	// The later flag wins, and spares the test a pace that is meant for people.
	if output, err := stage.command(platform, append(platform.Command, "--pace", "1ms")).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	// Not "Proved": the seed is drawn afresh, and about one healthy run in a hundred gets a false alarm.
	expectPage(`">done`)
}
