// This file is laid over cmd/bestbasis in each build, to print a line for each fact about its flags and settings.
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bestbasis/bestbasis/internal/settings"
)

// The file's name puts it last, after each command has been added.
func init() {
	for _, build := range commands {
		probeCommand("bestbasis", build())
	}
	probeSettings(os.Args[1])
	os.Exit(0)
}

// probeStatedDefault finds a default that is applied after the flags are read.
var probeStatedDefault = regexp.MustCompile(`\(default [^ )]+\)`)

func probeCommand(parent string, command *cobra.Command) {
	name := parent + " " + command.Name()
	for _, alias := range append(command.Aliases, command.Name()) {
		fmt.Println("the command", parent, alias)
	}
	for count := range 4 {
		if command.ValidateArgs(slices.Repeat([]string{"x"}, count)) == nil {
			fmt.Println(name, "with", count, "arguments")
		}
	}
	command.LocalFlags().VisitAll(func(f *pflag.Flag) {
		flag := name + " --" + f.Name
		const fact = "%s, of type %s, with the default %q, and %q if it has no value\n"
		fmt.Printf(fact, flag, f.Value.Type(), f.DefValue, f.NoOptDefVal)
		if f.Value.Type() == "stringArray" && f.DefValue == "[]" { // Given once, it takes all that a string does.
			fmt.Printf(fact, flag, "string", "", f.NoOptDefVal)
		}
		if f.Shorthand != "" {
			fmt.Println(flag, "as -"+f.Shorthand)
		}
		if stated := probeStatedDefault.FindString(f.Usage); stated != "" {
			fmt.Println(flag, stated)
		}
	})
	if command.ValidateRequiredFlags() == nil {
		fmt.Println(name, "with no flag")
	}
	for _, below := range command.Commands() {
		probeCommand(name, below)
	}
}

func probeLeaves(prefix string, section reflect.Value, into map[string]reflect.Value) map[string]reflect.Value {
	for field, value := range section.Fields() {
		if key := prefix + field.Tag.Get("json"); value.Kind() == reflect.Struct {
			probeLeaves(key+".", value, into)
		} else {
			into[key] = value
		}
	}
	return into
}

// probeLoad returns each setting as text, or nothing if they cannot be read.
func probeLoad(args []string, variables ...string) map[string]string {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.Usage = func() {}
	settings.AddFlags(flags)
	if flags.Parse(args) != nil {
		return nil
	}
	// Settings that were read and do not fit together come with an error.
	loaded, _ := settings.Load(flags, variables)
	if loaded == nil {
		return nil
	}
	texts := map[string]string{}
	for key, value := range probeLeaves("", reflect.ValueOf(loaded).Elem(), map[string]reflect.Value{}) {
		if texts[key] = fmt.Sprint(value); value.Kind() == reflect.String {
			texts[key] = value.String() // A secret hides from fmt.
		}
	}
	return texts
}

// probeSettings tries each kind of value in each key, flag and variable, and prints what that sets.
func probeSettings(dir string) {
	names := map[string]bool{}
	for key, text := range probeLoad(nil) {
		names[key] = true
		fmt.Printf("the setting %s, with the default %q\n", key, text)
	}
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	settings.AddFlags(flags)
	flags.VisitAll(func(f *pflag.Flag) { names[f.Name] = true })

	file := filepath.Join(dir, "file")
	write := func(text []byte) string {
		if err := os.WriteFile(file, text, 0o600); err != nil {
			panic(err)
		}
		return file
	}
	// Some settings are refused without brokers. This name for them gives way to the other.
	const brokers = "BESTBASIS_KAFKA_BROKERS=broker:1"
	before := probeLoad(nil, brokers)
	report := func(source string, before, after map[string]string) {
		for key, text := range after {
			if text != before[key] {
				fmt.Printf("%s, which sets %s to %s\n", source, key, text)
			}
		}
	}
	for name := range names {
		variable := "BESTBASIS_" + strings.ToUpper(strings.NewReplacer(".", "_", "-", "_").Replace(name))
		for _, value := range []any{"text", "a,b", []string{"a", "b"}, "7s", 7, true} {
			text, nested := fmt.Sprint(value), value
			report("--"+name+"="+text, before, probeLoad([]string{"--" + name + "=" + text}, brokers))
			report(variable+"="+text, before, probeLoad(nil, brokers, variable+"="+text))
			report(variable+"_FILE holding "+text, before, probeLoad(nil, brokers, variable+"_FILE="+write([]byte(text))))
			for _, key := range slices.Backward(strings.Split(name, ".")) {
				nested = map[string]any{key: nested}
			}
			document, _ := json.Marshal(nested)
			report("the file "+string(document), before, probeLoad([]string{"--config", write(document)}, brokers))
			report("the file "+string(document)+" in BESTBASIS_CONFIG", probeLoad(nil), probeLoad(nil, "BESTBASIS_CONFIG="+file))
		}
	}
}
