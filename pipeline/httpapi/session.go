package httpapi

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const (
	sessionCookie = "bestbasis_session"
	sessionLength = 12 * time.Hour
)

// newSession is an expiry time, and the token encrypted under its own digest. So every instance accepts it, it ends
// with the token, and a digest from the tokens file is not enough to make one.
func newSession(token string, expiry int64) string {
	until := strconv.FormatInt(expiry, 10)
	return until + "." + base64.RawURLEncoding.EncodeToString(sessionCipher(digestOf(token)).Seal(nil, nil, []byte(token), []byte(until)))
}

func isSessionOf(key digest, session string) bool {
	until, encoded, _ := strings.Cut(session, ".")
	expiry, _ := strconv.ParseInt(until, 10, 64)
	sealed, _ := base64.RawURLEncoding.DecodeString(encoded)
	token, err := sessionCipher(key).Open(nil, nil, sealed, []byte(until))
	return err == nil && time.Now().Unix() < expiry && digestOf(string(token)) == key
}

func sessionCipher(key digest) cipher.AEAD {
	// Neither fails with a key of 32 bytes.
	block, _ := aes.NewCipher(key[:])
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

func setSession(w http.ResponseWriter, r *http.Request, value string, maxAge int) {
	http.SetCookie(w, &http.Cookie{
		Name: sessionCookie, Value: value, Path: "/", MaxAge: maxAge, HttpOnly: true, SameSite: http.SameSiteLaxMode,
		Secure: r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https",
	})
}

func (a *httpAPI) signIn(w http.ResponseWriter, r *http.Request) error {
	r.Body = http.MaxBytesReader(w, r.Body, a.limits.smallBody)
	token := strings.TrimSpace(r.PostFormValue("token"))
	who, err := a.lookUp(byToken(token))
	if err != nil {
		return err
	}
	if !who.may(readResults) {
		a.Logger.Warn("a sign-in failed", "from", r.RemoteAddr)
		return refuse(http.StatusUnauthorized, "That is not the operator's token, nor that of a monitor of whole experiments.")
	}
	setSession(w, r, newSession(token, time.Now().Add(sessionLength).Unix()), int(sessionLength.Seconds()))
	// Only a name is taken from the form, so that it cannot lead to another site.
	next := "/"
	if name := r.PostFormValue("experiment"); name != "" {
		next = "/experiments/" + url.PathEscape(name)
	}
	w.Header().Set("Location", next)
	w.WriteHeader(http.StatusSeeOther)
	return nil
}

func (a *httpAPI) signOut(w http.ResponseWriter, r *http.Request) error {
	setSession(w, r, "", -1)
	return toDashboard(w, r)
}

func toDashboard(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Location", "/")
	w.WriteHeader(http.StatusSeeOther)
	return nil
}
