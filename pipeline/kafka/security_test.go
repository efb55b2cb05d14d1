package kafka

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

const password = "open-sesame"

// selfSigned writes a certificate for 127.0.0.1 that is its own authority, and its key.
func selfSigned(t testing.TB) (certFile, keyFile string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	template.Subject.CommonName = "test"
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	return tempFile(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})),
		tempFile(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
}

func tempFile(t testing.TB, content []byte) string {
	path := filepath.Join(t.TempDir(), "file.pem")
	check(t, os.WriteFile(path, content, 0o600))
	return path
}

// roundTrip uses every request that the service makes, through two lives.
func (b *broker) roundTrip() {
	b.t.Helper()
	in := b.start()
	check(b.t, in.journal.Publish(transport.Observations, observations(b.context(), "0", "value")...))
	for _, topic := range []string{transport.Requests, transport.Results, transport.Rejected} {
		check(b.t, in.journal.Publish(topic, keyed(b.context(), "key", "value")...))
	}
	in.awaitValues(0, []string{"value"})
	in.stop()
	committed, err := b.start().journal.client.Committed(b.context(), b.config.Group, b.config.Topics.Observations, []int{0})
	check(b.t, err)
	b.wantRestored([]string{"value"})
	if committed[0] != 1 || in.diagnostics.has(password) {
		b.t.Errorf("the committed offset is %d, and the diagnostics say %s", committed[0], in.diagnostics)
	}
}

func TestTLSWithClientCertificates(t *testing.T) {
	t.Parallel()
	serverCert, serverKey := selfSigned(t)
	clientCert, clientKey := selfSigned(t)
	pair, err := tls.LoadX509KeyPair(serverCert, serverKey)
	check(t, err)
	clientPair, err := tls.LoadX509KeyPair(clientCert, clientKey)
	check(t, err)
	clients := x509.NewCertPool()
	clients.AddCert(clientPair.Leaf)
	b := newFakeBroker(t, 1, kfake.TLS(&tls.Config{
		Certificates: []tls.Certificate{pair}, ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: clients,
	}))
	b.config.TLS = TLS{CAFile: serverCert, CertFile: clientCert, KeyFile: clientKey}
	b.roundTrip()

	for says, settings := range map[string]TLS{
		"unknown authority":    {CAFile: clientCert, CertFile: clientCert, KeyFile: clientKey},
		"wanted to match":      {CAFile: serverCert, CertFile: clientCert, KeyFile: clientKey, ServerName: "other.example"},
		"certificate required": {CAFile: serverCert},
	} {
		b.config.TLS = settings
		wantError(t, b.newInstance().open(b.context()), "check the tls and sasl settings", says)
	}
}

func TestSASL(t *testing.T) {
	t.Parallel()
	for _, mechanism := range []string{"PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"} {
		t.Run(mechanism, func(t *testing.T) {
			t.Parallel()
			b := newFakeBroker(t, 1, kfake.EnableSASL(), kfake.Superuser(mechanism, "service", password))
			b.config.SASL = SASL{Mechanism: strings.ToLower(mechanism), Username: "service", Password: password}
			b.roundTrip()

			// kfake hangs up on a wrong password, and Apache Kafka says what is wrong.
			b.config.SASL.Password += "-wrong"
			in := b.newInstance()
			opened := make(chan error)
			go func() { opened <- in.open(b.context()) }()
			in.awaitUnhealthy("hangs up; check the tls and sasl settings")
			b.fake.ControlKey(int16(kmsg.SASLAuthenticate), func(request kmsg.Request) (kmsg.Response, error, bool) {
				b.fake.KeepControl()
				reply := request.ResponseKind().(*kmsg.SASLAuthenticateResponse)
				reply.ErrorCode = kerr.SaslAuthenticationFailed.Code
				return reply, nil, true
			})
			err := <-opened
			wantError(t, err, "cannot sign in")
			if strings.Contains(err.Error(), password) || in.diagnostics.has(password) {
				t.Error("the password is shown")
			}
		})
	}
}

type grant struct {
	resource  kmsg.ACLResourceType
	name      string
	operation kmsg.ACLOperation
}

// documentedGrants are those that docs/guides/kafka.md lists as needed.
func documentedGrants(config Config) []grant {
	grants := []grant{
		{kmsg.ACLResourceTypeGroup, config.Group, kmsg.ACLOperationRead},
		{kmsg.ACLResourceTypeTopic, config.Topics.Observations, kmsg.ACLOperationRead},
		{kmsg.ACLResourceTypeTopic, config.Topics.State, kmsg.ACLOperationRead},
	}
	for _, topic := range config.Topics.all() {
		grants = append(grants, grant{kmsg.ACLResourceTypeTopic, topic, kmsg.ACLOperationWrite})
	}
	return grants
}

