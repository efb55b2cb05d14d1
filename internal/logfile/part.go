package logfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/bestbasis/bestbasis/internal/textfile"
)

var errEmpty = errors.New("the file is empty")

// source is one format.
type source interface {
	// next fills cells with the wanted columns of a row and returns its number, or io.EOF.
	next(cells [][]byte) (int, error)
}

// part is one file of a log.
type part struct {
	rows
	file file
	Dialect
	// columns are those asked for that the file itself holds. own has the place among them of each column asked for,
	// or -1 if the path gives it in fixed.
	columns []Column
	own     []int
	fixed   [][]byte
	// fields are all the names that were found on opening.
	fields  []string
	unit    string
	text    *textfile.Reader
	spooled bool
	closers []func() error

	// What is known once the file has been read.
	guessed, parquet bool
	footer           string
	count            int
}

// openPart opens a file, or the stream if it has no path. A column that both the file and its path hold is the file's.
func openPart(f file, stream io.Reader, asked []Column, opts Options) (*part, error) {
	p, err := openWith(f, f.keys, stream, asked, opts)
	if err != nil {
		return nil, err
	}
	keys := slices.DeleteFunc(slices.Clone(f.keys), func(key pathColumn) bool { return slices.ContainsFunc(p.fields, key.named) })
	if len(keys) == len(f.keys) {
		return p, nil
	}
	p.close()
	return openWith(f, keys, stream, asked, opts)
}

func openWith(f file, keys []pathColumn, stream io.Reader, asked []Column, opts Options) (*part, error) {
	p := &part{file: f, unit: "line", fixed: make([][]byte, len(asked))}
	places := make([]int, len(asked))
	for i, column := range asked {
		if places[i] = slices.IndexFunc(keys, func(key pathColumn) bool { return key.named(column.Name) }); places[i] >= 0 {
			p.own, p.fixed[i] = append(p.own, -1), []byte(keys[places[i]].value)
		} else {
			p.own, p.columns = append(p.own, len(p.columns)), append(p.columns, column)
		}
	}
	p.cells, p.neverBlank = make([][]byte, len(p.columns)), !allBlank(p.fixed)
	if f.path != "" {
		opened, err := os.Open(f.path)
		if err != nil {
			return nil, err
		}
		stream, p.closers = opened, append(p.closers, opened.Close)
	}
	if err := p.open(stream, opts); err != nil {
		p.close()
		return nil, f.withKeys(err)
	}
	for i, at := range p.own {
		if at >= 0 {
			places[i] = len(keys) + p.layout.positions[at]
		}
	}
	p.layout.file, p.layout.keys, p.layout.asked = f.index, keys, places
	return p, nil
}

func (p *part) open(input io.Reader, opts Options) error {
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
			return p.openWhole(stream, file, opts.Progress, p.openParquet)
		case starts("PK\x03\x04"):
			return p.openWhole(stream, file, opts.Progress, func(whole *io.SectionReader, progress func(int64)) error {
				return p.openWorkbook(whole, opts.Sheet, progress)
			})
		case starts("PARE\x15"), starts("PARE") && bytes.IndexByte(head, 0) >= 0:
			return errors.New("this Parquet file is encrypted; save it without encryption")
		case starts("ARROW1\x00"), starts("Obj\x01"), starts("ORC") && slices.ContainsFunc(head[3:], func(b byte) bool { return b < '\t' }):
			return errors.New("this is an Arrow, Avro or ORC file; save the table as Parquet or CSV")
		case starts("\xd0\xcf\x11\xe0"):
			return errors.New("this is an .xls or password-protected workbook; save it as plain .xlsx or CSV")
		case starts("\x28\xb5\x2f\xfd"), starts("\xfd7zXZ"), starts("7z\xbc\xaf"), starts("BZh") && bytes.HasSuffix(head, []byte("1AY&SY")):
			return errors.New("only gzip compression is read; decompress the file, or pipe it in and give - as the log")
		default:
			return p.openText(stream, opts)
		}
	}
	return errors.New("the file is compressed several times over; decompress it first")
}

