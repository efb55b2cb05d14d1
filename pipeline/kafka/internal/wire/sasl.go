package wire

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	kafkasasl "github.com/segmentio/kafka-go/sasl"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"
	"github.com/xdg-go/stringprep"
)

// SASL says how to sign in. The zero value turns it off.
type SASL struct {
	Mechanism, Username, Password string
	OAuth                         OAuth
}

// isIAM also means TLS, which MSK requires for it.
func (s SASL) isIAM() bool { return strings.EqualFold(s.Mechanism, "AWS_MSK_IAM") }

// mechanism returns nil when SASL is off. The broker is any of the cluster's.
func (s SASL) mechanism(broker string) (sasl.Mechanism, error) {
	name := strings.ToUpper(s.Mechanism)
	switch {
	case s == SASL{}:
		return nil, nil
	case s.OAuth != OAuth{} && name != "OAUTHBEARER":
		return nil, errors.New("sasl: token_url, scope and extensions need the mechanism OAUTHBEARER")
	case s.isIAM() && s.Username+s.Password != "":
		return nil, errors.New("sasl: AWS_MSK_IAM takes no username or password; it finds credentials as AWS's own tools do")
	case s.isIAM():
		return newIAM(broker), nil
	case s.Username == "" || s.Password == "":
		return nil, errors.New("sasl: give both a username and a password, which for OAUTHBEARER are the client's id and secret")
	}
	switch name {
	case "OAUTHBEARER":
		return newBearer(s)
	case "PLAIN":
		return plain.Auth{User: s.Username, Pass: s.Password}.AsMechanism(), nil
	case "SCRAM-SHA-256":
		return s.scram(scram.Auth.AsSha256Mechanism)
	case "SCRAM-SHA-512":
		return s.scram(scram.Auth.AsSha512Mechanism)
	}
	return nil, fmt.Errorf("sasl.mechanism: %q is not PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM", s.Mechanism)
}

func (s SASL) scram(withHash func(scram.Auth) sasl.Mechanism) (sasl.Mechanism, error) {
	username, badName := stringprep.SASLprep.Prepare(s.Username)
	password, badPassword := stringprep.SASLprep.Prepare(s.Password)
	if badName != nil || badPassword != nil {
		// The library's error quotes the password.
		return nil, errors.New("sasl: the username or the password has a character that SCRAM does not allow")
	}
	return withHash(scram.Auth{User: username, Pass: password}), nil
}

// forKafkaGo lets both libraries sign in by one mechanism, and so share its tokens.
func forKafkaGo(mechanism sasl.Mechanism) kafkasasl.Mechanism {
	if mechanism == nil {
		return nil
	}
	return sharedMechanism{mechanism}
}

type sharedMechanism struct{ sasl.Mechanism }

func (m sharedMechanism) Start(ctx context.Context) (kafkasasl.StateMachine, []byte, error) {
	broker := kafkasasl.MetadataFromContext(ctx)
	session, first, err := m.Authenticate(ctx, net.JoinHostPort(broker.Host, strconv.Itoa(broker.Port)))
	return sharedSession{session}, first, err
}

type sharedSession struct{ sasl.Session }

func (s sharedSession) Next(_ context.Context, challenge []byte) (done bool, response []byte, _ error) {
	return s.Challenge(challenge)
}
