// Package settings gathers the service's settings from flags, BESTBASIS_* variables and a file, in that order of precedence.
package settings

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/kafka"
)

// Settings is everything that serve can be told. A field's key, flag and variable follow from its JSON name.
type Settings struct {
	Data           string `json:"data" help:"keep the store in this ~DIR~"`
	Listen         string `json:"listen" help:"serve HTTP on ~HOST:PORT~; port 0 picks a free one"`
	Token          Secret `json:"token"`
	FeedToken      Secret `json:"feed_token"`
	TokensFile     string `json:"tokens_file" help:"admit the named tokens in this YAML ~FILE~, which is read again when it changes"`
	AllowAnonymous bool   `json:"allow_anonymous" help:"listen beyond loopback with no token, so that anyone who can connect is an operator"`
	AllowedHosts   List   `json:"allowed_hosts" help:"host ~NAMES~ to answer to when there is no token, besides localhost and IP addresses"`
	TLS            struct {
		CertFile string `json:"cert_file" help:"serve HTTPS with the PEM certificate in this ~FILE~"`
		KeyFile  string `json:"key_file" help:"the ~FILE~ with that certificate's key"`
		CAFile   string `json:"ca_file" help:"trust the authorities in this ~FILE~ when calling other instances"`
	} `json:"tls"`
	Log struct {
		Level  string `json:"level" help:"write diagnostics from this ~LEVEL~ up: debug, info, warn or error"`
		Format string `json:"format" help:"write diagnostics in this ~FORMAT~: text or json"`
	} `json:"log"`
	Kafka          Kafka          `json:"kafka"`
	SchemaRegistry SchemaRegistry `json:"schema_registry"`
	// Sources are given only in the file.
	Sources []kafka.Source `json:"sources"`
}

// Kafka mirrors kafka.Config, whose defaults apply.
type Kafka struct {
	Brokers        List         `json:"brokers" flag:"brokers" help:"use the Kafka cluster at ~HOST:PORT,...~ (default: run embedded, with no broker)"`
	Advertise      string       `json:"advertise" flag:"advertise" help:"the ~ADDRESS~ at which other instances reach this one (default: the one it listens on)"`
	AcceptLoss     List         `json:"accept_loss" flag:"accept-loss" help:"let a halted partition go on, with the ~TOKEN~ from its message"`
	Group          string       `json:"group" help:"the consumer ~GROUP~ (default bestbasis)"`
	Partitions     int          `json:"partitions" help:"give new topics ~N~ partitions (default 12)"`
	Replication    int          `json:"replication" help:"give new topics ~N~ replicas (default: the broker's)"`
	SessionTimeout api.Duration `json:"session_timeout" help:"take over from an instance that is silent for this ~DURATION~ (default 10s)"`
	Topics         struct {
		Requests     string `json:"requests" help:"the ~TOPIC~ of requests (default bestbasis.requests)"`
		Observations string `json:"observations" help:"the ~TOPIC~ of observations (default bestbasis.observations)"`
		Results      string `json:"results" help:"the ~TOPIC~ of results (default bestbasis.results)"`
		Rejected     string `json:"rejected" help:"the ~TOPIC~ of rejected messages (default bestbasis.rejected)"`
		State        string `json:"state" help:"the ~TOPIC~ of snapshots (default bestbasis.state)"`
	} `json:"topics"`
	TLS struct {
		Enabled    bool   `json:"enabled" help:"reach the brokers over TLS"`
		CAFile     string `json:"ca_file" help:"trust the authorities in this ~FILE~ (default: the system's)"`
		CertFile   string `json:"cert_file" help:"present the client certificate in this ~FILE~"`
		KeyFile    string `json:"key_file" help:"the ~FILE~ with that certificate's key"`
		ServerName string `json:"server_name" help:"expect this ~NAME~ in the brokers' certificates"`
	} `json:"tls"`
	SASL struct {
		Mechanism  string `json:"mechanism" help:"sign in by this ~MECHANISM~: PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM"`
		Username   string `json:"username" help:"sign in as this ~USER~, or OAuth client"`
		Password   Secret `json:"password"`
		TokenURL   string `json:"token_url" help:"get OAuth tokens from this ~URL~"`
		Scope      string `json:"scope" help:"ask for OAuth tokens of this ~SCOPE~"`
		Extensions List   `json:"extensions" help:"send this ~NAME=VALUE~ to the brokers with each OAuth token"`
	} `json:"sasl"`
}

