package terminal

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

const (
	quietStart   = 300 * time.Millisecond
	lineInterval = 5 * time.Second
)

// Progress shows how far a long job has come. A quick job shows nothing. On a terminal it is a bar that is erased at
// the end; anywhere else it is a plain line every few seconds. It is not safe for concurrent use.
type Progress struct {
	w     io.Writer
	label string
	total int64
	bar   *progressbar.ProgressBar
	tty   bool
	now   func() time.Time
	due   time.Time
}

// IsTerminal reports whether w is a terminal that can redraw a line.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

// NewProgress starts a job of total steps, or of an unknown number if total is not positive.
func NewProgress(w io.Writer, label string, total int64) *Progress {
	p := &Progress{w: w, label: Safe(label), total: total, tty: IsTerminal(w), now: time.Now}
	p.due = p.now().Add(lineInterval)
	if p.tty {
		p.due = p.now().Add(quietStart)
	}
	return p
}

// Describe changes the label.
func (p *Progress) Describe(label string) {
	p.label = Safe(label)
	if p.bar != nil {
		p.bar.Describe(p.label)
	}
}

// Set says how many steps are done.
func (p *Progress) Set(done int64) {
	now := p.now()
	if now.Before(p.due) {
		return
	}
	if p.total > 0 {
		done = min(done, p.total)
	}
	if !p.tty {
		p.due = now.Add(lineInterval)
		if p.total > 0 {
			_, _ = fmt.Fprintf(p.w, "%s: %.0f%%\n", p.label, 100*float64(done)/float64(p.total))
		} else {
			_, _ = fmt.Fprintln(p.w, p.label+"...")
		}
		return
	}
	if p.bar == nil {
		total := p.total
		if total <= 0 {
			total = -1
		}
		p.bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(p.w), progressbar.OptionSetDescription(p.label),
			progressbar.OptionSetWidth(24), progressbar.OptionThrottle(80*time.Millisecond), progressbar.OptionClearOnFinish(),
			progressbar.OptionSetPredictTime(false), progressbar.OptionSetSpinnerChangeInterval(0))
	}
	_ = p.bar.Set64(done)
}

// Close erases the bar.
func (p *Progress) Close() {
	if p.bar != nil {
		_ = p.bar.Finish()
		_ = p.bar.Clear()
		p.bar = nil
	}
}

// Wait shows signs of life during a job that cannot say how far it has come, until stop is called.
func Wait(w io.Writer, label string) (stop func()) {
	p, ticker := NewProgress(w, label, 0), time.NewTicker(100*time.Millisecond)
	quit, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for {
			select {
			case <-ticker.C:
				p.Set(0)
			case <-quit:
				ticker.Stop()
				p.Close()
				return
			}
		}
	}()
	return func() {
		close(quit)
		<-done
	}
}
