// Package client calls a running service's HTTP API, for the commands.
package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/internal/terminal"
)

// Client calls one service.
type Client struct {
	base  string
	token string
	http  *http.Client
	// Patience is how long to keep asking a service that says to come back.
	Patience time.Duration
}

// New takes a URL, or HOST:PORT for plain HTTP. The token may be empty, and so may the TLS settings.
func New(address, token string, trust *tls.Config) (*Client, error) {
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	base, err := url.Parse(address)
	if err != nil || base.Host == "" || base.User != nil || base.Scheme != "http" && base.Scheme != "https" {
		return nil, errors.New("the service's address must look like http://127.0.0.1:8080")
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig, transport.ResponseHeaderTimeout = trust, 5*time.Minute
	// Following a redirect would turn a POST into a GET, which looks like success.
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Client{
		base: strings.TrimRight(address, "/"), token: token, Patience: 30 * time.Second,
		http: &http.Client{Transport: transport, CheckRedirect: stay},
	}, nil
}

// URL is the address of a path on the service.
func (c *Client) URL(path string) string { return c.base + path }

// Close drops the connections kept for later calls.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Experiment is the path of an experiment in the API.
func Experiment(name string) string { return "/v1/experiments/" + segment(name) }

// Unit is the path of an experiment's unit.
func Unit(name, id string) string { return Experiment(name) + "/units/" + segment(id) }

// segment escapes dots too, or the name .. would lead elsewhere.
func segment(text string) string { return strings.ReplaceAll(url.PathEscape(text), ".", "%2E") }

// Error is a refusal by the service.
type Error struct {
	Code    int
	Message string
}

func (e *Error) Error() string {
	if e.Code == http.StatusUnauthorized {
		return "the service needs one of its tokens, in BESTBASIS_TOKEN"
	}
	return terminal.Safe(e.Message)
}

// Call makes a call, decodes its JSON reply into result, and returns the status code.
func (c *Client) Call(ctx context.Context, method, path string, body []byte, result any) (int, error) {
	reply, err := c.send(ctx, method, path, body)
	if err != nil {
		return 0, err
	}
	defer reply.Body.Close()
	if err := json.NewDecoder(reply.Body).Decode(result); err != nil {
		return 0, fmt.Errorf("the reply from %s is not that of a bestbasis service: %w", c.base, err)
	}
	return reply.StatusCode, nil
}

// Download copies a reply to w.
func (c *Client) Download(ctx context.Context, path string, w io.Writer) error {
	reply, err := c.send(ctx, http.MethodGet, path, nil)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if _, err := io.Copy(w, reply.Body); err != nil {
		return fmt.Errorf("the download was cut short: %w", err)
	}
	return nil
}

// send asks again while the service is busy or handing over. Every route is safe to call twice.
func (c *Client) send(ctx context.Context, method, path string, body []byte) (*http.Response, error) {
	deadline := time.Now().Add(c.Patience)
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		request, err := http.NewRequestWithContext(ctx, method, c.URL(path), bytes.NewReader(body))
		if err != nil {
			return nil, err
		}
		if c.token != "" {
			request.Header.Set("Authorization", "Bearer "+c.token)
		}
		reply, err := c.http.Do(request)
		if errors.As(err, new(*tls.CertificateVerificationError)) {
			return nil, fmt.Errorf("%s is not trusted (name its authority with --ca-file): %w", c.base, errors.Unwrap(err))
		}
		if err != nil {
			return nil, fmt.Errorf("no answer from %s (start one with bestbasis serve, or name another with --url): %w", c.base, errors.Unwrap(err))
		}
		if reply.StatusCode < http.StatusMultipleChoices {
			return reply, nil
		}
		refusal := readRefusal(reply)
		if reply.Header.Get("Retry-After") == "" || time.Now().After(deadline) {
			return nil, refusal
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func readRefusal(reply *http.Response) error {
	defer reply.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(reply.Body, 64<<10))
	var body struct {
		Error    string
		Rejected []struct{ Reason string }
	}
	_ = json.Unmarshal(text, &body) // A proxy may answer in any form.
	if len(body.Rejected) > 0 {
		body.Error = body.Rejected[0].Reason
	}
	return &Error{reply.StatusCode, cmp.Or(body.Error, fmt.Sprintf("%s: %.200s", reply.Status, bytes.TrimSpace(text)))}
}