// openWhole opens a format that is read from its end. Where the input is no file, it makes one.
func (p *part) openWhole(stream io.Reader, file *io.SectionReader, progress func(int64), open func(*io.SectionReader, func(int64)) error) (err error) {
	if file == nil || progress == nil {
		progress = func(int64) {}
	}
	if file == nil {
		if file, err = p.spool(stream); err != nil {
			return err
		}
	}
	return guarded(func() error { return open(file, progress) })
}

func (p *part) openText(stream io.Reader, opts Options) error {
	var declared encoding.Encoding
	if opts.Encoding != "" {
		var err error
		if declared, err = htmlindex.Get(opts.Encoding); err != nil {
			return fmt.Errorf("--encoding: %q is not known; try a name such as windows-1251, shift_jis or macintosh", opts.Encoding)
		}
	}
	p.text = textfile.NewReader(stream, declared)
	w := &window{r: p.text, line: 1}
	if err := w.fill(); err != nil {
		return err
	}
	if len(bytes.TrimSpace(w.data)) == 0 && w.atEOF {
		return errEmpty
	}
	if opts.Separator == "" && looksLikeJSON(w.data) {
		return p.openJSON(w)
	}
	return p.openDelimited(w, opts.Separator)
}

// spread puts the file's own cells among those of its path.
func (p *part) spread(own, all [][]byte) [][]byte {
	if len(own) == len(all) {
		return own
	}
	for i, at := range p.own {
		if all[i] = p.fixed[i]; at >= 0 {
			all[i] = own[at]
		}
	}
	return all
}

// finish keeps what the notes need, and lets go of the file unless the sample needs it and it cannot be opened again.
func (p *part) finish() {
	p.guessed = p.text != nil && p.text.Guessed()
	if d, ok := p.source.(*delimited); ok && d.short != nil {
		p.footer = fmt.Sprintf("The end of the file was left out as a footer or a cut-off row (rows: %d): %v.", d.shortRows, d.short)
	}
	if _, p.parquet = p.source.(*parquetRows); !p.parquet || p.file.path != "" && !p.spooled {
		p.close()
	}
}

func (p *part) close() {
	for _, release := range p.closers {
		_ = release()
	}
	p.source, p.text, p.closers = nil, nil, nil
}

// rows takes from a source the rows that are neither blank nor a repeat of the header, and samples them.
type rows struct {
	source source
	header []string
	layout *layout
	// neverBlank says that the path fills a cell of every row.
	neverBlank bool
	cells      [][]byte
	// A row's position is its line, or in JSON, where one line may hold the whole log, its number.
	line, position int
}

// wholeSource is a format that has every cell at hand.
type wholeSource interface {
	// whole gives every cell of the row that next has just put in cells.
	whole(cells [][]byte) [][]byte
}

func (r *rows) next(s *sampler) error {
	for {
		line, err := r.source.next(r.cells)
		if err != nil {
			return err
		}
		if r.skips(r.cells) {
			continue
		}
		if r.line, r.position = line, line; r.header == nil {
			j, isJSON := r.source.(*jsonRecords)
			if !isJSON {
				return nil // Parquet is sampled at the end.
			}
			r.position = j.records
		}
		if s.wants(r.layout, r.position) {
			s.add(r.position, line, r.layout, r.source.(wholeSource).whole(r.cells))
		}
		return nil
	}
}

func (r *rows) skips(cells [][]byte) bool {
	return !r.neverBlank && allBlank(cells) || r.isHeader(cells)
}

// isHeader recognises the header again, as in files that were joined end to end.
func (r *rows) isHeader(cells [][]byte) bool {
	for i := len(r.header) - 1; i >= 0; i-- {
		if len(cells[i]) < len(r.header[i]) || Trim(string(cells[i])) != r.header[i] {
			return false
		}
	}
	return len(r.header) > 0
}
