package textfile

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEverySavingDecodesAlike(t *testing.T) {
	encodings := map[string]encoding.Encoding{
		"UTF-8":            unicode.UTF8,
		"UTF-8 with mark":  unicode.UTF8BOM,
		"UTF-16LE":         unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":         unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-16LE, marked": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE, marked": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-32BE, marked": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		"Windows-1252":     charmap.Windows1252,
	}
	// Long enough for characters and line ends to straddle every buffer.
	want := strings.Repeat("café €5,1\n\nx\n", 9001) + "é"
	for name, enc := range encodings {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			saved, err := enc.NewEncoder().String(strings.ReplaceAll(want, "\n", end))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := Decode([]byte(saved)); err != nil || string(got) != want {
				t.Errorf("%s with %q: got %.30q, %v", name, end, got, err)
			}
		}
	}
}

func TestBinaryIsRefused(t *testing.T) {
	if _, err := Decode([]byte("\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR")); !errors.Is(err, ErrBinary) {
		t.Errorf("got %v", err)
	}
}

func TestDeclaredEncodingReplacesTheGuess(t *testing.T) {
	for declared, want := range map[encoding.Encoding]string{nil: "äà", charmap.Windows1251: "да"} {
		r := NewReader(strings.NewReader("\xe4\xe0"), declared)
		if got, _ := io.ReadAll(r); string(got) != want || r.Guessed() != (declared == nil) {
			t.Errorf("got %q, guessed %v; want %q", got, r.Guessed(), want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a\r\nb\r", "\xff\xfea\x00", "caf\xe9 \xe2\x82", "\ufeffé\r\r\n"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		whole, err := Decode(data)
		if err != nil {
			return
		}
		if !utf8.Valid(whole) || bytes.ContainsAny(whole, "\r\x00") {
			t.Fatalf("%q is not clean", whole)
		}
		if slow, _ := io.ReadAll(NewReader(iotest.OneByteReader(bytes.NewReader(data)), nil)); !bytes.Equal(slow, whole) {
			t.Fatalf("byte by byte %q, at once %q", slow, whole)
		}
	})
}
