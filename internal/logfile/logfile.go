// Package logfile reads chosen columns of a table, whatever format it was saved in.
// The format is recognised from the content, never from the file's name.
package logfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/bestbasis/bestbasis/internal/textfile"
)

// Column asks for a column by name.
type Column struct {
	Name string
	// Flag is the flag that named it, for messages.
	Flag string
	// Numeric asks for a spreadsheet's stored value in place of the one it displays.
	Numeric bool
}

// Options settle what a file leaves open. The zero value detects everything.
type Options struct {
	Separator string // One character, "tab" or "space".
	Encoding  string // A name such as "windows-1251".
	Sheet     string
	// Progress is told how many bytes of the input have been read.
	Progress func(int64)
}

// source is one format.
type source interface {
	// next fills cells with the wanted columns of a row and returns its number, or io.EOF.
	next(cells [][]byte) (int, error)
	// whole gives every cell of the row that next has just put in cells.
	whole(cells [][]byte) [][]byte
}

// Reader yields rows. Blank rows and repeats of the header are skipped.
type Reader struct {
	// Typed says that the format writes its own numbers with a decimal point.
	Typed bool
	// Semicolons separate the columns, as is usual where the comma is the decimal mark.
	Semicolons bool

	source  source
	columns []Column
	header  []string
	cells   [][]byte
	unit    string
	line    int
	text    *textfile.Reader
	closers []func() error
	layout  *layout
	sampler sampler
}

// Open finds the columns in the input.
func Open(input io.Reader, columns []Column, opts Options) (*Reader, error) {
	r := &Reader{columns: columns, cells: make([][]byte, len(columns)), unit: "line"}
	if err := r.open(input, opts); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Reader) open(input io.Reader, opts Options) error {
	const mostLayers = 3
	file := wholeFile(input)
	stream := bufio.NewReaderSize(&countingReader{Reader: input, report: opts.Progress}, 64<<10)
	for range mostLayers {
		head, err := stream.Peek(10)
		if err != nil && !errors.Is(err, io.EOF) {
			return explainRead(err)
		}
		switch starts := func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }; {
		case starts("\x1f\x8b"):
			unzipped, err := gzip.NewReader(stream)
			if err != nil {
				return explainRead(err)
			}
			stream, file = bufio.NewReaderSize(unzipped, 64<<10), nil
		case starts("PAR1\x15"), starts("PAR1") && bytes.IndexByte(head, 0) >= 0:
			return r.openWhole(stream, file, opts.Progress, r.openParquet)
		case starts("PK\x03\x04"):
			return r.openWhole(stream, file, opts.Progress, func(whole *io.SectionReader, progress func(int64)) error {
				return r.openWorkbook(whole, opts.Sheet, progress)
			})
		case starts("\xd0\xcf\x11\xe0"):
			return errors.New("this is an .xls or password-protected workbook; save it as plain .xlsx or CSV")
		case starts("\x28\xb5\x2f\xfd"), starts("\xfd7zXZ"), starts("7z\xbc\xaf"), starts("BZh") && bytes.HasSuffix(head, []byte("1AY&SY")):
			return errors.New("only gzip compression is read; decompress the file, or pipe it in and give - as the log")
		default:
			return r.openText(stream, opts)
		}
	}
	return errors.New("the file is compressed several times over; decompress it first")
}

// openWhole opens a format that is read from its end. Where the input is no file, it makes one.
func (r *Reader) openWhole(stream io.Reader, file *io.SectionReader, progress func(int64), open func(*io.SectionReader, func(int64)) error) (err error) {
	if file == nil || progress == nil {
		progress = func(int64) {}
	}
	if file == nil {
		if file, err = r.spool(stream); err != nil {
			return err
		}
	}
	return guarded(func() error { return open(file, progress) })
}

func (r *Reader) openText(stream io.Reader, opts Options) error {
	var declared encoding.Encoding
	if opts.Encoding != "" {
		var err error
		if declared, err = htmlindex.Get(opts.Encoding); err != nil {
			return fmt.Errorf("--encoding: %q is not known; try a name such as windows-1251, shift_jis or macintosh", opts.Encoding)
		}
	}
	r.text = textfile.NewReader(stream, declared)
	w := &window{r: r.text, line: 1}
	if err := w.fill(); err != nil {
		return err
	}
	if len(bytes.TrimSpace(w.data)) == 0 && w.atEOF {
		return errors.New("the file is empty")
	}
	if opts.Separator == "" && looksLikeJSON(w.data) {
		return r.openJSON(w)
	}
	return r.openDelimited(w, opts.Separator)
}

// Next returns the next row's cells in the order asked for, or io.EOF. They are valid until the next call.
func (r *Reader) Next() ([][]byte, error) {
	for {
		var err error
		if r.line, err = r.source.next(r.cells); err != nil {
			return nil, err
		}
		if !allBlank(r.cells) && !r.isHeader() {
			position := r.line
			if j, ok := r.source.(*jsonRecords); ok {
				position = j.records
			}
			if r.sampler.wants(position) {
				r.sampler.add(position, r.line, r.layout, r.source.whole(r.cells))
			}
			return r.cells, nil
		}
	}
}

// isHeader recognises the header again, as in files that were joined end to end.
func (r *Reader) isHeader() bool {
	for i := len(r.header) - 1; i >= 0; i-- {
		if len(r.cells[i]) < len(r.header[i]) || Trim(string(r.cells[i])) != r.header[i] {
			return false
		}
	}
	return r.header != nil
}

// Line is the number of the line or row last returned.
func (r *Reader) Line() int { return r.line }

// Place names a Line for a message.
func (r *Reader) Place(line int) string { return fmt.Sprint(r.unit, " ", line) }

// foreign matches a run of accents and signs such as other code pages give when read as Windows-1252.
var foreign = regexp.MustCompile(`[^\x00-\x7f]{3}`)

// Notes says what was left out, or may have garbled the names taken from the file, once every row has been read.
func (r *Reader) Notes(names []string) []string {
	var notes []string
	if r.text != nil && r.text.Guessed() && slices.ContainsFunc(names, foreign.MatchString) {
		notes = append(notes, "The file is not UTF-8 and was read as Windows-1252. If names look wrong, give --encoding.")
	}
	if d, ok := r.source.(*delimited); ok && d.short != nil {
		notes = append(notes, fmt.Sprintf("The end of the file was left out as a footer or a cut-off row (rows: %d): %v.", d.shortRows, d.short))
	}
	return notes
}

// Close releases temporary files. It leaves the input open.
func (r *Reader) Close() {
	for _, release := range r.closers {
		_ = release()
	}
}

func allBlank(cells [][]byte) bool {
	for _, cell := range cells {
		if len(cell) > 0 && (cell[0] > ' ' && cell[0] < 0x7f || Trim(string(cell)) != "") {
			return false
		}
	}
	return true
}

// Quote shows a value from the file in a message: escaped, and cut if long.
func Quote(value string) string {
	const longest = 60
	if cut := fmt.Sprintf("%.*s", longest, value); cut != value {
		value = cut + "…"
	}
	return fmt.Sprintf("%q", value)
}

// List shows the first few of many values.
func List(values []string, most int) string {
	quoted := make([]string, min(len(values), most))
	for i := range quoted {
		quoted[i] = Quote(values[i])
	}
	if len(values) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(quoted, ", "), len(values)-most)
	}
	return strings.Join(quoted, ", ")
}

// guarded turns the panic of a library that was given a damaged file into an error.
func guarded(read func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errDamaged, cause)
		}
	}()
	return read()
}

var errDamaged = errors.New("the file is damaged")
