package logfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/valyala/fastjson"
)

// jsonRecords reads objects one at a time, from JSON Lines or from an array. A nested field is named "outer.inner".
type jsonRecords struct {
	*window
	parser  fastjson.Parser
	inArray bool
	path    []byte
	values  []byte

	columns []Column
	// names lists the fields met first, and targets the columns that a field fills.
	names   []string
	targets map[string][]target
	filled  []filling
	records int

	// The sample has the columns asked for, and then the other fields of record at their places.
	record *fastjson.Value
	layout *layout
	places map[string]int
}

// target is a column that a field fills. A field of the exact name wins over one that differs in case or spaces.
type target struct {
	column int
	exact  bool
}

// filling is the last record that had a column.
type filling struct {
	record int
	exact  bool
}

const recordsAdvice = `a log in JSON needs one object for each row, as pandas writes with orient="records"`

// Objects used as maps bring new names without end.
const mostFieldNames = 10000

func looksLikeJSON(data []byte) bool {
	for data = bytes.TrimSpace(data); isComment(data); data = bytes.TrimSpace(data) {
		_, data, _ = bytes.Cut(data, []byte("\n"))
	}
	if rest, ok := bytes.CutPrefix(data, []byte("[")); ok {
		rest = bytes.TrimSpace(rest)
		return len(rest) == 0 || strings.IndexByte("{[]", rest[0]) >= 0
	}
	return bytes.HasPrefix(data, []byte("{"))
}

func isComment(line []byte) bool {
	return bytes.HasPrefix(line, []byte("#")) || bytes.HasPrefix(line, []byte("//")) || bytes.HasPrefix(line, []byte("```"))
}

func (p *part) openJSON(w *window) error {
	ahead := newJSONRecords(w.sample(), nil)
	for {
		if _, err := ahead.next(nil); err != nil {
			break
		}
	}
	// Writers leave out nulls, so a number may still turn up. A name is in every record.
	for _, column := range p.columns {
		if _, found, err := locate(ahead.names, []Column{column}); found == 0 && !column.Numeric && ahead.records > 0 {
			return ahead.advise(err)
		}
	}
	j := newJSONRecords(w, p.columns)
	for i, column := range p.columns {
		at := slices.IndexFunc(p.columns, func(c Column) bool { return c.Name == column.Name })
		if at == i {
			at, j.layout.names = len(j.layout.names), append(j.layout.names, column.Name)
		} else {
			at = j.layout.positions[at]
		}
		j.layout.positions = append(j.layout.positions, at)
	}
	p.source, p.layout, p.fields, p.Typed = j, j.layout, ahead.names, true
	return nil
}

// advise adds to a message about columns where the whole table seems to be in one object.
func (j *jsonRecords) advise(err error) error {
	if j.records == 1 {
		return fmt.Errorf("%w; %s", err, recordsAdvice)
	}
	return err
}

func newJSONRecords(w *window, columns []Column) *jsonRecords {
	return &jsonRecords{window: w, columns: columns, targets: map[string][]target{}, layout: &layout{}, places: map[string]int{}, filled: make([]filling, len(columns))}
}

func (j *jsonRecords) next(cells [][]byte) (int, error) {
	text, line, err := j.object()
	if errors.Is(err, io.EOF) && j.records > 0 {
		if i := slices.Index(j.filled, filling{}); i >= 0 {
			return line, j.advise(unknownColumn(j.columns[i], j.names))
		}
	}
	if err != nil {
		return line, err
	}
	value, err := j.parser.ParseBytes(text)
	if err != nil {
		reason, _, _ := strings.Cut(err.Error(), "; unparsed tail")
		reason = reason[strings.LastIndex(reason, ": ")+1:]
		return line, fmt.Errorf("line %d: %s is not valid JSON: %s", line, Quote(string(text)), Quote(strings.TrimSpace(reason)))
	}
	clear(cells)
	j.records++
	j.values, j.record = j.values[:0], value
	if err := j.visit(value, cells); err != nil {
		return line, fmt.Errorf("line %d: %w", line, err)
	}
	return line, nil
}

