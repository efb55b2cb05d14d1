package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// commandLine gives the words of the command that is running, so that a message can offer it with one more flag.
func commandLine(cmd *cobra.Command, args []string) []string {
	words := strings.Fields(cmd.CommandPath())
	for _, arg := range args {
		if len(arg) > 1 && arg[0] == '-' {
			arg = "./" + arg
		}
		words = append(words, arg)
	}
	cmd.Flags().Visit(func(f *pflag.Flag) {
		values := []string{f.Value.String()}
		if list, repeatable := f.Value.(pflag.SliceValue); repeatable {
			values = list.GetSlice()
		}
		if f.NoOptDefVal != "" {
			if slices.Contains(values, f.NoOptDefVal) {
				words = append(words, "--"+f.Name)
			}
			return
		}
		for _, value := range values {
			words = append(words, "--"+f.Name, value)
		}
	})
	return words
}
