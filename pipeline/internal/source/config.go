// Package source turns the records of a platform's own topics into observations. It knows nothing of Kafka's protocol.
package source

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// Config describes one source. See docs/guides/sources.md.
type Config struct {
	// Name defaults to the topic's.
	Name  string `json:"name"`
	Topic string `json:"topic"`
	// Events is exposures, conversions or rewards.
	Events string `json:"events"`
	// Format is json, the default, or else avro, protobuf or json-schema, which need a Schema Registry.
	Format string `json:"format"`
	// Filter passes over the records that fail any of its conditions.
	Filter []Condition `json:"filter"`
	Fields Fields      `json:"fields"`
	// Experiments limits those that it serves, and so holds back, to these names. A * stands for any text.
	Experiments Words `json:"experiments"`
	// MaxSilence is how long a partition may be without an event before it counts as up to date. Zero is for ever.
	MaxSilence api.Duration `json:"max_silence"`
}

// Fields holds a path for each field of an observation, such as value.click.id, key, header.NAME, timestamp or =TEXT.
type Fields struct {
	ID         string `json:"id"`
	Time       string `json:"time"`
	Experiment string `json:"experiment"`
	Split      string `json:"split"`
	Request    string `json:"request"`
	Arm        string `json:"arm"`
	Unit       string `json:"unit"`
	Reward     string `json:"reward"`
	Covariate  string `json:"covariate"`
	Revision   string `json:"revision"`
}

// Condition holds if the field has one of the values in Is, or none of those in IsNot. With neither it must have a value.
type Condition struct {
	Field string `json:"field"`
	Is    Words  `json:"is"`
	IsNot Words  `json:"is_not"`
}

// Words is written as one word, or as a list.
type Words []string

// UnmarshalText takes one word.
func (w *Words) UnmarshalText(text []byte) error {
	*w = Words{string(text)}
	return nil
}

// spelt adds the values that YAML's words stand for, as an event spells them. No value is the empty text.
func (w Words) spelt() Words {
	all := slices.Clone(w)
	for _, word := range w {
		switch lower := strings.ToLower(word); lower {
		case "true", "false":
			all = append(all, lower)
		case "null", "~":
			all = append(all, "")
		}
	}
	return all
}

// Source is a Config that has been checked.
type Source struct {
	control.Source
	Topic      string
	MaxSilence time.Duration

	// registry is nil for plain JSON.
	registry *Registry
	// paths holds all that lead into the key, and into the value.
	paths      [2][][]string
	conditions []condition
	// opening starts each message. The experiment is the first field.
	opening observation.Packed
	fields  []field
}

type condition struct {
	Condition
	choice choice
}

type field struct {
	name, written string
	number        observation.Field
	choice        choice
	shape         shape
	required      bool
}

var (
	kinds        = map[string]observation.Kind{"exposures": observation.Exposure, "conversions": observation.Conversion, "rewards": observation.Reward}
	types        = map[observation.Kind]string{observation.Exposure: api.Exposure, observation.Conversion: api.Conversion, observation.Reward: "reward"}
	validName    = regexp.MustCompile(`^[a-zA-Z0-9._-]{1,249}$`)
	validPattern = regexp.MustCompile(`^[a-zA-Z0-9._*?\[\]^-]+$`)
)

// CompileAll checks the sources, none of which may read one of the topics that are taken. The registry may be nil.
func CompileAll(configs []Config, registry *Registry, taken []string) (all []*Source, _ error) {
	for i, c := range configs {
		s, err := compile(c, registry)
		switch {
		case err != nil:
		case slices.Contains(taken, c.Topic):
			err = fmt.Errorf("topic: %q is one of the service's own", c.Topic)
		case slices.ContainsFunc(all, func(other *Source) bool { return other.Name == s.Name }):
			err = fmt.Errorf("name: another source is called %q; give each its own name", s.Name)
		}
		if err != nil {
			return nil, fmt.Errorf("sources[%d].%w", i, err)
		}
		all = append(all, s)
	}
	return all, nil
}