func (j *jsonRecords) visit(object *fastjson.Value, cells [][]byte) (err error) {
	prefix := len(j.path)
	object.GetObject().Visit(func(key []byte, value *fastjson.Value) {
		j.path = append(j.path[:prefix], key...)
		for _, t := range j.columnsOf(j.path, value) {
			i, now := t.column, filling{j.records, t.exact}
			if j.filled[i] == now {
				err = fmt.Errorf("the record has %s twice", Quote(j.columns[i].Name))
			} else if j.filled[i] == (filling{j.records, true}) {
				continue
			}
			j.filled[i], cells[i] = now, nil
			switch value.Type() {
			case fastjson.TypeNull:
			case fastjson.TypeString:
				cells[i] = value.GetStringBytes()
			case fastjson.TypeObject, fastjson.TypeArray:
				err = fmt.Errorf("%s holds an %v, not one value; name a nested field as outer.inner; %s", Quote(string(j.path)), value.Type(), recordsAdvice)
			default:
				start := len(j.values)
				j.values = value.MarshalTo(j.values)
				cells[i] = j.values[start:]
			}
		}
		if value.Type() == fastjson.TypeObject && err == nil {
			j.path = append(j.path, '.')
			err = j.visit(value, cells)
		}
	})
	j.path = j.path[:prefix]
	return err
}

func (j *jsonRecords) whole(cells [][]byte) [][]byte {
	all := make([][]byte, len(j.layout.names))
	for i, at := range j.layout.positions {
		all[at] = cells[i]
	}
	j.otherFields(j.record, all)
	return all
}

func (j *jsonRecords) otherFields(object *fastjson.Value, all [][]byte) {
	prefix := len(j.path)
	object.GetObject().Visit(func(key []byte, value *fastjson.Value) {
		if j.path = append(j.path[:prefix], key...); value.Type() == fastjson.TypeObject {
			j.path = append(j.path, '.')
			j.otherFields(value, all)
			return
		}
		at, known := j.places[string(j.path)]
		if !known || value.Type() == fastjson.TypeNull || value.Type() == fastjson.TypeArray {
			return
		}
		if all[at] = value.GetStringBytes(); value.Type() != fastjson.TypeString {
			all[at] = value.MarshalTo(nil)
		}
	})
	j.path = j.path[:prefix]
}

func (j *jsonRecords) columnsOf(path []byte, value *fastjson.Value) []target {
	targets, known := j.targets[string(path)]
	if known {
		return targets
	}
	name := string(path)
	for i, column := range j.columns {
		if columnKey(name) == columnKey(column.Name) {
			targets = append(targets, target{i, Name(name) == Name(column.Name)})
		}
	}
	if len(j.names) < mostFieldNames {
		j.names, j.targets[name] = append(j.names, name), targets
		if targets == nil && len(j.places) < mostSampledColumns && value.Type() != fastjson.TypeObject && value.Type() != fastjson.TypeArray {
			j.places[name], j.layout.names = len(j.layout.names), append(j.layout.names, name)
		}
	}
	return targets
}

// object cuts the next record out of the text, so that a long array is never held whole.
func (j *jsonRecords) object() (text []byte, line int, err error) {
	for {
		j.skipPunctuation()
		size := 0
		if bytes.HasPrefix(j.data, []byte("{")) {
			size = objectSize(j.data)
		}
		switch line = j.line; {
		case len(j.data) > 0 && j.data[0] != '{':
			rest, _, whole := bytes.Cut(j.data, []byte("\n"))
			if !whole && !j.atEOF && len(rest) < windowBytes {
				break
			}
			if !isComment(rest) {
				return nil, line, fmt.Errorf("line %d: expected a JSON object and found %s; %s", line, Quote(string(rest)), recordsAdvice)
			}
			j.skip(len(rest))
			continue
		case size > 0:
			text = j.data[:size]
			j.skip(size)
			return text, line, nil
		case j.atEOF && len(j.data) > 0:
			return nil, line, fmt.Errorf("line %d: the JSON object %s is never closed", line, Quote(string(j.data)))
		case j.atEOF && j.inArray:
			return nil, line, fmt.Errorf("line %d: the file ends before its JSON array does", line)
		case j.atEOF:
			return nil, line, io.EOF
		}
		if err := j.fill(); err != nil {
			return nil, line, err
		}
	}
}

func (j *jsonRecords) skipPunctuation() {
	for ; len(j.data) > 0; j.data = j.data[1:] {
		switch b := j.data[0]; {
		case b == '\n':
			j.line++
		case b == '[' && !j.inArray, b == ']' && j.inArray:
			j.inArray = !j.inArray
		case bytes.HasPrefix(j.data, []byte("\ufeff")):
			j.data = j.data[2:]
		case b > ' ' && b != ',':
			return
		}
	}
}

// objectSize finds the brace that closes the first one, or returns 0.
func objectSize(data []byte) int {
	depth, inString := 0, false
	for i := 0; i < len(data); i++ {
		switch b := data[i]; {
		case b == '"':
			inString = !inString
		case inString && b == '\\':
			i++
		case inString:
		case b == '{':
			depth++
		case b == '}':
			if depth--; depth == 0 {
				return i + 1
			}
		}
	}
	return 0
}