func TestDocumentedACLsAreEnough(t *testing.T) {
	t.Parallel()
	names := Config{}.withDefaults()
	var acls []kfake.ACL
	for _, g := range documentedGrants(names) {
		acls = append(acls, kfake.ACL{Resource: g.resource, Name: g.name, Operation: g.operation, Pattern: kmsg.ACLResourcePatternTypeLiteral, Allow: true})
	}
	b := newFakeBroker(t, 1, kfake.EnableSASL(), kfake.EnableACLs(), kfake.User("PLAIN", "service", password, acls...),
		kfake.SeedTopics(1, names.Topics.all()...))
	b.config.Topics, b.config.Group, b.config.SASL = names.Topics, names.Group, SASL{"PLAIN", "service", password}
	b.roundTrip()

	b.config.Topics.Results = "not-granted"
	in := b.newInstance()
	go func() { _ = in.open(t.Context()) }()
	in.awaitUnhealthy("denies access to the topic not-granted")
}

func TestPasswordIsNeverPrinted(t *testing.T) {
	t.Parallel()
	config := Config{Brokers: []string{"broker:9092"}, SASL: SASL{"SCRAM-SHA-256", "service", password + "\x07"}}
	var shown strings.Builder
	fmt.Fprintf(&shown, "%v %+v %#v %v", config, config, config, config.Validate())
	slog.New(slog.NewJSONHandler(&shown, nil)).Info("settings", "all", config, "sasl", config.SASL)
	check(t, json.NewEncoder(&shown).Encode(config))
	if text := shown.String(); strings.Contains(text, password) || !strings.Contains(text, "SCRAM does not allow") {
		t.Errorf("printed %s", text)
	}
}

func TestPEMFilesFromWindows(t *testing.T) {
	t.Parallel()
	resave := func(path string) string {
		content, err := os.ReadFile(path)
		check(t, err)
		return tempFile(t, slices.Concat([]byte("\ufeff"), []byte(strings.ReplaceAll(string(content), "\n", "\r\n"))))
	}
	cert, key := selfSigned(t)
	check(t, Config{Brokers: []string{"broker:9092"}, TLS: TLS{CAFile: resave(cert), CertFile: resave(cert), KeyFile: resave(key)}}.Validate())
}

func TestBadSettingsAreNamed(t *testing.T) {
	t.Parallel()
	cert, _ := selfSigned(t)
	_, otherKey := selfSigned(t)
	for says, spoil := range map[string]func(*Config){
		"brokers: give":                  func(c *Config) { c.Brokers = nil },
		`brokers: "broker" is not`:       func(c *Config) { c.Brokers = []string{"broker"} },
		`brokers: "kafka://b:1"`:         func(c *Config) { c.Brokers = []string{"kafka://b:1"} },
		`topics.results: "a b" is not`:   func(c *Config) { c.Topics.Results = "a b" },
		"already the requests topic":     func(c *Config) { c.Topics.State = "bestbasis.requests" },
		"partitions: -1":                 func(c *Config) { c.Partitions = -1 },
		"replication: -1":                func(c *Config) { c.Replication = -1 },
		"session_timeout: 10ms":          func(c *Config) { c.SessionTimeout = 10 * time.Millisecond },
		"tls.ca_file: open":              func(c *Config) { c.TLS.CAFile = filepath.Join(t.TempDir(), "absent") },
		"holds no PEM certificate":       func(c *Config) { c.TLS.CAFile = otherKey },
		"both cert_file and key_file":    func(c *Config) { c.TLS.CertFile = cert },
		"and its key":                    func(c *Config) { c.TLS.CertFile, c.TLS.KeyFile = cert, otherKey },
		"username and a password":        func(c *Config) { c.SASL.Mechanism = "PLAIN" },
		"sasl.token_url: give":           func(c *Config) { c.SASL = SASL{"OAUTHBEARER", "user", password} },
		"need the mechanism OAUTHBEARER": func(c *Config) { c.OAuth.Scope = "kafka" },
		"takes no username":              func(c *Config) { c.SASL = SASL{"AWS_MSK_IAM", "user", password} },
		`sasl.extensions: "pool"`: func(c *Config) {
			c.SASL, c.OAuth = SASL{"OAUTHBEARER", "user", password}, OAuth{TokenURL: "https://idp.example", Extensions: "a=1,pool"}
		},
		`sasl.mechanism: "GSSAPI"`: func(c *Config) { c.SASL = SASL{"GSSAPI", "user", password} },
	} {
		config := Config{Brokers: []string{"broker:9092", "[::1]:9092"}}
		check(t, config.Validate())
		spoil(&config)
		_, err := New(config)
		wantError(t, err, says)
	}
}
