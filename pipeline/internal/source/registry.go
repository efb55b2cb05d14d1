package source

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/sr"
	"golang.org/x/sync/singleflight"
)

const (
	registryTimeout = 10 * time.Second
	// newSchemaLag is how long a schema may take to reach every server of a registry.
	newSchemaLag = 10 * time.Second
	// schemaNotFound is the registry's own code. A bare 404 may come from a proxy.
	schemaNotFound = 40403
)

// unavailable is an error that says nothing about the record in hand.
type unavailable struct{ error }

// schemaID has a number or a GUID.
type schemaID struct {
	number int
	guid   string
}

func (id schemaID) String() string { return cmp.Or(id.guid, strconv.Itoa(id.number)) }

// schemaFile is a schema's text, under the name by which another refers to it.
type schemaFile struct{ name, text string }

// Registry fetches schemas from a Schema Registry, and keeps them. It is safe for concurrent use.
type Registry struct {
	client *sr.Client
	http   *http.Client
	calls  singleflight.Group

	mu    sync.Mutex
	known map[schemaID]entry
}

// entry has no schema if the registry has said, first and last at those times, that it has none.
type entry struct {
	schema      schema
	first, last time.Time
}

// NewRegistry does not contact it. Without a user, a secret is sent as a bearer token.
func NewRegistry(address, user, secret string, secure *tls.Config) (*Registry, error) {
	parsed, err := url.Parse(address)
	switch {
	case err != nil || parsed.Host == "" || parsed.Scheme != "http" && parsed.Scheme != "https":
		return nil, errors.New("url: must be like https://registry.example:8081")
	case parsed.User != nil:
		return nil, errors.New("url: must hold no credentials; give them as username and password")
	}
	r := &Registry{known: map[schemaID]entry{}, http: &http.Client{
		Timeout: registryTimeout, Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: secure, DisableKeepAlives: true},
	}}
	options := []sr.ClientOpt{sr.URLs(address), sr.HTTPClient(r.http), sr.UserAgent("bestbasis")}
	if user != "" {
		options = append(options, sr.BasicAuth(user, secret))
	} else if secret != "" {
		options = append(options, sr.BearerToken(secret))
	}
	r.client, err = sr.NewClient(options...)
	return r, err
}

// find gives the schema of a record that was written at a time.
func (r *Registry) find(ctx context.Context, id schemaID, written time.Time) (schema, error) {
	r.mu.Lock()
	e := r.known[id]
	r.mu.Unlock()
	young := func(e entry) bool { return e.last.Sub(e.first) < newSchemaLag && e.last.Sub(written) < newSchemaLag }
	if e.schema == nil && (young(e) || time.Since(e.last) > time.Second) {
		fetched, err, _ := r.calls.Do(id.String(), func() (any, error) { return r.fetch(ctx, id) })
		if refusal, ok := errors.AsType[*sr.ResponseError](err); ok {
			err = fmt.Errorf("it answered %d: %w", refusal.StatusCode, err)
		}
		if err != nil {
			return nil, unavailable{fmt.Errorf("the Schema Registry did not give the schema %s: %.300s", id, err.Error())}
		}
		e.schema, _ = fetched.(schema)
		e.last = time.Now()
		e.first = cmp.Or(e.first, e.last)
		r.mu.Lock()
		if len(r.known) == maxDecoders {
			clear(r.known)
		}
		r.known[id] = e
		r.mu.Unlock()
	}
	if e.schema != nil {
		return e.schema, nil
	}
	err := fmt.Errorf("the Schema Registry has no schema %s", id)
	if young(e) {
		return nil, unavailable{err}
	}
	return nil, err
}

// fetch returns nil if the registry is sure that there is no such schema.
func (r *Registry) fetch(ctx context.Context, id schemaID) (_ schema, err error) {
	var found sr.SubjectSchema
	if id.guid != "" {
		found, err = r.client.SchemaByGUID(ctx, id.guid)
	} else {
		found.Schema, err = r.client.SchemaByID(ctx, id.number)
	}
	if refusal, ok := errors.AsType[*sr.ResponseError](err); ok && refusal.ErrorCode == schemaNotFound {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if found.Type == sr.TypeJSON {
		return jsonSchema{}, nil
	}
	var files []schemaFile
	if err := r.gather(ctx, found.References, &files, map[string]bool{}); err != nil {
		return nil, err
	}
	files = append(files, schemaFile{"schema " + id.String(), found.Schema.Schema})
	if found.Type == sr.TypeProtobuf {
		return parseProtobuf(files)
	}
	return parseAvro(files)
}

// gather adds the schemas referred to, each after those that it needs.
func (r *Registry) gather(ctx context.Context, references []sr.SchemaReference, files *[]schemaFile, seen map[string]bool) error {
	for _, reference := range references {
		if seen[reference.Name] {
			continue
		}
		seen[reference.Name] = true
		// Old records outlive the deletion of their schemas.
		found, err := r.client.SchemaByVersion(sr.WithParams(ctx, sr.ShowDeleted), reference.Subject, reference.Version)
		if err != nil {
			return err
		}
		if err := r.gather(ctx, found.References, files, seen); err != nil {
			return err
		}
		// Two names of an Avro schema may lead to one text.
		if text := found.Schema.Schema; found.Type != sr.TypeAvro || !slices.ContainsFunc(*files, func(f schemaFile) bool { return f.text == text }) {
			*files = append(*files, schemaFile{reference.Name, text})
		}
	}
	return nil
}
