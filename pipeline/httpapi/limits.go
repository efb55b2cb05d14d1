package httpapi

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bestbasis/bestbasis/internal/strict"
)

// receiptBytes is about what a message costs on top of its text, if it is rejected: its reason, kept and then encoded.
const receiptBytes = 256

var errCrowded = refuse(http.StatusTooManyRequests, "too many large bodies are in progress; send this one again")

type limits struct {
	// The most bytes in one body, once decompressed, and in all the bodies being served.
	specBody, observationsBody, smallBody, allBodies int64
	// patience is how long a client may stall. Each bytesPerSecond that it sends earns it a second more in all.
	patience       time.Duration
	bytesPerSecond int64
	startupHold    time.Duration
}

var defaultLimits = limits{
	specBody: strict.MaxBytes, observationsBody: 64 << 20, smallBody: 64 << 10, allBodies: 512 << 20,
	patience: 15 * time.Second, bytesPerSecond: 16 << 10, startupHold: 5 * time.Second,
}

// pacedBody cuts off a client that sends too slowly, and charges what it reads to the memory for all bodies.
// Charging as bytes arrive means that a slow client holds only what it has sent.
type pacedBody struct {
	source   io.Reader
	control  *http.ResponseController
	limits   limits
	buffered *atomic.Int64
	began    time.Time
	read     int64
	ended    bool
}

func (a *httpAPI) pace(w http.ResponseWriter, r *http.Request) *pacedBody {
	return &pacedBody{
		source: r.Body, control: http.NewResponseController(w), limits: a.limits, buffered: &a.buffered,
		began: time.Now(), ended: r.Body == http.NoBody,
	}
}

func (b *pacedBody) Read(p []byte) (int, error) {
	if b.ended {
		// A deadline set now would cancel the call when it passed.
		return 0, io.EOF
	}
	earned := time.Duration(b.read/b.limits.bytesPerSecond) * time.Second
	_ = b.control.SetReadDeadline(time.Now().Add(b.limits.patience + min(0, earned-time.Since(b.began))))
	n, err := b.source.Read(p)
	b.read += int64(n)
	if b.buffered.Add(int64(n)) > b.limits.allBodies {
		return n, errCrowded
	}
	if b.ended = errors.Is(err, io.EOF); b.ended {
		_ = b.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

// Close gives the memory back.
func (b *pacedBody) Close() error {
	b.buffered.Add(-b.read)
	b.read = 0
	return nil
}

// withRoomForReceipt charges a batch for its messages as well as its bytes, since a million tiny bad ones make a huge receipt.
// The charge leaves room for the largest batch to pass alone, with small ones beside it.
func (a *httpAPI) withRoomForReceipt(body []byte, use func() error) error {
	separators := max(bytes.Count(body, []byte(",")), bytes.Count(body, []byte("\n"))+bytes.Count(body, []byte("\r")))
	charge := min(int64(separators)*receiptBytes, a.limits.allBodies/2)
	defer a.buffered.Add(-charge)
	if a.buffered.Add(charge) > a.limits.allBodies {
		return errCrowded
	}
	return use()
}

// withBody reads a body of at most limit bytes, and counts it as buffered until use returns.
func (a *httpAPI) withBody(w http.ResponseWriter, r *http.Request, limit int64, use func(body []byte) error) error {
	tooLarge := func() error {
		return refuse(http.StatusRequestEntityTooLarge, "the body is larger than %s, the limit for this route", size(limit))
	}
	if r.ContentLength > limit {
		return tooLarge()
	}
	if strings.HasPrefix(r.Header.Get("Content-Type"), "multipart/") {
		return refuse(http.StatusUnsupportedMediaType, "send the file itself as the body, not a form; with curl, use --data-binary @FILE")
	}
	paced := a.pace(w, r)
	defer paced.Close()
	paced.source = http.MaxBytesReader(w, r.Body, limit)

	var err error
	switch encoding := strings.ToLower(r.Header.Get("Content-Encoding")); encoding {
	case "", "identity":
	case "gzip":
		paced.source, err = gzip.NewReader(paced.source)
	default:
		return refuse(http.StatusUnsupportedMediaType, "Content-Encoding %.40q is not supported; use gzip or none", encoding)
	}
	var body [][]byte
	if err == nil {
		body, err = readPieces(io.LimitReader(paced, limit+1), r.ContentLength)
	}
	switch {
	case paced.read > limit, errors.As(err, new(*http.MaxBytesError)):
		return tooLarge()
	case errors.Is(err, errCrowded):
		return err
	case errors.Is(err, os.ErrDeadlineExceeded):
		return refuse(http.StatusRequestTimeout, "the body came too slowly")
	case err != nil:
		return refuse(http.StatusBadRequest, "the body could not be read: %v", err)
	}
	if len(body) == 1 {
		return use(body[0])
	}
	return use(bytes.Join(body, nil))
}

// readPieces reads to the end without regrowing a buffer, so that a body that is refused costs no more than its limit.
// The expected length is trusted only as far as one piece.
func readPieces(r io.Reader, expected int64) (pieces [][]byte, err error) {
	const pieceBytes = 256 << 10
	for next := min(max(expected+1, 512), pieceBytes); err == nil; next = min(4*next, pieceBytes) {
		piece := make([]byte, 0, next)
		for n := 0; err == nil && len(piece) < cap(piece); piece = piece[:len(piece)+n] {
			n, err = r.Read(piece[len(piece):cap(piece)])
		}
		pieces = append(pieces, piece)
	}
	if errors.Is(err, io.EOF) {
		return pieces, nil
	}
	return nil, err
}

func size(bytes int64) string {
	if bytes >= 1<<20 {
		return fmt.Sprintf("%d MiB", bytes>>20)
	}
	return fmt.Sprintf("%d KiB", bytes>>10)
}

// pacedWriter cuts off a client that stops reading, however long the reply, and notes the status code.
type pacedWriter struct {
	http.ResponseWriter
	patience time.Duration
	code     int
}

func (w *pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *pacedWriter) extend() {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(2 * w.patience))
}

func (w *pacedWriter) WriteHeader(code int) {
	w.code = code
	w.extend()
	w.ResponseWriter.WriteHeader(code)
}

func (w *pacedWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		w.extend()
		var n int
		n, err = w.ResponseWriter.Write(p[written:min(len(p), written+256<<10)])
		written += n
	}
	return written, err
}