func compile(c Config, registry *Registry) (_ *Source, err error) {
	kind, known := kinds[c.Events]
	s := &Source{
		Source: control.Source{Name: cmp.Or(c.Name, c.Topic), Kind: kind, Patterns: c.Experiments, Nameless: c.Fields.Experiment == ""},
		Topic:  c.Topic, MaxSilence: time.Duration(c.MaxSilence), opening: observation.Packed{}.Text(observation.FieldNamed("type"), []byte(types[kind])),
	}
	switch framed := slices.Contains([]string{"avro", "protobuf", "json-schema"}, c.Format); {
	case !validName.MatchString(c.Topic):
		return nil, fmt.Errorf("topic: %q is not a topic's name", c.Topic)
	case !validName.MatchString(s.Name):
		return nil, fmt.Errorf("name: %q must be letters, digits, '.', '_' and '-'", s.Name)
	case !known:
		return nil, fmt.Errorf("events: %q is not exposures, conversions or rewards", c.Events)
	case !framed && c.Format != "" && c.Format != "json":
		return nil, fmt.Errorf("format: %q is not json, avro, protobuf or json-schema", c.Format)
	case framed && registry == nil:
		return nil, fmt.Errorf("format: %s needs schema_registry.url", c.Format)
	case s.MaxSilence < 0:
		return nil, errors.New("max_silence: cannot be negative")
	case framed:
		s.registry = registry
	}
	for _, pattern := range c.Experiments {
		if _, err := path.Match(pattern, ""); err != nil || !validPattern.MatchString(pattern) || pattern == "null" {
			return nil, fmt.Errorf("experiments: %q is not a name, or a pattern such as ads-*; write several as [one, two]", pattern)
		}
	}
	for i, test := range c.Filter {
		choice, err := s.parseChoice(test.Field)
		if err != nil {
			return nil, fmt.Errorf("filter[%d].field: %w", i, err)
		}
		if test.Is != nil && (len(test.Is) == 0 || test.IsNot != nil) {
			return nil, fmt.Errorf("filter[%d].is: needs a value, and cannot go with is_not", i)
		}
		test.Is, test.IsNot = test.Is.spelt(), test.IsNot.spelt()
		s.conditions = append(s.conditions, condition{test, choice})
	}
	if err := s.compileFields(c.Fields); err != nil {
		return nil, fmt.Errorf("fields.%w", err)
	}
	if only := s.fields[0].choice; !s.Nameless && len(only) == 1 && only[0].root == constant && len(s.Patterns) == 0 {
		s.Patterns = []string{only[0].name}
	}
	return s, nil
}

func (s *Source) compileFields(f Fields) (err error) {
	exposures, conversions, rewards := s.Kind == observation.Exposure, s.Kind == observation.Conversion, s.Kind == observation.Reward
	if conversions {
		f.Experiment = cmp.Or(f.Experiment, "="+control.Nameless)
	}
	for _, row := range []struct {
		field
		needed, allowed bool
	}{
		{field{name: "experiment", written: f.Experiment}, true, true},
		{field{name: "id", written: f.ID, required: true}, true, true},
		{field{name: "time", written: f.Time, shape: number, required: !rewards}, !rewards, true},
		{field{name: "split", written: f.Split}, false, !conversions},
		{field{name: "request", written: f.Request}, false, !conversions},
		{field{name: "arm", written: f.Arm}, exposures && f.Request == "" || f.Split != "", !conversions},
		{field{name: "unit", written: f.Unit}, false, !conversions},
		{field{name: "reward", written: f.Reward, shape: number, required: true}, rewards, !exposures},
		{field{name: "covariate", written: f.Covariate, shape: number}, false, !conversions},
		{field{name: "revision", written: f.Revision, shape: number}, false, rewards},
	} {
		switch {
		case row.written == "" && row.needed:
			return fmt.Errorf("%s: is needed; give its path, such as value.%[1]s", row.name)
		case row.written == "":
			continue
		case !row.allowed:
			return fmt.Errorf("%s: %ss have none", row.name, types[s.Kind])
		}
		if row.choice, err = s.parseChoice(row.written); err != nil {
			return fmt.Errorf("%s: %w", row.name, err)
		}
		row.number = observation.FieldNamed(row.name)
		s.fields = append(s.fields, row.field)
	}
	return nil
}