// Secret has no flag, since a command line is public, and is never printed.
type Secret string

// Format hides the secret from fmt.
func (Secret) Format(out fmt.State, _ rune) { _, _ = io.WriteString(out, "[hidden]") }

// MarshalText hides the secret from encoders and loggers.
func (Secret) MarshalText() ([]byte, error) { return []byte("[hidden]"), nil }

func (s Secret) padded() bool { return strings.TrimSpace(string(s)) != string(s) }

// List is written as a list, or as text with commas.
type List []string

// UnmarshalText splits at commas and spaces.
func (l *List) UnmarshalText(text []byte) error {
	*l = strings.Fields(strings.ReplaceAll(string(text), ",", " "))
	return nil
}

// DefaultData is where the store is kept unless a setting says otherwise.
const DefaultData = "bestbasis-data"

func defaults() *Settings {
	s := &Settings{Data: DefaultData, Listen: "127.0.0.1:8080"}
	s.Log.Level, s.Log.Format = "info", "text"
	return s
}

// Config is the Kafka section as the transport takes it.
func (k Kafka) Config() kafka.Config {
	return kafka.Config{
		Brokers: k.Brokers, Advertise: k.Advertise, AcceptLoss: k.AcceptLoss, Group: k.Group,
		Partitions: k.Partitions, Replication: k.Replication, SessionTimeout: time.Duration(k.SessionTimeout),
		Topics: kafka.Topics(k.Topics), TLS: kafka.TLS(k.TLS),
		SASL:  kafka.SASL{Mechanism: k.SASL.Mechanism, Username: k.SASL.Username, Password: string(k.SASL.Password)},
		OAuth: kafka.OAuth{TokenURL: k.SASL.TokenURL, Scope: k.SASL.Scope, Extensions: strings.Join(k.SASL.Extensions, ",")},
	}
}

// Logger writes to w at the chosen level and in the chosen format.
func (s *Settings) Logger(w io.Writer) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(s.Log.Level)) // Checked by validate.
	options := &slog.HandlerOptions{Level: level}
	if s.Log.Format == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// Open reports whether no token is asked for.
func (s *Settings) Open() bool { return s.Token == "" && s.TokensFile == "" }

func (s *Settings) validate() error {
	host, port, err := net.SplitHostPort(s.Listen)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return fmt.Errorf("listen: %q is not HOST:PORT, such as 127.0.0.1:8080", s.Listen)
	}
	switch {
	case s.Data == "":
		return errors.New("data: needs a directory")
	case s.Data == "~" || strings.HasPrefix(s.Data, "~/"):
		return errors.New("data: only a shell expands ~; write the whole path")
	case new(slog.Level).UnmarshalText([]byte(s.Log.Level)) != nil:
		return fmt.Errorf("log.level: %q is not debug, info, warn or error", s.Log.Level)
	case s.Log.Format != "text" && s.Log.Format != "json":
		return fmt.Errorf("log.format: %q is not text or json", s.Log.Format)
	case (s.TLS.CertFile == "") != (s.TLS.KeyFile == ""):
		return errors.New("tls: give both cert_file and key_file")
	case s.Open() && s.FeedToken != "":
		return errors.New("feed_token: needs an operator's token too; set BESTBASIS_TOKEN")
	case s.Token != "" && s.Token == s.FeedToken:
		return errors.New("feed_token: must differ from the operator's token, or a feeder could see the estimates")
	case strings.ContainsFunc(string(s.Token+s.FeedToken), func(r rune) bool { return r < ' ' || r > '~' }):
		return errors.New("token, feed_token: use only printable ASCII, which an HTTP header can carry")
	case s.Token.padded() || s.FeedToken.padded():
		return errors.New("token, feed_token: a header cannot carry one that starts or ends with a space")
	case s.Open() && !s.AllowAnonymous && !isLoopback(host):
		return fmt.Errorf("listen: %s can be reached from other machines; set a token in BESTBASIS_TOKEN, "+
			"or pass --allow-anonymous to let anyone in", s.Listen)
	}
	return s.validateCluster()
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}
