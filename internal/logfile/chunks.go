package logfile

import (
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"sync"
)

// Delimited text is cut into chunks at line ends, and each is parsed on the guess that a row starts it. The chunk
// before shows whether that was so. If it was not, the chunk is parsed again, so a wrong guess costs only time.

// chunkBytes is a variable so that tests can cut small files.
var chunkBytes = 512 << 10

var (
	errChunkEnds = errors.New("the chunk ends")
	chunkBuffers = sync.Pool{New: func() any { return new([]byte) }}
)

// chunk is a stretch of text, and what came of parsing it.
type chunk struct {
	buffer *[]byte
	window window

	block *Block
	after *delimited
	line  int // Of the last row, or 0.
	err   error
}

func (s *scan) readChunks(p *part, d *delimited, emit func(*Block) error) error {
	clean, rowsOf := delimited{splitter: splitter{separator: d.separator}, positions: d.positions, width: d.width, needed: d.needed}, p.rows
	parse := func(c *chunk, from delimited, w window) {
		from.window, from.cells, from.unescaped = &w, nil, nil
		r := rowsOf
		r.source, r.cells = &from, make([][]byte, len(r.cells))
		c.block = s.newBlock(p, w.line)
		c.err = c.block.fill(&r, s.measure, math.MaxInt)
		c.after, c.line = &from, r.line
	}
	jobs := func(yield func(job[*chunk]) bool) {
		err := cut(d.window, func(c *chunk) bool {
			return yield(func(emit func(*chunk) error) error {
				parse(c, clean, c.window)
				return emit(c)
			})
		})
		if err != nil {
			yield(func(func(*chunk) error) error { return err })
		}
	}
	before := clean
	before.window = &window{}
	err := inOrder(s.ctx, 2*cores(), 1, jobs, func(c *chunk) error {
		defer chunkBuffers.Put(c.buffer)
		if len(before.data) > 0 || before.short != nil {
			blocks.Put(c.block)
			parse(c, before, window{data: append(before.data, c.window.data...), line: before.line, atEOF: c.window.atEOF})
		}
		before, p.line = *c.after, max(p.line, c.line)
		before.data = bytes.Clone(before.data)
		if err := emit(c.block); err != nil || errors.Is(c.err, errChunkEnds) || errors.Is(c.err, io.EOF) {
			return err
		}
		return c.err
	})
	d.short, d.shortRows, p.position = before.short, before.shortRows, p.line
	return err
}

// cut yields the rest of a text in chunks.
func cut(w *window, yield func(*chunk) bool) error {
	text, rest, line := io.Reader(bytes.NewReader(w.data)), []byte(nil), w.line
	if !w.atEOF {
		text = io.MultiReader(text, w.r)
	}
	for {
		buffer := chunkBuffers.Get().(*[]byte)
		*buffer = slices.Grow((*buffer)[:0], chunkBytes)[:chunkBytes]
		c := &chunk{buffer: buffer, window: window{r: text, buffer: *buffer, data: rest, line: line}}
		if err := c.window.fill(); err != nil {
			return err
		}
		data, atEOF := c.window.data, c.window.atEOF
		end := len(data)
		if !atEOF {
			end = likelyRowEnd(data)
		}
		c.window.r, c.window.data = nil, data[:end]
		rest, line = append(rest[:0], data[end:]...), line+bytes.Count(data[:end], []byte("\n"))
		if !yield(c) || atEOF {
			return nil
		}
	}
}

// likelyRowEnd prefers one of the last line ends that has an even number of quotes before it.
func likelyRowEnd(data []byte) int {
	const mostLinesBack = 1000
	last := bytes.LastIndexByte(data, '\n') + 1
	quotes := bytes.Count(data[:last], []byte(`"`))
	for end, back := last, 0; end > 0 && back < mostLinesBack; back++ {
		if quotes%2 == 0 {
			return end
		}
		start := bytes.LastIndexByte(data[:end-1], '\n') + 1
		quotes, end = quotes-bytes.Count(data[start:end], []byte(`"`)), start
	}
	if last == 0 {
		return len(data)
	}
	return last
}
