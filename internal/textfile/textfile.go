// Package textfile reads text however it was saved, as UTF-8 with LF line ends.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// ErrBinary reports a NUL character, which no text file holds.
var ErrBinary = errors.New("not a text file: it holds a NUL character")

const sniffBytes = 512

var utf8Mark = []byte("\ufeff")

// Decode converts a whole file. See Reader.
func Decode(data []byte) ([]byte, error) {
	return io.ReadAll(NewReader(bytes.NewReader(data), nil))
}

// Reader converts a stream. It drops a byte-order mark, recognises UTF-16 with or without one, reads bytes that are
// not UTF-8 as Windows-1252, and turns CRLF and CR into LF.
type Reader struct {
	io.Reader
	cleaner cleaner
}

// NewReader starts to read r. An encoding that is not nil applies unless the text is marked as Unicode.
func NewReader(r io.Reader, declared encoding.Encoding) *Reader {
	buffered := bufio.NewReaderSize(r, 64<<10)
	head, err := buffered.Peek(sniffBytes)
	r = buffered
	if err != nil && !errors.Is(err, io.EOF) {
		return &Reader{Reader: failedReader{err}}
	}
	if bytes.HasPrefix(head, utf8Mark) {
		_, _ = buffered.Discard(len(utf8Mark))
	} else if wide := wideEncoding(head); wide != nil {
		r = transform.NewReader(r, wide.NewDecoder())
	} else if declared != nil {
		r = transform.NewReader(r, declared.NewDecoder())
	}
	reader := &Reader{}
	reader.Reader = &untilUnclean{r, &reader.cleaner}
	return reader
}

// Guessed reports whether anything so far was read as Windows-1252, which is wrong for other code pages.
func (r *Reader) Guessed() bool { return r.cleaner.guessed }

// untilUnclean passes text on as it is, and brings in the cleaner only from the first read that needs it.
type untilUnclean struct {
	rest    io.Reader
	cleaner *cleaner // Nil once rest goes through it.
}

func (u *untilUnclean) Read(p []byte) (int, error) {
	n, err := u.rest.Read(p)
	if u.cleaner == nil || bytes.IndexByte(p[:n], 0) < 0 && bytes.IndexByte(p[:n], '\r') < 0 && utf8.Valid(p[:n]) {
		return n, err
	}
	if err != nil {
		u.rest = failedReader{err}
	}
	u.rest, u.cleaner = transform.NewReader(io.MultiReader(bytes.NewReader(bytes.Clone(p[:n])), u.rest), u.cleaner), nil
	return u.rest.Read(p)
}

type failedReader struct{ err error }

func (f failedReader) Read([]byte) (int, error) { return 0, f.err }

// wideEncoding recognises UTF-16 and UTF-32. Without a mark, the zero halves of ASCII characters give UTF-16 away.
func wideEncoding(head []byte) encoding.Encoding {
	for _, mark := range []string{"\xff\xfe\x00\x00", "\x00\x00\xfe\xff"} {
		if bytes.HasPrefix(head, []byte(mark)) {
			return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
		}
	}
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	mostly := func(side int) bool { return zeros[side] > len(head)/16 && zeros[side] > 4*zeros[1-side] }
	switch {
	case bytes.HasPrefix(head, []byte("\xff\xfe")), mostly(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(head, []byte("\xfe\xff")), mostly(0):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// cleaner repairs bytes that are not UTF-8, and line ends. It decides byte by byte, because a stream may show its
// first accent only after millions of lines.
type cleaner struct {
	transform.NopResetter
	afterCR bool
	guessed bool
}

func (c *cleaner) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	if bytes.IndexByte(src, 0) >= 0 {
		return 0, 0, ErrBinary
	}
	valid := validPrefix(src)
	for read < len(src) {
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		afterCR := c.afterCR
		c.afterCR = src[read] == '\r'
		switch {
		case c.afterCR:
			dst[written] = '\n'
			written, read = written+1, read+1
		case afterCR && src[read] == '\n':
			read++
		case read < valid:
			run := src[read:valid]
			if i := bytes.IndexByte(run, '\r'); i >= 0 {
				run = run[:i]
			}
			n := copy(dst[written:], run)
			for n < len(run) && !utf8.RuneStart(run[n]) {
				n--
			}
			written, read = written+n, read+n
		case !atEOF && !utf8.FullRune(src[read:]):
			return written, read, transform.ErrShortSrc
		default:
			r, size := utf8.DecodeRune(src[read:])
			if r == utf8.RuneError && size == 1 {
				r, c.guessed = windows1252(src[read]), true
			}
			written, read = written+utf8.EncodeRune(dst[written:], r), read+size
		}
	}
	return written, read, nil
}

// validPrefix is the length of a prefix known to be UTF-8: nearly all of src, or none of it.
func validPrefix(src []byte) int {
	for n := len(src); n > 0 && n > len(src)-utf8.UTFMax; n-- {
		if utf8.Valid(src[:n]) {
			return n
		}
	}
	return 0
}

// windows1252 keeps the five unassigned bytes apart, so that different names stay different.
func windows1252(b byte) rune {
	if r := charmap.Windows1252.DecodeByte(b); r != utf8.RuneError {
		return r
	}
	return rune(b)
}
