// Package observation reads the messages that platforms send.
package observation

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/valyala/fastjson"
)

const (
	// MaxSize is the most bytes in one message.
	MaxSize = 64 << 10
	// MaxID is the most bytes in an id.
	MaxID = 1024
	// MaxReason is the most bytes of a reason that are kept.
	MaxReason = 1000
)

// Kind says what a message reports.
type Kind uint8

// The kinds of message. The numbers are stored.
const (
	Reward Kind = iota
	Total
	Exposure
	Conversion
	Withdrawal
)

// Observation is a message that is well formed, though perhaps not right for its experiment.
// Its text lasts until the parser's next call, and for as long as the message does.
type Observation struct {
	Kind                         Kind
	Experiment, Request, Arm, ID []byte
	// Split and Unit are empty unless they are text or a number. Platforms had fields by these names before they meant anything.
	Split, Unit     []byte
	Reward          float64
	Count           int64
	Sum, SumSquares float64
	HasSumSquares   bool
	// HasReward is set only for a conversion.
	HasReward bool
	Revision  int64
	// Time is in microseconds since 1970.
	Time int64
	// Covariate is as written, and empty unless it is text or a number. It can never get a message rejected.
	Covariate []byte
	// Stamp is a reward's "time" as written. It is optional, and was once ignored, so only [ParseTime] judges it.
	Stamp []byte
	// Reason is empty unless it is text or a number.
	Reason []byte
}

// ReasonText is as much of the reason as is kept.
func (o *Observation) ReasonText() string {
	return strings.ToValidUTF8(string(o.Reason[:min(len(o.Reason), MaxReason)]), "")
}

// Parser reads one message after another.
type Parser struct {
	json   fastjson.Parser
	fields fields
	err    error
	result Observation
}

// Parse reads a message. Fields that it does not know are ignored, and null stands for an absent field.
// Even with an error, the result names the experiment if the message does.
func (p *Parser) Parse(message []byte) (*Observation, error) {
	if len(message) > MaxSize {
		return p.refuseSize(message)
	}
	if p.fields.readFlat(message) {
		return p.interpret(nil)
	}
	o, err := p.interpret(p.fields.readAny(&p.json, message))
	// The library's parser lets NaN through, which has a better error by now, and some broken escapes.
	if err == nil {
		if err := fastjson.ValidateBytes(message); err != nil {
			return o, syntaxError(message, err)
		}
	}
	return o, err
}

// Unpack is Parse for a packed message.
func (p *Parser) Unpack(message Packed) (*Observation, error) {
	if len(message) > MaxSize {
		return p.refuseSize(message)
	}
	return p.interpret(p.fields.readPacked(message))
}

func (p *Parser) refuseSize(message []byte) (*Observation, error) {
	p.result = Observation{}
	return &p.result, fmt.Errorf("the message has %d bytes, and the limit is %d", len(message), MaxSize)
}

// interpret goes on after an error in reading the fields, to find the experiment.
func (p *Parser) interpret(unread error) (*Observation, error) {
	p.result, p.err = Observation{}, unread
	o := &p.result
	o.Experiment = p.text(fieldExperiment)
	p.require(len(o.Experiment) > 0, fieldExperiment)
	o.Request, o.Arm, o.ID = p.text(fieldRequest), p.text(fieldArm), p.identifier()
	o.Split, o.Unit = p.label(fieldSplit), p.label(fieldUnit)
	o.Covariate, o.Reason = p.label(fieldCovariate), p.label(fieldReason)
	p.readOutcome()
	p.require(len(o.ID) > 0, fieldID)
	return o, p.err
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
	case "withdrawal":
		o.Kind = Withdrawal
	default:
		p.fail(fieldType, "is %.60q; leave it out for a reward or a total, or use exposure, conversion or withdrawal", kind)
	}
	switch o.Kind {
	case Reward:
		if !p.has(fieldReward) {
			p.fail(fieldReward, `is missing; send it, or a total with "count" and "sum"`)
		}
		o.Reward, o.Stamp = p.number(fieldReward), p.label(fieldTime)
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
	case Withdrawal:
		if p.has(fieldReward) {
			p.fail(fieldReward, "cannot go with a withdrawal; send the outcome first, in a message of its own")
		}
	case Conversion:
		o.Time, o.Reward = p.time(), 1
		if o.HasReward = p.has(fieldReward); o.HasReward {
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

func (p *Parser) has(field int) bool { return p.fields[field].shape != absent }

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
	v := &p.fields[field]
	if v.shape != text && v.shape != absent {
		p.fail(field, "must be text, and is %s", p.shown(field))
		return nil
	}
	return v.bytes
}

// identifier takes a number as its digits, since many systems number their units.
func (p *Parser) identifier() []byte {
	id := p.fields[fieldID].bytes
	if p.fields[fieldID].shape != number {
		id = p.text(fieldID)
	}
	if len(id) > MaxID {
		p.fail(fieldID, "has %d bytes, and the limit is %d", len(id), MaxID)
	}
	return id
}

func (p *Parser) label(field int) []byte {
	if v := &p.fields[field]; v.shape != other {
		return v.bytes
	}
	return nil
}

// shown is the start of a field's value, for an error.
func (p *Parser) shown(field int) string {
	if v := p.fields[field]; v.shape != text {
		return fmt.Sprintf("%.60s", v.bytes)
	}
	return fmt.Sprintf("%.60q", p.fields[field].bytes)
}

func (p *Parser) number(field int) float64 {
	v := &p.fields[field]
	if x, ok := smallWhole(v.bytes); v.shape == absent || v.shape == number && ok {
		return x
	}
	// fastjson's own conversion does not always round correctly.
	x, err := strconv.ParseFloat(string(v.bytes), 64)
	if v.shape != number || err != nil || math.IsNaN(x) || math.IsInf(x, 0) {
		p.fail(field, "must be a finite number, and is %s", p.shown(field))
		return 0
	}
	return x
}

func (p *Parser) whole(field int, least int64) int64 {
	if !p.has(field) {
		return 0
	}
	x := p.number(field)
	n, err := strconv.ParseInt(string(p.fields[field].bytes), 10, 64)
	if err != nil && x == math.Trunc(x) && math.Abs(x) <= 1<<53 {
		n, err = int64(x), nil
	}
	if err != nil || n < least {
		p.fail(field, "must be a whole number of at least %d, and is %s", least, p.shown(field))
	}
	return n
}
