package logfile

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
)

const (
	// windowBytes is also how far the header, or the keys of JSON records, are looked for.
	windowBytes  = 512 << 10
	mostRowBytes = 16 << 20
)

// window is the part of a text that has been read and not yet parsed.
type window struct {
	r      io.Reader // Nil if the window is on one chunk of the text.
	buffer []byte
	data   []byte
	atEOF  bool
	line   int // The line on which data starts.
}

// fill reads on, keeping data.
func (w *window) fill() error {
	if len(w.data) >= mostRowBytes {
		return fmt.Errorf("line %d starts a row of over %d MB; is a quote or bracket left open?", w.line, mostRowBytes>>20)
	}
	if w.r == nil {
		return errChunkEnds
	}
	if len(w.data) == len(w.buffer) {
		w.buffer = make([]byte, max(windowBytes, 2*len(w.buffer)))
	}
	size := copy(w.buffer, w.data)
	// io.ReadFull would make the end of the text look like that of a cut-off gzip stream.
	for size < len(w.buffer) && !w.atEOF {
		n, err := w.r.Read(w.buffer[size:])
		size += n
		if w.atEOF = errors.Is(err, io.EOF); err != nil && !w.atEOF {
			return explainRead(err)
		}
	}
	w.data = w.buffer[:size]
	return nil
}

// skip drops n bytes of data.
func (w *window) skip(n int) {
	w.line += bytes.Count(w.data[:n], []byte("\n"))
	w.data = w.data[n:]
}

// sample is a window on what has been read, to be parsed ahead without using it up.
func (w *window) sample() *window {
	return &window{data: w.data, atEOF: true, line: w.line}
}

func explainRead(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, gzip.ErrChecksum) || errors.Is(err, gzip.ErrHeader) {
		return fmt.Errorf("the compressed file is cut off or damaged: %w", err)
	}
	return err
}

type countingReader struct {
	io.Reader
	total  int64
	report func(int64)
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	if c.total += int64(n); c.report != nil {
		c.report(c.total)
	}
	return n, err
}

// wholeFile gives random access to an input that is a regular file, and nil for any other.
func wholeFile(input io.Reader) *io.SectionReader {
	if file, ok := input.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return io.NewSectionReader(file, 0, info.Size())
		}
	}
	return nil
}

// spool copies a stream to a temporary file.
func (p *part) spool(stream io.Reader) (*io.SectionReader, error) {
	file, err := os.CreateTemp("", "bestbasis-log-")
	if err != nil {
		return nil, err
	}
	p.spooled = true
	p.closers = append(p.closers, file.Close, func() error { return os.Remove(file.Name()) })
	size, err := io.Copy(file, stream)
	return io.NewSectionReader(file, 0, size), explainRead(err)
}
