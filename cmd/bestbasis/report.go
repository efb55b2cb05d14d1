package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/dashboard"
	"github.com/bestbasis/bestbasis/internal/story"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

// reportFile is the flag --report.
type reportFile struct{ path string }

func reportFlag(command *cobra.Command) *reportFile {
	r := new(reportFile)
	command.Flags().StringVar(&r.path, "report", "", "also write the result to this `file`, as one HTML page that can be sent on")
	return r
}

// spare refuses a report that would overwrite one of the command's inputs.
func (r *reportFile) spare(inputs ...string) error {
	if report, err := os.Stat(r.path); err == nil {
		for _, path := range inputs {
			if input, err := os.Stat(path); err == nil && os.SameFile(input, report) {
				return r.isAnInput()
			}
		}
	}
	return nil
}

func (r *reportFile) isAnInput() error {
	return fmt.Errorf("--report: %s is an input, and would be overwritten", r.path)
}

// save writes the report, if one was asked for.
func (r *reportFile) save(cmd *cobra.Command, write func(page io.Writer) error) error {
	if r.path == "" {
		return nil
	}
	var page bytes.Buffer
	if err := write(&page); err != nil {
		return err
	}
	if err := os.WriteFile(r.path, page.Bytes(), 0o666); err != nil {
		return inputError{fmt.Errorf("--report: %w", err)}
	}
	_, _ = fmt.Fprintln(cmd.ErrOrStderr(), "Wrote", terminal.Safe(r.path))
	return nil
}

// reportRecord leaves out the time of writing, so that one export always gives the same file.
func reportRecord(page io.Writer, record *api.Record) error {
	return dashboard.ReportRecord(page, record, story.Options{})
}

// checksumOf is the SHA-256 of a log that is one file. It is empty for any other, and for a pipe, which cannot be read again.
func checksumOf(paths []string) string {
	path := paths[0]
	if info, err := os.Stat(path); len(paths) > 1 || path == "-" || err != nil || !info.Mode().IsRegular() {
		return ""
	}
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	sum := sha256.New()
	if _, err := io.Copy(sum, file); err != nil {
		return ""
	}
	return hex.EncodeToString(sum.Sum(nil))
}
