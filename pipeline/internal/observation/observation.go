// Package observation reads the messages that platforms send.
package observation

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/valyala/fastjson"
)

const (
	// MaxSize is the most bytes in one message.
	MaxSize = 64 << 10
	// MaxID is the most bytes in an id.
	MaxID = 1024
)

// Kind says what a message reports.
type Kind uint8

// The kinds of message.
const (
	Reward Kind = iota
	Total
	Exposure
	Conversion
)

// Observation is a message that is well formed, though perhaps not right for its experiment.
// Its text lasts until the parser's next call.
type Observation struct {
	Kind                         Kind
	Experiment, Request, Arm, ID []byte
	Reward                       float64
	Count                        int64
	Sum, SumSquares              float64
	HasSumSquares                bool
	Revision                     int64
	// Time is in microseconds since 1970.
	Time int64
}

const (
	fieldType = iota
	fieldExperiment
	fieldRequest
	fieldArm
	fieldID
	fieldReward
	fieldCount
	fieldSum
	fieldSumSquares
	fieldRevision
	fieldTime
	fieldTotal
)

var fieldNames = [fieldTotal]string{"type", "experiment", "request", "arm", "id", "reward", "count", "sum", "sum_squares", "revision", "time"}

// Parser reads one message after another without allocating.
type Parser struct {
	json        fastjson.Parser
	fields      [fieldTotal]*fastjson.Value
	id, scratch []byte
	err         error
	result      Observation
}

// Parse reads a message. Fields that it does not know are ignored, and null stands for an absent field.
// Even with an error, the result names the experiment if the message does.
func (p *Parser) Parse(message []byte) (*Observation, error) {
	p.result, p.fields, p.err = Observation{}, [fieldTotal]*fastjson.Value{}, nil
	o := &p.result
	if len(message) > MaxSize {
		return o, fmt.Errorf("the message has %d bytes, and the limit is %d", len(message), MaxSize)
	}
	value, err := p.json.ParseBytes(message)
	if err != nil {
		return o, syntaxError(message, err)
	}
	object, err := value.Object()
	if err != nil {
		return o, fmt.Errorf("a message must be a JSON object, and this is a JSON %s", value.Type())
	}
	object.Visit(p.collect)
	o.Experiment = p.text(fieldExperiment)
	o.Request, o.Arm, o.ID = p.text(fieldRequest), p.text(fieldArm), p.identifier()
	p.readOutcome()
	p.require(len(o.Experiment) > 0, fieldExperiment)
	p.require(len(o.ID) > 0, fieldID)
	if p.err == nil {
		// The parser alone lets some broken escapes and numbers through.
		if err := fastjson.ValidateBytes(message); err != nil {
			return o, syntaxError(message, err)
		}
	}
	return o, p.err
}

func syntaxError(message []byte, cause error) error {
	if len(bytes.TrimSpace(message)) == 0 {
		return errors.New("the message is empty")
	}
	return fmt.Errorf("the message is not valid JSON: %.200s", cause)
}

func (p *Parser) collect(key []byte, value *fastjson.Value) {
	for field, name := range fieldNames {
		if string(key) != name {
			continue
		}
		if p.fields[field] != nil {
			p.fail(field, "is given twice")
		}
		// Type unescapes a string, which GetStringBytes would do anyway.
		if value.Type() != fastjson.TypeNull {
			p.fields[field] = value
		}
		return
	}
}

func (p *Parser) readOutcome() {
	o := &p.result
	summed := p.has(fieldCount) || p.has(fieldSum) || p.has(fieldSumSquares)
	switch kind := p.text(fieldType); string(kind) {
	case "", "reward", "total":
		if summed {
			o.Kind = Total
		}
	case "exposure":
		o.Kind = Exposure
	case "conversion":
		o.Kind = Conversion
	default:
		p.fail(fieldType, "is %.60q; leave it out for a reward or a total, or use exposure or conversion", kind)
	}
	switch o.Kind {
	case Reward:
		if !p.has(fieldReward) {
			p.fail(fieldReward, `is missing; send it, or a total with "count" and "sum"`)
		}
		o.Reward = p.number(fieldReward)
	case Total:
		if p.has(fieldReward) {
			p.fail(fieldReward, `cannot go with "count" or "sum"; send one reward or a total`)
		}
		p.require(p.has(fieldCount), fieldCount)
		p.require(p.has(fieldSum), fieldSum)
		o.Count, o.Sum = p.whole(fieldCount, 1), p.number(fieldSum)
		o.SumSquares, o.HasSumSquares = p.number(fieldSumSquares), p.has(fieldSumSquares)
	case Exposure:
		if p.has(fieldReward) {
			p.fail(fieldReward, "belongs on the conversion, not on the exposure")
		}
		o.Time = p.time()
	case Conversion:
		o.Time, o.Reward = p.time(), 1
		if p.has(fieldReward) {
			o.Reward = p.number(fieldReward)
		}
	}
	if summed && o.Kind != Total {
		p.fail(fieldType, `names one event, which has no "count" or "sum"`)
	}
	if p.has(fieldRevision) {
		o.Revision = p.whole(fieldRevision, 0)
	}
}

func (p *Parser) has(field int) bool { return p.fields[field] != nil }

func (p *Parser) fail(field int, format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf("%q %s", fieldNames[field], fmt.Sprintf(format, args...))
	}
}

func (p *Parser) require(present bool, field int) {
	if !present {
		p.fail(field, "is missing")
	}
}

func (p *Parser) text(field int) []byte {
	if !p.has(field) {
		return nil
	}
	text, err := p.fields[field].StringBytes()
	if err != nil {
		p.fail(field, "must be text, and is %s", p.raw(field))
	}
	return text
}

// identifier takes a number as its digits, since many systems number their units.
func (p *Parser) identifier() []byte {
	var id []byte
	if p.has(fieldID) && p.fields[fieldID].Type() == fastjson.TypeNumber {
		p.id = p.fields[fieldID].MarshalTo(p.id[:0])
		id = p.id
	} else {
		id = p.text(fieldID)
	}
	if len(id) > MaxID {
		p.fail(fieldID, "has %d bytes, and the limit is %d", len(id), MaxID)
	}
	return id
}

// raw is the start of a field's JSON, for an error.
func (p *Parser) raw(field int) string { return fmt.Sprintf("%.60s", p.fields[field].String()) }

func (p *Parser) number(field int) float64 {
	if !p.has(field) {
		return 0
	}
	// fastjson's own conversion does not always round correctly.
	p.scratch = p.fields[field].MarshalTo(p.scratch[:0])
	x, err := strconv.ParseFloat(string(p.scratch), 64)
	if err != nil || math.IsNaN(x) || math.IsInf(x, 0) {
		p.fail(field, "must be a finite number, and is %s", p.raw(field))
		return 0
	}
	return x
}

func (p *Parser) whole(field int, least int64) int64 {
	if !p.has(field) {
		return 0
	}
	x := p.number(field)
	n, err := strconv.ParseInt(string(p.scratch), 10, 64)
	if err != nil && x == math.Trunc(x) && math.Abs(x) <= 1<<53 {
		n, err = int64(x), nil
	}
	if err != nil || n < least {
		p.fail(field, "must be a whole number of at least %d, and is %s", least, p.raw(field))
	}
	return n
}
