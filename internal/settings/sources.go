package settings

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bestbasis/bestbasis/internal/strict"
	"github.com/bestbasis/bestbasis/internal/textfile"
)

const (
	variablePrefix = "BESTBASIS_"
	maxFileBytes   = 1 << 20
)

// setting is one leaf of Settings.
type setting struct {
	key, flag, help string
	value           reflect.Value
}

func (s *Settings) leaves() []setting { return leavesOf(reflect.ValueOf(s).Elem(), "") }

func leavesOf(section reflect.Value, prefix string) (all []setting) {
	for field, value := range section.Fields() {
		key := prefix + field.Tag.Get("json")
		if value.Kind() == reflect.Struct {
			all = append(all, leavesOf(value, key+".")...)
			continue
		}
		if value.Kind() == reflect.Slice && value.Type().Elem().Kind() == reflect.Struct {
			continue
		}
		flag := cmp.Or(field.Tag.Get("flag"), strings.NewReplacer(".", "-", "_", "-").Replace(key))
		// pflag takes a placeholder from backquotes, which a struct tag cannot hold.
		all = append(all, setting{key, flag, strings.ReplaceAll(field.Tag.Get("help"), "~", "`"), value})
	}
	return all
}

func (s setting) isSecret() bool { return s.value.Type() == reflect.TypeFor[Secret]() }

func variable(name string) string {
	return variablePrefix + strings.ToUpper(strings.NewReplacer(".", "_", "-", "_").Replace(name))
}

// AddFlags defines --config, and a flag for every setting that is not a secret.
func AddFlags(flags *pflag.FlagSet) {
	flags.SortFlags = false
	flags.String("config", "", "read settings from this YAML or JSON `FILE`")
	for _, s := range defaults().leaves() {
		switch kind := s.value.Kind(); {
		case s.isSecret():
		case kind == reflect.Bool:
			flags.Bool(s.flag, false, s.help)
		case kind == reflect.Slice:
			flags.StringSlice(s.flag, nil, s.help)
		case kind == reflect.String:
			flags.String(s.flag, s.value.String(), s.help)
		default:
			flags.String(s.flag, "", s.help)
		}
	}
}

// Load gathers and checks the settings. The flags are those of AddFlags, and environment is as from os.Environ.
func Load(flags *pflag.FlagSet, environment []string) (*Settings, error) {
	return gather(flags, environment, (*Settings).validate)
}

func gather(flags *pflag.FlagSet, environment []string, validate func(*Settings) error) (*Settings, error) {
	variables := map[string]string{}
	for _, pair := range environment {
		name, value, _ := strings.Cut(pair, "=")
		variables[name] = strings.TrimSpace(value)
	}
	settings := defaults()
	file := cmp.Or(flags.Lookup("config").Value.String(), variables[variable("config")])
	text, given, err := settings.readFile(file)
	if err != nil {
		return nil, err
	}
	for _, s := range settings.leaves() {
		if err := s.override(flags.Lookup(s.flag), variables); err != nil {
			return nil, err
		}
		// Running embedded by mistake would leave the platform waiting for requests that never come.
		if needsBrokers.MatchString(s.key) && !s.value.IsZero() && len(settings.Kafka.Brokers) == 0 {
			return nil, fmt.Errorf("%s: has no effect without --brokers", s.key)
		}
		// A token that YAML took for a comment must not leave the service open.
		if filled, written := given[s.key]; s.isSecret() && written && !filled && s.value.IsZero() {
			return nil, fmt.Errorf("%s: %s: has no value; one that starts with # or & needs quotes", file, s.key)
		}
		if s.isSecret() && strict.Unexpanded(s.value.String()) {
			return nil, fmt.Errorf("%s: is the name of a variable or command, which nothing has expanded", s.key)
		}
	}
	return settings, placeInFile(validate(settings), file, text)
}

var needsBrokers = regexp.MustCompile(`^(kafka\.(group|topics|tls|sasl)|schema_registry)`)

func (s setting) override(flag *pflag.Flag, variables map[string]string) error {
	source := variable(s.flag)
	if variables[source] == "" {
		source = variable(s.key)
	}
	text := variables[source]
	switch file := variables[source+"_FILE"]; {
	case flag != nil && flag.Changed:
		source, text = "--"+s.flag, flag.Value.String()
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			text = strings.Join(list.GetSlice(), ",")
		}
	case s.isSecret() && file != "" && text != "":
		return fmt.Errorf("%s and %[1]s_FILE are both set", source)
	case s.isSecret() && file != "":
		var err error
		if text, err = ReadSecret(file); err != nil {
			return fmt.Errorf("%s_FILE: %w", source, err)
		}
	case text == "":
		return nil
	}
	if err := strict.SetScalar(s.value, text); err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	return nil
}

// readText reads a small text file in any encoding.
func readText(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(textfile.NewReader(file, nil), maxFileBytes+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, err)
	case len(data) > maxFileBytes:
		return nil, fmt.Errorf("%s: larger than %d MiB, the limit", path, maxFileBytes>>20)
	}
	return data, nil
}

// ReadSecret reads a file that holds a secret and nothing else.
func ReadSecret(path string) (string, error) {
	data, err := readText(path)
	secret := strings.TrimSpace(string(data))
	if err == nil && secret == "" {
		err = fmt.Errorf("%s is empty", path)
	}
	return secret, err
}

// readFile returns the file's text and keys, if there is a file. A key that is left blank is false.
func (s *Settings) readFile(path string) (data []byte, given map[string]bool, err error) {
	if path == "" {
		return nil, nil, nil
	}
	if data, err = readText(path); err != nil {
		return nil, nil, err
	}
	err = strict.Decode(data, path, s, func(keys map[string]bool) error {
		given = keys
		return nil
	})
	if errors.Is(err, strict.ErrEmpty) {
		return nil, nil, nil
	}
	return data, given, strict.HideValues(err)
}

// Misspelt describes the BESTBASIS_* variables that are no setting, but nearly one.
func Misspelt(environment []string) (notes []string) {
	known := []string{"CONFIG", "URL", "CA_FILE"}
	for _, s := range defaults().leaves() {
		for _, name := range []string{s.flag, s.key} {
			name = strings.TrimPrefix(variable(name), variablePrefix)
			if known = append(known, name); s.isSecret() {
				known = append(known, name+"_FILE")
			}
		}
	}
	for _, pair := range environment {
		full, _, _ := strings.Cut(pair, "=")
		name, ours := strings.CutPrefix(full, variablePrefix)
		if !ours || slices.Contains(known, name) || strings.HasPrefix(name, "TEST_") {
			continue
		}
		if hint := strict.Suggest(name, known); hint != "" {
			notes = append(notes, full+" is not a setting"+strings.Replace(hint, `"`, `"`+variablePrefix, 1))
		}
	}
	return notes
}
