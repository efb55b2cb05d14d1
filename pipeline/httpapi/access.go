package httpapi

import (
	"context"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/bestbasis/bestbasis/pipeline"
)

// rights is a set of things that a caller may do. A route needs one of them, or none.
type rights int

const anyone rights = 0

const (
	readDocuments rights = 1 << iota
	// readRequests shows the places that are left, from which the next assignment might be guessed.
	readRequests
	readUnits
	readResults
	readMetrics
	feed
	manage
	// backUp gives away the signing key.
	backUp

	readAll = readDocuments | readRequests | readUnits | readResults | readMetrics
)

var roles = map[string]rights{
	"operator": readAll | feed | manage | backUp,
	"monitor":  readAll,
	"feeder":   readDocuments | readRequests | feed,
	"site":     readDocuments | readUnits | feed,
}

const anonymous = "anonymous"

// caller is who has made a call. The zero value is a stranger.
type caller struct {
	pipeline.Caller
	role   string
	rights rights
	// signedIn marks a browser. It can only read, so its cookie is no use to another site's forms.
	signedIn bool
}

// newCaller takes away the rights that the service cannot confine to the caller's limits.
func newCaller(role string, who pipeline.Caller) caller {
	c := caller{Caller: who, role: role, rights: roles[role]}
	if len(who.Experiments) > 0 {
		c.rights &^= readMetrics | backUp
	}
	if len(who.Strata) > 0 {
		c.rights &= roles["site"]
	}
	return c
}

func (c caller) may(needs rights) bool { return c.rights&needs == needs }

type callerKey struct{}

func callerOf(r *http.Request) caller {
	c, _ := r.Context().Value(callerKey{}).(caller)
	return c
}

// because is the context for a call that its caller gave a reason for.
func because(r *http.Request, reason string) context.Context {
	who := callerOf(r).Caller
	who.Reason = reason
	return pipeline.WithCaller(r.Context(), who)
}

// admit returns the request with its caller, even if that is refused.
func (a *httpAPI) admit(r *http.Request, route route) (*http.Request, error) {
	who, err := a.identify(r)
	r = r.WithContext(pipeline.WithCaller(context.WithValue(r.Context(), callerKey{}, who), who.Caller))
	switch {
	case a.crossOrigin.Check(r) != nil:
		return r, refuse(http.StatusForbidden, "a page on another site may not call this service")
	case route.needs == anyone:
		return r, nil
	case err != nil:
		return r, err
	case who.may(route.needs):
		return r, a.checkHost(r)
	case who.role == "" && r.Header.Get("Authorization") != "":
		return r, refuse(http.StatusUnauthorized, "the token is wrong")
	case who.role == "" || who.signedIn && route.needs&readAll == 0:
		return r, refuse(http.StatusUnauthorized, "this needs a token, in the header Authorization: Bearer TOKEN")
	case roles[who.role]&route.needs != 0:
		return r, refuse(http.StatusForbidden, "the token of %q is limited to some experiments or strata, and this call is about more", who.Name)
	}
	return r, refuse(http.StatusForbidden, "this needs the operator's token, not the %s's", who.role)
}

func (a *httpAPI) identify(r *http.Request) (caller, error) {
	if len(a.fixedTokens) == 0 && a.Tokens == nil {
		return newCaller("operator", pipeline.Caller{Name: anonymous}), nil
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return a.lookUp(byToken(strings.TrimSpace(token)))
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return caller{}, nil
	}
	return a.lookUp(bySession(r.CookiesNamed(sessionCookie)))
}

// finder picks a caller from some tokens.
type finder func(map[digest]caller) (caller, bool)

func byToken(token string) finder {
	key := digestOf(token)
	return func(callers map[digest]caller) (caller, bool) {
		who, found := callers[key]
		return who, found
	}
}

func bySession(cookies []*http.Cookie) finder {
	// Each is tried against every token. A browser sends several only if a neighbouring host has set one.
	const mostCookies = 4
	return func(callers map[digest]caller) (caller, bool) {
		for _, cookie := range cookies[:min(len(cookies), mostCookies)] {
			for key, who := range callers {
				if who.may(readResults) && isSessionOf(key, cookie.Value) {
					who.rights, who.signedIn = who.rights&readAll, true
					return who, true
				}
			}
		}
		return caller{}, false
	}
}

func (a *httpAPI) lookUp(find finder) (caller, error) {
	named, fault := a.Tokens.current()
	if who, found := find(a.fixedTokens); found {
		return who, nil
	}
	who, found := find(named)
	if found && fault != nil {
		return caller{}, refuse(http.StatusServiceUnavailable, "the service cannot read its tokens file; its diagnostics have the cause")
	}
	return who, nil
}

func (c Config) fixedCallers() map[digest]caller {
	callers := map[digest]caller{}
	for _, fixed := range [][2]string{{"feeder", c.FeedToken}, {"operator", c.Token}} {
		if role, token := fixed[0], fixed[1]; token != "" {
			callers[digestOf(token)] = newCaller(role, pipeline.Caller{Name: role})
		}
	}
	return callers
}

// checkHost stops DNS rebinding, in which another site points its own name at this address and so becomes same-origin.
// With a token there is nothing to gain that way.
func (a *httpAPI) checkHost(r *http.Request) error {
	if a.Token != "" || a.Tokens != nil {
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
