package wire

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"sync"
	"time"

	"github.com/aws/aws-msk-iam-sasl-signer-go/signer"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/oauth"
)

// credentialMargin is how early a role's credentials are renewed. MSK refuses a session that would be too short.
const credentialMargin = 5 * time.Minute

var mskHost = regexp.MustCompile(`\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com(?:\.cn)?:\d+$`)

// regionOf is empty for a name that is not MSK's own.
func regionOf(broker string) string {
	if parts := mskHost.FindStringSubmatch(broker); parts != nil {
		return parts[1]
	}
	return ""
}

// errNoIAM marks settings of AWS that asking again will not mend.
var errNoIAM = errors.New("AWS_MSK_IAM cannot be used")

// newIAM signs in to Amazon MSK as its clients other than Java's do: by OAUTHBEARER, with a signed request for a token.
// It finds the credentials as AWS's own tools do, and not before the first sign-in.
func newIAM(broker string) sasl.Mechanism {
	load := sync.OnceValues(func() (aws.Config, error) {
		loaded, err := config.LoadDefaultConfig(context.Background(), config.WithRegion(regionOf(broker)),
			config.WithCredentialsCacheOptions(func(o *aws.CredentialsCacheOptions) { o.ExpiryWindow = credentialMargin }))
		if err != nil || loaded.Region == "" {
			return loaded, fmt.Errorf("%w: %w", errNoIAM, cmp.Or(err, errors.New("the broker's name shows no region; set AWS_REGION")))
		}
		return loaded, nil
	})
	return oauth.Oauth(func(ctx context.Context) (oauth.Auth, error) {
		loaded, err := load()
		if err != nil {
			return oauth.Auth{}, err
		}
		token, _, err := signer.GenerateAuthTokenFromCredentialsProvider(ctx, loaded.Region, loaded.Credentials)
		if err != nil {
			return oauth.Auth{}, fmt.Errorf("sign for AWS_MSK_IAM: %w", err)
		}
		return oauth.Auth{Token: token}, nil
	})
}
