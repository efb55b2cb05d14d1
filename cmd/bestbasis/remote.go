package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/settings"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

// remote makes a command one that calls a running service.
func remote(command *cobra.Command, action func(cmd *cobra.Command, service *client.Client, args []string) error) *cobra.Command {
	address := command.Flags().String("url", "", "the service's `URL` (default $BESTBASIS_URL, or http://127.0.0.1:8080)")
	caFile := command.Flags().String("ca-file", "", "trust the authorities in this PEM `FILE` (default $BESTBASIS_CA_FILE, or the system's)")
	command.Long = cmp.Or(command.Long, command.Short+".") + "\n\nIf the service has a token, put it in BESTBASIS_TOKEN."
	command.RunE = func(cmd *cobra.Command, args []string) error {
		service, err := connect(cmp.Or(*address, os.Getenv("BESTBASIS_URL"), "http://127.0.0.1:8080"), cmp.Or(*caFile, os.Getenv("BESTBASIS_CA_FILE")))
		if err != nil {
			return inputError{err}
		}
		defer service.Close()
		err = action(cmd, service, args)
		if isCallersFault(err) {
			return inputError{err}
		}
		return err
	}
	return command
}

func isCallersFault(err error) bool {
	refusal, ok := errors.AsType[*client.Error](err)
	return ok && refusal.Code < http.StatusInternalServerError && refusal.Code != http.StatusTooManyRequests
}

func connect(address, caFile string) (*client.Client, error) {
	trust, err := settings.ClientTLS(caFile)
	if err != nil {
		return nil, err
	}
	token := strings.TrimSpace(os.Getenv("BESTBASIS_TOKEN"))
	if file := os.Getenv("BESTBASIS_TOKEN_FILE"); token == "" && file != "" {
		if token, err = settings.ReadSecret(file); err != nil {
			return nil, fmt.Errorf("BESTBASIS_TOKEN_FILE: %w", err)
		}
	}
	return client.New(address, token, trust)
}

// jsonFlag adds --json, and returns a function that prints a value as JSON if it was given, and otherwise runs text.
func jsonFlag(command *cobra.Command) func(value any, text func(out io.Writer)) error {
	wanted := command.Flags().Bool("json", false, "print JSON")
	return func(value any, text func(io.Writer)) error {
		if *wanted {
			return printJSON(command.OutOrStdout(), value)
		}
		text(command.OutOrStdout())
		return nil
	}
}

// reasonFlag adds --reason.
func reasonFlag(command *cobra.Command) *string {
	return command.Flags().String("reason", "", "keep this `TEXT` in the record, as the reason")
}

// administering makes a command send a body, with any reason, to a route of its experiment, and print the status after it.
func administering(command *cobra.Command, request func(cmd *cobra.Command, args []string, body map[string]any) (method, route string, err error)) *cobra.Command {
	reason, show := reasonFlag(command), jsonFlag(command)
	return remote(command, func(cmd *cobra.Command, service *client.Client, args []string) error {
		fields := map[string]any{}
		if *reason != "" {
			fields["reason"] = *reason
		}
		method, route, err := request(cmd, args, fields)
		if err != nil {
			return inputError{err}
		}
		body, err := json.Marshal(fields)
		if err != nil {
			return err
		}
		var st api.Status
		if _, err := service.Call(cmd.Context(), method, client.Experiment(args[0])+route, body, &st); err != nil {
			return err
		}
		return show(st, func(out io.Writer) { terminal.PrintStatus(out, &st) })
	})
}

// obeyed matches what a terminal acts on and encoding/json leaves as it is.
var obeyed = regexp.MustCompile(`[\x{7f}-\x{9f}\x{202a}-\x{202e}\x{2066}-\x{2069}]`)

func printJSON(out io.Writer, value any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	_, err = out.Write(append(obeyed.ReplaceAllFunc(text, func(match []byte) []byte {
		return fmt.Appendf(nil, `\u%04x`, bytes.Runes(match)[0])
	}), '\n'))
	return err
}

// saveDownload writes to standard output for the name "-". A file appears whole or not at all.
func saveDownload(cmd *cobra.Command, service *client.Client, path, name string) error {
	if name == "-" {
		return service.Download(cmd.Context(), path, cmd.OutOrStdout())
	}
	// Renaming over a link, a pipe or a device would replace it.
	if info, err := os.Lstat(name); err == nil && !info.Mode().IsRegular() {
		file, err := os.OpenFile(name, os.O_WRONLY|os.O_TRUNC|os.O_CREATE, 0o600)
		if err != nil {
			return inputError{err}
		}
		return errors.Join(service.Download(cmd.Context(), path, file), file.Close())
	}
	file, err := os.CreateTemp(filepath.Dir(name), filepath.Base(name)+".part-*")
	if err != nil {
		return inputError{fmt.Errorf("cannot write %s: %w", name, errors.Unwrap(err))}
	}
	defer os.Remove(file.Name())
	if err := errors.Join(service.Download(cmd.Context(), path, file), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), name)
}
