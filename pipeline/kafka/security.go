package kafka

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"
)

// TLS encrypts the connections to the brokers. Setting any field turns it on.
type TLS struct {
	Enabled bool
	// CAFile holds the PEM certificates that sign the brokers'. Default: the system's.
	CAFile string
	// CertFile and KeyFile hold a PEM client certificate and its key.
	CertFile, KeyFile string
	// ServerName is the name expected in the brokers' certificates. Default: each broker's host.
	ServerName string
}

// load returns nil when TLS is off.
func (t TLS) load() (*tls.Config, error) {
	if t == (TLS{}) {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: t.ServerName}
	if t.CAFile != "" {
		authorities, err := os.ReadFile(t.CAFile)
		if err != nil {
			return nil, fmt.Errorf("tls.ca_file: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(withoutByteOrderMark(authorities)) {
			return nil, fmt.Errorf("tls.ca_file: %s holds no PEM certificate", t.CAFile)
		}
	}
	if t.CertFile == "" && t.KeyFile == "" {
		return config, nil
	}
	if t.CertFile == "" || t.KeyFile == "" {
		return nil, errors.New("tls: a client certificate needs both cert_file and key_file")
	}
	if _, err := t.clientCertificate(nil); err != nil {
		return nil, err
	}
	// Read for each connection, so that a renewed certificate needs no restart.
	config.GetClientCertificate = t.clientCertificate
	return config, nil
}

func (t TLS) clientCertificate(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
	certificate, err := os.ReadFile(t.CertFile)
	if err != nil {
		return nil, fmt.Errorf("tls.cert_file: %w", err)
	}
	key, err := os.ReadFile(t.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("tls.key_file: %w", err)
	}
	pair, err := tls.X509KeyPair(withoutByteOrderMark(certificate), withoutByteOrderMark(key))
	if err != nil {
		return nil, fmt.Errorf("tls: %s and %s are not a PEM certificate and its key: %w", t.CertFile, t.KeyFile, err)
	}
	return &pair, nil
}

// withoutByteOrderMark drops the mark that Windows editors add, which hides a file's first PEM block.
func withoutByteOrderMark(text []byte) []byte {
	return []byte(strings.TrimPrefix(string(text), "\ufeff"))
}

// SASL signs in to the brokers. Printing or logging it leaves the password out.
type SASL struct {
	// Mechanism is PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512, in any case. Empty turns SASL off.
	Mechanism string
	Username  string
	Password  string `json:"-"`
}

// Format prints the mechanism and the user, whatever the verb.
func (s SASL) Format(out fmt.State, _ rune) {
	fmt.Fprintf(out, "{%s %s}", s.Mechanism, s.Username)
}

// LogValue is the mechanism and the user.
func (s SASL) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(s)) }

// mechanism returns nil when SASL is off.
func (s SASL) mechanism() (sasl.Mechanism, error) {
	if s == (SASL{}) {
		return nil, nil
	}
	if s.Username == "" || s.Password == "" {
		return nil, errors.New("sasl: give both a username and a password")
	}
	algorithm := scram.SHA512
	switch strings.ToUpper(s.Mechanism) {
	case "PLAIN":
		return plain.Mechanism{Username: s.Username, Password: s.Password}, nil
	case "SCRAM-SHA-256":
		algorithm = scram.SHA256
	case "SCRAM-SHA-512":
	default:
		return nil, fmt.Errorf("sasl.mechanism: %q is not PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512", s.Mechanism)
	}
	mechanism, err := scram.Mechanism(algorithm, s.Username, s.Password)
	if err != nil {
		// The library's error quotes the password.
		return nil, errors.New("sasl: the username or the password has a character that SCRAM does not allow")
	}
	return mechanism, nil
}
