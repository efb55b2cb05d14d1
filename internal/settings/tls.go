package settings

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// certificateReload is how soon a renewed certificate is picked up.
const certificateReload = time.Minute

// ServerTLS is nil when the service speaks plain HTTP.
func (s *Settings) ServerTLS(log *slog.Logger) (*tls.Config, error) {
	if s.TLS.CertFile == "" {
		return nil, nil
	}
	current, err := s.certificate()
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	read := time.Now()
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(read) >= certificateReload {
			read = time.Now()
			if renewed, err := s.certificate(); err == nil {
				current = renewed
			} else {
				log.Warn("keeping the old certificate", "error", err)
			}
		}
		return current, nil
	}}, nil
}

func (s *Settings) certificate() (*tls.Certificate, error) {
	certificate, err := readText(s.TLS.CertFile)
	if err != nil {
		return nil, fmt.Errorf("tls.cert_file: %w", err)
	}
	key, err := readText(s.TLS.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("tls.key_file: %w", err)
	}
	pair, err := tls.X509KeyPair(certificate, key)
	if err != nil {
		return nil, fmt.Errorf("tls: %s and %s are not a PEM certificate and its key: %w", s.TLS.CertFile, s.TLS.KeyFile, err)
	}
	return &pair, nil
}

// ClientTLS trusts the authorities in a PEM file, or the system's if caFile is empty.
func ClientTLS(caFile string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if caFile == "" {
		return config, nil
	}
	authorities, err := readText(caFile)
	if err != nil {
		return nil, err
	}
	config.RootCAs = x509.NewCertPool()
	if !config.RootCAs.AppendCertsFromPEM(authorities) {
		return nil, fmt.Errorf("%s holds no PEM certificate", caFile)
	}
	return config, nil
}
