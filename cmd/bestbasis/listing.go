package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/bestbasis/bestbasis/internal/client"
	"github.com/bestbasis/bestbasis/internal/terminal"
)

// listing is a command that prints one of an experiment's lists, as a table, as JSON or as CSV.
type listing[T any] struct {
	path     func(args []string) string
	items    func(cmd *cobra.Command, service *client.Client, args []string, path string) iter.Seq2[T, error]
	headings []string
	row      func(T) []string
	// empty is said in place of a table with no rows.
	empty string
}

func (l listing[T]) command(command *cobra.Command) *cobra.Command {
	asJSON := command.Flags().Bool("json", false, "print JSON, one object on each line")
	asCSV := command.Flags().Bool("csv", false, "print CSV whose cells stay text in a spreadsheet")
	return remote(command, func(cmd *cobra.Command, service *client.Client, args []string) error {
		switch path := l.path(args); {
		case *asJSON && *asCSV:
			return inputError{errors.New("give --json or --csv, not both")}
		case *asCSV:
			return service.Download(cmd.Context(), path+"?format=csv", cmd.OutOrStdout())
		case *asJSON:
			return printLines(cmd.OutOrStdout(), l.items(cmd, service, args, path))
		default:
			return l.printTable(cmd, l.items(cmd, service, args, path))
		}
	})
}

func printLines[T any](w io.Writer, items iter.Seq2[T, error]) error {
	out := bufio.NewWriter(w)
	for item, err := range items {
		if err == nil {
			err = printJSON(out, item)
		}
		if err != nil {
			return err
		}
	}
	return out.Flush()
}

func (l listing[T]) printTable(cmd *cobra.Command, items iter.Seq2[T, error]) (err error) {
	rows := [][]string{l.headings}
	for item, err := range items {
		if err != nil {
			return err
		}
		rows = append(rows, l.row(item))
	}
	if len(rows) == 1 {
		_, err = fmt.Fprintln(cmd.ErrOrStderr(), l.empty)
	} else {
		_, err = io.WriteString(cmd.OutOrStdout(), terminal.List(rows))
	}
	return err
}

func timeCell(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.DateTime)
}

func revisionCell(revision int64) string {
	if revision == 0 {
		return ""
	}
	return strconv.FormatInt(revision, 10)
}
