package wire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/oauth"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"golang.org/x/sync/singleflight"
)

const (
	// tokenPause keeps failing sign-ins from flooding the token server. It is also how long a sign-in waits for a new
	// token while the old one is good.
	tokenPause = time.Second
	// unstatedLife stands in for a token's life if its server does not give one.
	unstatedLife = 5 * time.Minute
)

// OAuth is what OAUTHBEARER needs besides a client's id and secret.
type OAuth struct {
	TokenURL, Scope, Extensions string
}

// errTokenDenied marks an answer that asking again will not change.
var errTokenDenied = errors.New("the token server refuses this client")

// extension is the form that RFC 7628 allows.
var extension = regexp.MustCompile(`^([A-Za-z]+)=([ -~]+)$`)

// bearer signs in with tokens from the client credentials grant. It renews one when most of its life has passed, and
// keeps to the old one while that fails.
type bearer struct {
	grant      clientcredentials.Config
	extensions map[string]string
	renewal    singleflight.Group

	mu    sync.Mutex
	token string
	// failure is that of the last request, which ended at asked.
	failure            error
	asked, due, expiry time.Time
}

func newBearer(s SASL) (sasl.Mechanism, error) {
	address, err := url.Parse(s.OAuth.TokenURL)
	if err != nil || address.Scheme != "https" && address.Scheme != "http" || address.Host == "" || address.User != nil {
		return nil, errors.New("sasl.token_url: give the token server's address, as https://HOST/PATH with no password in it")
	}
	b := &bearer{extensions: map[string]string{}, grant: clientcredentials.Config{
		ClientID: s.Username, ClientSecret: s.Password, TokenURL: s.OAuth.TokenURL, Scopes: strings.Fields(s.OAuth.Scope),
	}}
	for pair := range strings.FieldsFuncSeq(s.OAuth.Extensions, func(r rune) bool { return r == ',' }) {
		parts := extension.FindStringSubmatch(strings.TrimSpace(pair))
		if parts == nil || parts[1] == "auth" {
			return nil, fmt.Errorf("sasl.extensions: %q is not NAME=VALUE, with a name of letters other than auth", pair)
		}
		b.extensions[parts[1]] = parts[2]
	}
	return b, nil
}

func (*bearer) Name() string { return "OAUTHBEARER" }

func (b *bearer) Authenticate(ctx context.Context, host string) (sasl.Session, []byte, error) {
	token, err := b.current(ctx)
	if err != nil {
		return nil, nil, err
	}
	session, first, err := oauth.Auth{Token: token, Extensions: b.extensions}.AsMechanism().Authenticate(ctx, host)
	return bearerSession{session, b}, first, err
}

func (b *bearer) current(ctx context.Context) (string, error) {
	b.mu.Lock()
	due := time.Now().After(b.due) && (b.failure == nil || time.Since(b.asked) > tokenPause)
	left := time.Until(b.expiry)
	b.mu.Unlock()
	if due {
		var fallBack <-chan time.Time
		if left > 2*tokenPause {
			fallBack = time.After(tokenPause)
		}
		select {
		case <-b.renewal.DoChan("", func() (any, error) { return nil, b.renew(context.WithoutCancel(ctx)) }):
		case <-fallBack:
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if time.Now().After(b.expiry) {
		return "", cmp.Or(b.failure, errors.New("the token server gave a token that has expired"))
	}
	return b.token, nil
}

func (b *bearer) renew(ctx context.Context) error {
	client := &http.Client{Timeout: requestTimeout, Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}}
	token, err := b.grant.Token(context.WithValue(ctx, oauth2.HTTPClient, client))
	b.mu.Lock()
	defer b.mu.Unlock()
	// By the wall clock, which goes on while a machine is suspended.
	if b.asked, b.failure = time.Now().Round(0), nil; err != nil {
		b.failure = fmt.Errorf("no token from %s: %w", b.grant.TokenURL, b.explain(err))
		return b.failure
	}
	b.token, b.expiry = token.AccessToken, cmp.Or(token.Expiry.Round(0), b.asked.Add(unstatedLife))
	b.due = b.asked.Add(b.expiry.Sub(b.asked) / 4 * 3)
	return nil
}

// explain leaves out the body of a refusal, which may repeat the request.
func (b *bearer) explain(err error) error {
	refusal, refused := errors.AsType[*oauth2.RetrieveError](err)
	if !refused {
		return err
	}
	status := refusal.Response.StatusCode
	said := strings.ReplaceAll(strings.TrimSpace(refusal.ErrorCode+" "+refusal.ErrorDescription), b.grant.ClientSecret, "[hidden]")
	if status == http.StatusBadRequest || status == http.StatusUnauthorized || status == http.StatusForbidden {
		return fmt.Errorf("%w: status %d %.200q", errTokenDenied, status, said)
	}
	return fmt.Errorf("status %d %.200q", status, said)
}

type bearerSession struct {
	sasl.Session
	bearer *bearer
}

// Challenge gets one only if the broker refuses the token, as it does once the keys that signed it are withdrawn.
func (s bearerSession) Challenge(challenge []byte) (bool, []byte, error) {
	if b := s.bearer; len(challenge) > 0 {
		b.mu.Lock()
		if soon := b.asked.Add(tokenPause); soon.Before(b.due) {
			b.due = soon
		}
		b.mu.Unlock()
	}
	return s.Session.Challenge(challenge)
}
