package kafka

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

// tokenServer grants the client "service" unsigned JSON Web Tokens, which Apache Kafka takes unless told otherwise.
type tokenServer struct {
	// issued counts the tokens, and newest is the last of them.
	issued atomic.Int64
	newest atomic.Value
	down   atomic.Bool
}

func (b *broker) useTokens(life time.Duration) *tokenServer {
	s := &tokenServer{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch id, secret, _ := r.BasicAuth(); {
		case s.down.Load():
			w.WriteHeader(http.StatusServiceUnavailable)
		case id != "service" || secret != password || r.FormValue("grant_type") != "client_credentials" || r.FormValue("scope") != "read write":
			w.WriteHeader(http.StatusUnauthorized)
			fmt.Fprintf(w, `{"error":"invalid_client","error_description":"not %s"}`, secret+r.FormValue("client_secret"))
		default:
			encode, now := base64.RawURLEncoding.EncodeToString, time.Now()
			claims := fmt.Appendf(nil, `{"sub":"service","jti":"%d","iat":%d,"exp":%.3f}`, s.issued.Add(1), now.Unix(), float64(now.Add(life).UnixMilli())/1000)
			token := encode([]byte(`{"alg":"none"}`)) + "." + encode(claims) + "."
			s.newest.Store(token)
			fmt.Fprintf(w, `{"access_token":%q,"token_type":"Bearer","expires_in":%.0f}`, token, life.Seconds())
		}
	}))
	b.t.Cleanup(server.Close)
	b.config.SASL = SASL{Mechanism: "oauthbearer", Username: "service", Password: password}
	b.config.OAuth = OAuth{TokenURL: server.URL, Scope: "read write", Extensions: "pool=p-1, cluster=c-1"}
	return s
}

// demandTokens makes kfake, which has no OAUTHBEARER, judge each sign-in. A session lasts 1.1 s, which franz-go renews
// after 0.1 s. It returns the number of sign-ins that were accepted.
func (b *broker) demandTokens(judge func(token, extensions string) error) *atomic.Int64 {
	accepted := new(atomic.Int64)
	b.fake.Control(func(request kmsg.Request) (kmsg.Response, error, bool) {
		b.fake.KeepControl()
		switch request := request.(type) {
		case *kmsg.SASLHandshakeRequest:
			reply := &kmsg.SASLHandshakeResponse{Version: request.Version}
			if request.Mechanism != "OAUTHBEARER" {
				reply.ErrorCode = kerr.UnsupportedSaslMechanism.Code
			}
			return reply, nil, true
		case *kmsg.SASLAuthenticateRequest:
			reply := &kmsg.SASLAuthenticateResponse{Version: request.Version, SessionLifetimeMillis: 1100}
			offer, isOffer := strings.CutPrefix(string(request.SASLAuthBytes), "n,,\x01auth=Bearer ")
			if token, extensions, _ := strings.Cut(offer, "\x01"); !isOffer {
				reply.ErrorCode = kerr.SaslAuthenticationFailed.Code
			} else if err := judge(token, extensions); err != nil {
				b.t.Log(err)
				reply.SASLAuthBytes = []byte(`{"status":"invalid_token"}`)
			} else {
				accepted.Add(1)
			}
			return reply, nil, true
		}
		return nil, nil, false
	})
	return accepted
}

func TestOAuthTokenIsSharedAndReplacedOnceRefused(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	server := b.useTokens(time.Hour)
	var withdrawn atomic.Value
	accepted := b.demandTokens(func(token, extensions string) error {
		if token != server.newest.Load() || token == withdrawn.Load() || extensions != "cluster=c-1\x01pool=p-1\x01\x01" {
			return fmt.Errorf("refused %q with %q", token, extensions)
		}
		return nil
	})
	in := b.start()
	in.awaitValues(0, b.produce(0, "first"))
	if server.issued.Load() != 1 || accepted.Load() < 2 {
		t.Errorf("%d sign-ins took %d tokens", accepted.Load(), server.issued.Load())
	}
	withdrawn.Store(server.newest.Load())
	eventually(t, "another token is fetched", func() bool { return server.issued.Load() > 1 })
	check(t, in.journal.Publish(transport.Observations, observations(b.context(), "0", "second")...))
	in.awaitValues(0, []string{"first", "second"})
}

func TestTokenServerThatIsDownIsAwaitedAndOneThatRefusesIsNot(t *testing.T) {
	t.Parallel()
	b := newFakeBroker(t, 1)
	server := b.useTokens(time.Hour)
	b.demandTokens(func(string, string) error { return nil })
	server.down.Store(true)
	b.config.SASL.Password += "-wrong"
	in := b.newInstance()
	opened := make(chan error)
	go func() { opened <- in.open(b.context()) }()
	in.awaitUnhealthy("no token from .* status 503")
	server.down.Store(false)
	err := <-opened
	if wantError(t, err, "cannot sign in", "status 401", "invalid_client"); strings.Contains(err.Error(), password) {
		t.Errorf("the secret is shown: %v", err)
	}
}

// judgeAsMSK checks a token by the published steps of Signature Version 4, for the credentials that TestMain sets.
func judgeAsMSK(token, _ string) error {
	decoded, badToken := base64.RawURLEncoding.DecodeString(token)
	signed, badURL := url.Parse(string(decoded))
	if err := errors.Join(badToken, badURL); err != nil {
		return err
	}
	query := signed.Query()
	signature, date := query.Get("X-Amz-Signature"), query.Get("X-Amz-Date")
	query.Del("X-Amz-Signature")
	query.Del("User-Agent")
	hash := func(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }
	scope := fmt.Sprintf("%.8s/eu-west-1/kafka-cluster/aws4_request", date)
	request := "GET\n/\n" + query.Encode() + "\nhost:kafka.eu-west-1.amazonaws.com\n\nhost\n" + hash("")
	key := []byte("AWS4" + password)
	for _, step := range append(strings.Split(scope, "/"), "AWS4-HMAC-SHA256\n"+date+"\n"+scope+"\n"+hash(request)) {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(step))
		key = mac.Sum(nil)
	}
	if signature != hex.EncodeToString(key) || query.Get("Action") != "kafka-cluster:Connect" ||
		query.Get("X-Amz-Credential") != "AKIDTEST/"+scope || query.Get("X-Amz-Security-Token") != "session" {
		return fmt.Errorf("refused %s", decoded)
	}
	return nil
}

func TestIAMSignsEachSessionAfresh(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	pair, err := tls.LoadX509KeyPair(cert, key)
	check(t, err)
	b := newFakeBroker(t, 1, kfake.TLS(&tls.Config{Certificates: []tls.Certificate{pair}}))
	var first atomic.Value
	var renewed atomic.Bool
	b.demandTokens(func(token, extensions string) error {
		first.CompareAndSwap(nil, token)
		err := judgeAsMSK(token, extensions)
		renewed.Store(err == nil && token != first.Load())
		return err
	})
	b.config.SASL = SASL{Mechanism: "aws_msk_iam"}
	// It uses TLS unasked.
	wantError(t, b.newInstance().open(b.context()), "unknown authority")
	b.config.TLS.CAFile = cert
	in := b.start()
	eventually(t, "a later token is accepted", renewed.Load)
	check(t, in.journal.Publish(transport.Observations, observations(b.context(), "0", "value")...))
	in.awaitValues(0, []string{"value"})
}
