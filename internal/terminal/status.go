package terminal

import (
	"io"
	"slices"
	"strings"
	"time"

	"github.com/mattn/go-runewidth"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/internal/status"
	"github.com/bestbasis/bestbasis/internal/story"
)

const mostAccounted = 60

// PrintStatus tells a status as it stands now.
func PrintStatus(w io.Writer, st *api.Status) {
	Print(w, story.Tell(st, story.Options{Now: time.Now()}))
}

// Print lays out a story. The table of arms gains any columns that are given.
func Print(w io.Writer, s *story.Story, columns ...story.Column) {
	var lead, notes string
	for _, advice := range s.Advice {
		lead += wrap(advice.String(), 2)
	}
	lead += Safe(s.Verdict) + "\n" // On one line, for those who search for it.
	for _, doubt := range s.Doubts {
		lead += message("Warning: ", doubt)
	}
	for _, note := range s.Notes {
		notes += message("Note: ", note)
	}
	sections := []string{
		lead, facts(s.Outlook) + message("", s.Remedy), evidence(s, append(s.Columns(), columns...)),
		message("Note: ", story.Message{Text: s.Caveat}) + notes,
	}
	for _, t := range s.Accounts(mostAccounted) {
		sections = append(sections, titled(t))
	}
	sections = append(sections, facts(s.Details), message("", story.Message{Text: s.Guarantee}))
	sections = slices.DeleteFunc(sections, func(section string) bool { return section == "" })
	_, _ = io.WriteString(w, strings.Join(sections, "\n"))
}

func titled(t story.Table) string {
	if t.Unlisted > 0 {
		t.Key = strings.TrimSpace(t.Key + " Another " + status.Count(int64(t.Unlisted)) + " rows are left out. --json lists them all.")
	}
	return t.Title + "\n" + message("", story.Message{Text: t.Lead}) +
		Table(append([][]string{t.Headings}, t.Rows...), t.Names) + message("", story.Message{Text: t.Key})
}

// message gives a command a line of its own, however long.
func message(label string, m story.Message) string {
	switch {
	case m.Text == "":
		return ""
	case m.Command == "":
		return wrap(label+m.Text, 2)
	}
	return wrap(label+m.Text, 2) + "    " + Safe(m.Command) + "\n"
}

func facts(list []story.Fact) (text string) {
	width := 0
	for _, fact := range list {
		width = max(width, len(fact.Name)+2)
	}
	for _, fact := range list {
		text += wrap(runewidth.FillRight(fact.Name, width)+fact.Value, width)
	}
	return text
}
