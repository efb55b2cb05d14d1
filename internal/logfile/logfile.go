// Package logfile reads chosen columns of a table, whatever format it was saved in.
// The format is recognised from the content, never from the file's name.
package logfile

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"sort"
	"strings"
	"sync"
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
	// Files are read as one log, in place of the input given to Open, unless they name it.
	Files     *Files
	Separator string // One character, "tab" or "space".
	Encoding  string // A name such as "windows-1251".
	Sheet     string
	// Progress is told how many bytes of the input have been read.
	Progress func(int64)
}

// Dialect is what bears on how a file writes numbers.
type Dialect struct {
	// Typed says that the format writes its own numbers with a decimal point.
	Typed bool
	// Semicolons separate the columns, as is usual where the comma is the decimal mark.
	Semicolons bool
}

// Reader yields the rows of a log's files, one by one from Next or in blocks from Scan. Blank rows and repeats of the
// header are skipped.
type Reader struct {
	// Dialect is that of the current file.
	Dialect

	input   io.Reader
	columns []Column
	opts    Options
	// parts has a place for each file, which stays nil if the file is empty. begun has those read so far.
	parts, begun []*part
	current      *part
	cells        [][]byte
	// Lines are numbered on from file to file. These count the files that have ended.
	lines, positions int
	sampler          sampler

	progress sync.Mutex
	read     int64
}

// Open finds the columns in the input, or in the first of Options.Files.
func Open(input io.Reader, columns []Column, opts Options) (*Reader, error) {
	if opts.Files == nil {
		opts.Files = &Files{list: []file{{}}}
	}
	r := &Reader{input: input, columns: columns, opts: opts, parts: make([]*part, len(opts.Files.list)), cells: make([][]byte, len(columns))}
	if err := r.advance(0); errors.Is(err, io.EOF) {
		return nil, errors.New("every file is empty")
	} else if err != nil {
		return nil, err
	}
	return r, nil
}

// open gives nil for one of several files that is empty, as writers leave one for a task that had no rows.
func (r *Reader) open(index int) (p *part, err error) {
	opts, before := r.opts, int64(0)
	if opts.Progress != nil {
		opts.Progress = func(read int64) {
			r.progress.Lock()
			defer r.progress.Unlock()
			r.read, before = r.read+read-before, read
			r.opts.Progress(r.read)
		}
	}
	r.parts[index], err = openPart(opts.Files.list[index], r.input, r.columns, opts)
	if errors.Is(err, errEmpty) && len(r.parts) > 1 {
		return nil, nil
	}
	return r.parts[index], r.inFile(index, err)
}

func (r *Reader) inFile(index int, err error) error {
	if err == nil || !r.opts.Files.named {
		return err
	}
	return fmt.Errorf("%s: %w", r.opts.Files.list[index].name(), err)
}

// advance begins the first file from index on that is not empty.
func (r *Reader) advance(index int) error {
	for ; index < len(r.parts); index++ {
		if p, err := r.open(index); err != nil {
			return err
		} else if p != nil {
			r.begin(p)
			return nil
		}
	}
	return io.EOF
}

func (r *Reader) begin(p *part) {
	r.current, r.begun, r.Dialect = p, append(r.begun, p), p.Dialect
	p.layout.offset, r.sampler.until = r.lines, 0
}

// end follows the current file's last row.
func (r *Reader) end() {
	r.lines, r.positions, r.current = r.lines+r.current.line, r.positions+r.current.position, nil
	r.sampler.raise(levelFor(r.positions))
}

// Next returns the next row's cells in the order asked for, or io.EOF. They are valid until the next call.
func (r *Reader) Next() ([][]byte, error) {
	for r.current != nil {
		p := r.current
		err := p.next(&r.sampler)
		if err == nil {
			p.count++
			return p.spread(p.cells, r.cells), nil
		} else if !errors.Is(err, io.EOF) {
			return nil, r.inFile(p.file.index, err)
		}
		p.finish()
		r.end()
		if err := r.advance(p.file.index + 1); err != nil {
			return nil, err
		}
	}
	return nil, io.EOF
}

// Line is the number of the line or row that Next last returned. The numbers go on from one file to the next.
func (r *Reader) Line() int {
	if r.current == nil {
		return r.lines
	}
	return r.lines + r.current.line
}

// Place names a Line for a message, with its file if the log may have several.
func (r *Reader) Place(line int) string {
	p := r.partAt(line)
	return r.inFile(p.file.index, fmt.Errorf("%s %d", p.unit, line-p.layout.offset)).Error()
}

// FileAt numbers the file that has a Line.
func (r *Reader) FileAt(line int) int { return r.partAt(line).file.index }

// DialectAt is the dialect of the file that has a Line.
func (r *Reader) DialectAt(line int) Dialect { return r.partAt(line).Dialect }

func (r *Reader) partAt(line int) *part {
	if last := r.begun[len(r.begun)-1]; line > last.layout.offset {
		return last
	}
	return r.begun[max(0, sort.Search(len(r.begun), func(i int) bool { return r.begun[i].layout.offset >= line })-1)]
}

// foreign matches a run of accents and signs such as other code pages give when read as Windows-1252.
var foreign = regexp.MustCompile(`[^\x00-\x7f]{3}`)

// Notes says what was left out, or may have garbled the names taken from the file, once every row has been read.
func (r *Reader) Notes(names []string) []string {
	const mostFooters = 3
	notes, footers := slices.Clone(r.opts.Files.notes), 0
	var empty []string
	for i, p := range r.parts {
		// Writers of text leave empty files, but Parquet with no rows still has its schema.
		if path := r.opts.Files.list[i].path; p == nil && strings.HasSuffix(path, ".parquet") {
			empty = append(empty, path)
		}
	}
	if empty != nil {
		notes = append(notes, fmt.Sprintf("These files are empty, as after a failed write, so rows may be lacking: %s.", listPaths(empty)))
	}
	if i := slices.IndexFunc(r.begun, func(p *part) bool { return p.guessed }); i >= 0 && slices.ContainsFunc(names, foreign.MatchString) {
		notes = append(notes, r.about(r.begun[i], "The file is not UTF-8 and was read as Windows-1252. If names look wrong, give --encoding."))
	}
	for _, p := range r.begun {
		if p.footer != "" {
			if footers++; footers <= mostFooters {
				notes = append(notes, r.about(p, p.footer))
			}
		}
	}
	if footers > mostFooters {
		notes = append(notes, fmt.Sprintf("The ends of %d files in all were left out in that way.", footers))
	}
	return notes
}

func (r *Reader) about(p *part, note string) string {
	return r.inFile(p.file.index, errors.New(note)).Error()
}

// Close closes the files that it opened, and removes temporary ones. It leaves the input open.
func (r *Reader) Close() {
	for _, p := range r.parts {
		if p != nil {
			p.close()
		}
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
