package engine

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// Effects is what a batch did besides changing keys. Nobody may hear of it before the batch is committed.
type Effects struct {
	// Messages are to be sent in this order, at least once.
	Messages []Message
	Answers  map[control.ID]Answer
	Verdicts observation.Verdicts
	// Records counts those applied, and Rounds those folded.
	Records, Rounds int64
	// Ended lists the experiments whose result was published.
	Ended []*api.Summary
	// Cold names the experiments that the batch loaded, and that want a [Preload] before their next fold.
	Cold []string
}

// The topics, as the pipeline calls them. The names are stored in outboxes.
const (
	Observations = "observations"
	Requests     = "requests"
	Results      = "results"
	Rejected     = "rejected"
)

// Message is for a topic.
type Message struct {
	Topic string
	Key   string
	// Partition is where the message must go, or -1 to leave that to its key.
	Partition int
	Value     []byte
}

func (t *turn) publish(topic, name string, value []byte) {
	t.effects.Messages = append(t.effects.Messages, Message{Topic: topic, Key: name, Partition: -1, Value: value})
}

// json encodes a message, leaving users' text as they wrote it.
func (t *turn) json(value any) []byte {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	t.Fail(encoder.Encode(value))
	return bytes.TrimSuffix(out.Bytes(), []byte("\n"))
}

// requestJSON gives the bytes that json would for a request without Remaining, several times faster.
func (t *turn) requestJSON(q api.Request) []byte {
	out := t.appendText(t.scratch[:0], `{"type":`, q.Type)
	out = t.appendText(t.appendText(out, `,"experiment":`, q.Experiment), `,"request":`, q.Request)
	out = strconv.AppendInt(append(out, `,"round":`...), int64(q.Round), 10)
	if out = t.appendText(out, `,"arm":`, q.Arm); q.Group != "" {
		out = t.appendText(out, `,"group":`, q.Group)
	}
	t.scratch = append(strconv.AppendInt(append(out, `,"count":`...), q.Count, 10), '}')
	return bytes.Clone(t.scratch)
}

func (t *turn) appendText(out []byte, field, text string) []byte {
	out = append(out, field...)
	for _, c := range []byte(text) {
		if c < ' ' || c > '~' || c == '"' || c == '\\' {
			return append(out, t.json(text)...)
		}
	}
	return append(append(append(out, '"'), text...), '"')
}

// Answer holds a failure, or the one field that a command or a query asked for. It travels between instances as JSON.
type Answer struct {
	Failure    *Failure          `json:",omitempty"`
	Created    bool              `json:",omitempty"`
	Status     *api.Status       `json:",omitempty"`
	Summaries  []api.Summary     `json:",omitempty"`
	Page       api.RequestPage   `json:",omitzero"`
	Split      *api.SplitMessage `json:",omitempty"`
	Record     *api.Record       `json:",omitempty"`
	Matched    int64             `json:",omitempty"`
	Receipt    api.Receipt       `json:",omitzero"`
	Assignment api.Assignment    `json:",omitzero"`
	Units      api.UnitPage      `json:",omitzero"`
	Audit      api.AuditPage     `json:",omitzero"`
	// Behind says that a query must go through the journal, since the audit trail has to catch up first.
	Behind bool `json:",omitempty"`

	finish func() Answer
}

// Finished does what a query left for later, because it is slow and needs no engine.
func (a Answer) Finished() Answer {
	if a.finish != nil {
		return a.finish()
	}
	return a
}

// The kinds of failure, which package pipeline describes.
var (
	ErrInvalid     = errors.New("invalid")
	ErrNotFound    = errors.New("not found")
	ErrConflict    = errors.New("conflict")
	ErrForbidden   = errors.New("forbidden")
	ErrBusy        = errors.New("busy")
	ErrUnavailable = errors.New("unavailable")
)

// Failure is an error of one of those kinds.
type Failure struct {
	Kind    string
	Message string
}

// Fail makes a Failure.
func Fail(kind error, format string, args ...any) *Failure {
	return &Failure{Kind: kind.Error(), Message: fmt.Sprintf(format, args...)}
}

// Refuse answers with a Failure.
func Refuse(kind error, format string, args ...any) Answer {
	return Answer{Failure: Fail(kind, format, args...)}
}

func (f *Failure) Error() string { return f.Message }

// Is tells the kind.
func (f *Failure) Is(target error) bool {
	switch target {
	case ErrInvalid, ErrNotFound, ErrConflict, ErrForbidden, ErrBusy, ErrUnavailable:
		return f.Kind == target.Error()
	}
	return false
}
