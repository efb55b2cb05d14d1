package settings

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/bestbasis/bestbasis/pipeline/kafka"
)

// SchemaRegistry mirrors kafka.SchemaRegistry.
type SchemaRegistry struct {
	URL      string `json:"url" help:"fetch the schemas of sources from the Schema Registry at this ~URL~"`
	Username string `json:"username" help:"sign in to it as this ~USER~"`
	Password Secret `json:"password"`
	CAFile   string `json:"ca_file" help:"trust the authorities in this ~FILE~ when calling it (default: the system's)"`
}

// Cluster is the Kafka section with the platform's own topics, as the transport takes them.
func (s *Settings) Cluster() (config kafka.Config, err error) {
	config, r := s.Kafka.Config(), s.SchemaRegistry
	config.Sources, config.SchemaRegistry = s.Sources, kafka.SchemaRegistry{URL: r.URL, Username: r.Username, Password: string(r.Password)}
	if config.SchemaRegistry.TLS, err = ClientTLS(r.CAFile); err != nil {
		return config, fmt.Errorf("schema_registry.ca_file: %w", err)
	}
	return config, nil
}

func (s *Settings) validateCluster() error {
	if len(s.Kafka.Brokers) == 0 && len(s.Sources) > 0 {
		return errors.New("sources: have no effect without --brokers")
	}
	if len(s.Kafka.Brokers) == 0 {
		return nil
	}
	if err := s.Kafka.Config().Validate(); err != nil {
		return fmt.Errorf("kafka.%w", err)
	}
	config, err := s.Cluster()
	if err != nil {
		return err
	}
	return config.Validate()
}

// LoadSources is Load for a command that only reads the sources, and so needs no token.
func LoadSources(flags *pflag.FlagSet, environment []string) (*Settings, error) {
	s, err := gather(flags, environment)
	if err != nil {
		return nil, err
	}
	if len(s.Sources) == 0 {
		return nil, errors.New("the settings have no sources; name their file with --config")
	}
	return s, s.validateCluster()
}

// SourceNames lists them in the file's order.
func (s *Settings) SourceNames() (names []string) {
	for _, source := range s.Sources {
		names = append(names, cmp.Or(source.Name, source.Topic))
	}
	return names
}
