package httpapi

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// role is what a caller has shown. Each may do all that those before it may.
type role int

const (
	anyone role = iota
	feeder
	// viewer is a browser that has signed in. It can only read, so its cookie is no use to another site's forms.
	viewer
	operator
)

const (
	sessionCookie = "bestbasis_session"
	sessionLength = 12 * time.Hour
)

func (a *httpAPI) admit(r *http.Request, route route) error {
	if err := a.crossOrigin.Check(r); err != nil {
		return refuse(http.StatusForbidden, "a page on another site may not call this service")
	}
	if route.needs == anyone {
		return nil
	}
	switch caller := a.roleOf(r); {
	case caller >= route.needs && (caller != viewer || r.Method == http.MethodGet || r.Method == http.MethodHead):
		return a.checkHost(r)
	case caller == feeder:
		return refuse(http.StatusForbidden, "this needs the operator's token, not the feeder's")
	case r.Header.Get("Authorization") != "":
		return refuse(http.StatusUnauthorized, "the token is wrong")
	}
	return refuse(http.StatusUnauthorized, "this needs a token, in the header Authorization: Bearer TOKEN")
}

func (a *httpAPI) roleOf(r *http.Request) role {
	if a.Token == "" && a.FeedToken == "" {
		return operator
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		switch token = strings.TrimSpace(token); {
		case sameSecret(token, a.Token):
			return operator
		case sameSecret(token, a.FeedToken):
			return feeder
		}
		return anyone
	}
	if a.Token != "" && slices.ContainsFunc(r.CookiesNamed(sessionCookie), a.validSession) {
		return viewer
	}
	return anyone
}

// sameSecret takes a time that depends on neither the secret's content nor its length.
func sameSecret(given, secret string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1 && secret != ""
}

// checkHost stops DNS rebinding, in which another site points its own name at this address and so becomes same-origin.
// With a token there is nothing to gain that way.
func (a *httpAPI) checkHost(r *http.Request) error {
	if a.Token != "" {
		return nil
	}
	host := strings.TrimSuffix(strings.ToLower((&url.URL{Host: r.Host}).Hostname()), ".")
	_, notAddress := netip.ParseAddr(host)
	if notAddress == nil || host == "" || host == "localhost" || strings.HasSuffix(host, ".localhost") ||
		slices.ContainsFunc(a.AllowedHosts, func(allowed string) bool {
			return strings.EqualFold((&url.URL{Host: allowed}).Hostname(), host)
		}) {
		return nil
	}
	return refuse(http.StatusForbidden, "with no token this service does not answer to the name %.100q; set a token, or add it to --allowed-hosts", host)
}

// session is an expiry time signed with the token. So every instance accepts it, and changing the token ends it.
func (a *httpAPI) session(expiry int64) string {
	text := strconv.FormatInt(expiry, 10)
	mac := hmac.New(sha256.New, []byte(a.Token))
	mac.Write([]byte("dashboard session until " + text))
	return text + "." + hex.EncodeToString(mac.Sum(nil))
}

func (a *httpAPI) validSession(cookie *http.Cookie) bool {
	text, _, _ := strings.Cut(cookie.Value, ".")
	expiry, err := strconv.ParseInt(text, 10, 64)
	return err == nil && time.Now().Unix() < expiry && sameSecret(cookie.Value, a.session(expiry))
}

func setSession(w http.ResponseWriter, r *http.Request, value string, maxAge int) {
	http.SetCookie(w, &http.Cookie{
		Name: sessionCookie, Value: value, Path: "/", MaxAge: maxAge, HttpOnly: true, SameSite: http.SameSiteLaxMode,
		Secure: r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https",
	})
}

func (a *httpAPI) signIn(w http.ResponseWriter, r *http.Request) error {
	r.Body = http.MaxBytesReader(w, r.Body, a.limits.smallBody)
	if !sameSecret(strings.TrimSpace(r.PostFormValue("token")), a.Token) {
		a.Logger.Warn("a sign-in failed", "from", r.RemoteAddr)
		return refuse(http.StatusUnauthorized, "That is not the operator's token.")
	}
	setSession(w, r, a.session(time.Now().Add(sessionLength).Unix()), int(sessionLength.Seconds()))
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
