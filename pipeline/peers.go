package pipeline

import (
	"bytes"
	"context"
	"crypto/hmac"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
)

// PeerPath is where an instance's [Service.PeerHandler] must answer POST, below its advertised URL.
const PeerPath = "/internal/v1/call"

const (
	// peerHeader holds a call's expiry, its length and the MAC of its body, then the MAC of those three.
	// So a stranger is refused before the body is read.
	peerHeader = "Bestbasis-Call"
	// callLife limits how long an overheard call can be repeated, and allows for clocks that differ.
	callLife = 5 * time.Minute
	// peerReadWait bounds a query, whose owner may be paused for good.
	peerReadWait = 10 * time.Second
)

// signCall covers the format of the call's command, above 1. An older owner then refuses a command that it would
// otherwise write in its own format, without the words that it does not know.
func signCall(key control.Key, format byte, expires, length int64, bodyMAC string) string {
	claim := fmt.Sprintf("%d %d %s", expires, length, bodyMAC)
	purpose := "call"
	if format > 1 {
		purpose = fmt.Sprint("call in format ", format)
	}
	return claim + " " + hex.EncodeToString(key.Sign(purpose, []byte(claim)))
}

func signBody(key control.Key, body []byte) string {
	return hex.EncodeToString(key.Sign("call body", body))
}

func (s *Service) callPeer(ctx context.Context, owner string, c *call) engine.Answer {
	wait := peerReadWait
	if c.Command != nil || c.Query == engine.QueryExport {
		wait = writeWait + time.Second
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	format := byte(1)
	if c.Command != nil {
		format = c.Command.Format()
	}
	a, err := s.post(ctx, owner, format, control.Encode(c))
	if err != nil && format > 1 {
		err = fmt.Errorf("%w; if it runs an older build, finish the upgrade first", err)
	}
	if err != nil {
		return engine.Refuse(ErrUnavailable, "the owner of partition %d did not answer: %v", c.Partition, err)
	}
	return a
}

func (s *Service) post(ctx context.Context, owner string, format byte, body []byte) (a engine.Answer, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, owner+PeerPath, bytes.NewReader(body))
	if err != nil {
		return a, err
	}
	key := control.Key(s.layout.Load().Key)
	request.Header.Set(peerHeader, signCall(key, format, time.Now().Add(callLife).Unix(), int64(len(body)), signBody(key, body)))
	request.Header.Set("Content-Type", "application/cbor")
	response, err := s.peers.Do(request)
	if err != nil {
		return a, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		reason, _ := io.ReadAll(io.LimitReader(response.Body, 300))
		return a, fmt.Errorf("%s: %q", response.Status, bytes.TrimSpace(reason))
	}
	return a, json.NewDecoder(response.Body).Decode(&a)
}

// PeerHandler answers the other instances of the journal. It needs no token: it checks their signature.
func (s *Service) PeerHandler() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		layout := s.layout.Load()
		if layout == nil {
			http.Error(w, "this instance is starting", http.StatusServiceUnavailable)
			return
		}
		key, header := control.Key(layout.Key), r.Header.Get(peerHeader)
		var expires, length int64
		var bodyMAC string
		_, _ = fmt.Sscan(header, &expires, &length, &bodyMAC) // A header that cannot be read fails the comparison.
		signed := false
		for format := byte(1); format <= control.NewestFormat; format++ {
			signed = signed || hmac.Equal([]byte(header), []byte(signCall(key, format, expires, length, bodyMAC)))
		}
		if !signed || time.Now().Unix() > expires {
			http.Error(w, "only instances of the same journal, with clocks within five minutes, may call this route", http.StatusUnauthorized)
			return
		}
		a := engine.Refuse(ErrBusy, "too many writes are waiting to be applied; try again in a moment")
		if release, err := s.admit(int(length)); err == nil {
			defer release()
			body, err := io.ReadAll(io.LimitReader(r.Body, length))
			c := new(call)
			if err != nil || !hmac.Equal([]byte(bodyMAC), []byte(signBody(key, body))) || control.Decode(body, c) != nil {
				http.Error(w, "the body is not the one that was signed", http.StatusBadRequest)
				return
			}
			a, _ = s.serve(r.Context(), c)
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(a) // The caller sees a reply that is cut short.
	})
}
