package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/net/netutil"
	"golang.org/x/sync/errgroup"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/diagnose"
	"github.com/bestbasis/bestbasis/internal/settings"
	"github.com/bestbasis/bestbasis/internal/specfile"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/pipeline/httpapi"
	"github.com/bestbasis/bestbasis/pipeline/kafka"
	"github.com/bestbasis/bestbasis/state"
)

const (
	// shutdownGrace lets calls finish, within the ten seconds that Docker allows before it kills.
	shutdownGrace  = 5 * time.Second
	maxConnections = 10_000
)

func init() { commands = append(commands, newServeCommand) }

func newServeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "serve [SPEC...]",
		Short: "Run the service, with its HTTP API and dashboard",
		Long: `Run the service, and create the experiment in each SPEC unless it exists.

A flag overrides its variable (--kafka-group is BESTBASIS_KAFKA_GROUP), which overrides the --config file.
Secrets have no flag. Set them in that file or in these variables, or add _FILE to a name to give a path:
  BESTBASIS_TOKEN                 the operator's bearer token
  BESTBASIS_FEED_TOKEN            the feeder's, which sees no estimate
  BESTBASIS_SCHEMA_REGISTRY_PASSWORD
  BESTBASIS_KAFKA_SASL_PASSWORD`,
		Example: "  bestbasis serve configs/partition.yaml\n  bestbasis serve --brokers localhost:9092 --data /var/lib/bestbasis",
		RunE: func(cmd *cobra.Command, files []string) error {
			config, err := settings.Load(cmd.Flags(), os.Environ())
			if err != nil {
				return inputError{err}
			}
			i := &instance{Settings: config, logger: config.Logger(cmd.ErrOrStderr())}
			for _, note := range settings.Misspelt(os.Environ()) {
				i.logger.Warn(note)
			}
			if err := i.readFiles(files); err != nil {
				return inputError{err}
			}
			return i.serve(cmd.Context())
		},
	}
	settings.AddFlags(command.Flags())
	return command
}

// instance is one run of serve.
type instance struct {
	*settings.Settings
	logger             *slog.Logger
	specs              []*api.Spec
	serverTLS, peerTLS *tls.Config
	tokens             *httpapi.TokensFile
}

// readFiles finds the faults in what the user gave before anything is started or written.
func (i *instance) readFiles(specFiles []string) (err error) {
	for _, file := range specFiles {
		s, err := specfile.Load(file)
		if err != nil {
			return err
		}
		for _, w := range diagnose.SimilarGroups(s) {
			i.logger.Warn(w.Message, "spec", file)
		}
		i.specs = append(i.specs, s)
	}
	if i.TokensFile != "" {
		if i.tokens, err = httpapi.OpenTokensFile(i.TokensFile, i.logger); err != nil {
			return fmt.Errorf("tokens_file: %w", err)
		}
	}
	if i.serverTLS, err = i.ServerTLS(i.logger); err != nil {
		return err
	}
	if i.peerTLS, err = settings.ClientTLS(i.TLS.CAFile); err != nil {
		return fmt.Errorf("tls.ca_file: %w", err)
	}
	return nil
}

func (i *instance) serve(ctx context.Context) (err error) {
	listener, err := net.Listen("tcp", i.Listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	defer listener.Close()
	store, err := state.Open(i.Data, state.Options{Logger: i.logger})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()

	peers := &http.Client{Transport: &http.Transport{TLSClientConfig: i.peerTLS, MaxIdleConnsPerHost: 64, IdleConnTimeout: time.Minute}}
	defer peers.CloseIdleConnections()
	config := pipeline.Config{Store: store, Logger: i.logger, PeerClient: peers}
	if len(i.Kafka.Brokers) > 0 {
		cluster, err := i.Cluster()
		if err != nil {
			return err
		}
		cluster.Advertise, cluster.Logger = i.advertised(listener.Addr().(*net.TCPAddr)), i.logger
		if config.Log, err = kafka.New(cluster); err != nil {
			return err
		}
	}
	service := pipeline.New(config)
	started := make(chan struct{})
	server := httpapi.NewServer(service, httpapi.Config{
		Token: string(i.Token), FeedToken: string(i.FeedToken), Tokens: i.tokens, AllowedHosts: i.AllowedHosts,
		Started: started, Backup: store.Backup, Logger: i.logger,
	})
	i.logger.Info("listening", "url", i.scheme()+listener.Addr().String(), "data", i.Data, "version", version())
	if i.Open() && i.AllowAnonymous {
		i.logger.Warn("there is no token, so anyone who can connect is an operator")
	}

	// The service outlives the listener, so that the calls in progress can finish.
	running, stopService := context.WithCancel(context.WithoutCancel(ctx))
	defer stopService()
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.Go(func() error { return service.Run(running) })
	tasks.Go(func() error { return i.answer(server, netutil.LimitListener(listener, maxConnections)) })
	tasks.Go(func() error {
		if err := i.createSpecs(ctx, service); err != nil || ctx.Err() != nil {
			return err
		}
		close(started)
		return nil
	})
	tasks.Go(func() error {
		<-ctx.Done()
		defer stopService()
		i.logger.Info("shutting down")
		grace, cancel := context.WithTimeout(running, shutdownGrace)
		defer cancel()
		if server.Shutdown(grace) != nil {
			return server.Close()
		}
		return nil
	})
	return tasks.Wait()
}

func (i *instance) answer(server *http.Server, listener net.Listener) (err error) {
	if server.TLSConfig = i.serverTLS; i.serverTLS != nil {
		err = server.ServeTLS(listener, "", "")
	} else {
		err = server.Serve(listener)
	}
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

func (i *instance) scheme() string {
	if i.serverTLS != nil {
		return "https://"
	}
	return "http://"
}

// advertised is the base URL at which other instances reach this one.
func (i *instance) advertised(bound *net.TCPAddr) string {
	address := strings.TrimRight(i.Kafka.Advertise, "/")
	if strings.Contains(address, "://") {
		return address
	}
	if address == "" {
		address = bound.IP.String()
		if host, err := os.Hostname(); err == nil && bound.IP.IsUnspecified() {
			address = cmp.Or(host, address)
		}
	}
	if _, _, err := net.SplitHostPort(address); err != nil {
		address = net.JoinHostPort(strings.Trim(address, "[]"), strconv.Itoa(bound.Port))
	}
	return i.scheme() + address
}

// createSpecs waits for the service and creates the experiments. It returns nil if ctx ends first.
func (i *instance) createSpecs(ctx context.Context, service *pipeline.Service) error {
	_ = service.WaitReady(ctx) // It fails only once the service is ending, and Run says why.
	for next := 0; next < len(i.specs) && ctx.Err() == nil; {
		s := i.specs[next]
		document, err := json.Marshal(s)
		if err != nil {
			return err
		}
		_, created, err := service.Create(pipeline.WithCaller(ctx, pipeline.Caller{Name: "service"}), document)
		switch {
		case err == nil:
			i.logger.Info("serving an experiment", "experiment", s.Name, "created", created)
			next++
		case errors.Is(err, pipeline.ErrConflict), errors.Is(err, pipeline.ErrInvalid):
			return inputError{err}
		default:
			i.logger.Debug("cannot create an experiment yet", "experiment", s.Name, "error", err)
			select {
			case <-ctx.Done():
			case <-time.After(250 * time.Millisecond):
			}
		}
	}
	i.specs = nil
	return nil
}
