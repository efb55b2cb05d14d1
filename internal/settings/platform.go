package settings

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/bestbasis/bestbasis/internal/strict"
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
	return cmp.Or(config.Validate(), s.refusePasted())
}

// LoadSources is Load for a command that only reads the sources, and so needs no token.
func LoadSources(flags *pflag.FlagSet, environment []string) (*Settings, error) {
	return gather(flags, environment, func(s *Settings) error {
		if len(s.Sources) == 0 {
			return errors.New("the settings have no sources; name their file with --config")
		}
		return s.validateCluster()
	})
}

var (
	sourceFault = regexp.MustCompile(`(?s)^(sources\[[\w.\[\]]+): (.*)`)
	pathStep    = regexp.MustCompile(`\w+`)
)

// placeInFile adds the file and the line to a fault of a source, which can come from nowhere else.
func placeInFile(err error, file string, text []byte) error {
	parts := sourceFault.FindStringSubmatch(fmt.Sprint(err))
	if parts == nil {
		return err
	}
	var path strict.Path
	for _, step := range pathStep.FindAllString(parts[1], -1) {
		if position, err := strconv.Atoi(step); err == nil {
			path = append(path, position)
		} else {
			path = append(path, step)
		}
	}
	return strict.Decode(text, file, defaults(), func(map[string]bool) error { return path.Errorf("%s", parts[2]) })
}

// refusePasted catches a filter that would match nothing, and so pass over every event or none.
func (s *Settings) refusePasted() error {
	for i, source := range s.Sources {
		for j, condition := range source.Filter {
			words := slices.Concat(condition.Is, condition.IsNot)
			if k := slices.IndexFunc(words, strict.Pasted); k >= 0 {
				return fmt.Errorf("sources[%d].filter[%d]: %+q has curly quotes, or an unseen space at an end; type it again", i, j, words[k])
			}
		}
	}
	return nil
}

// SourceNames lists them in the file's order.
func (s *Settings) SourceNames() (names []string) {
	for _, source := range s.Sources {
		names = append(names, cmp.Or(source.Name, source.Topic))
	}
	return names
}
