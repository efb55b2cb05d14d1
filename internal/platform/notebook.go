package platform

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline"
	"github.com/bestbasis/bestbasis/state"
)

const notebookFormat = 1

// ErrOtherData says that a store holds something that the demo must not add its made-up rewards to.
var ErrOtherData = errors.New("give the demo a directory of its own")

// notebook is what the demo's platform remembers across restarts, as a real one would in its own database.
type notebook struct {
	Format int `json:"format"`
	// Spec is a hash of the whole spec, since the service keeps no true means.
	Spec []byte `json:"spec"`
	// Enrolled counts a trial's patients before those of Cohorts, which are still to be served.
	Enrolled int64                `json:"enrolled,omitempty"`
	Cohorts  [][]pipeline.Request `json:"cohorts,omitempty"`
	// Waves counts the times that cohorts were planned.
	Waves int `json:"waves,omitempty"`
	// Marks say where the tracks of a split stood before the last batch.
	Marks []mark `json:"marks,omitempty"`

	store *state.Store
	name  string
}

func openNotebook(store *state.Store, experiments []api.Summary, name string, document []byte) (*notebook, error) {
	for _, experiment := range experiments {
		saved, err := store.Setting(notebookKey(experiment.Name))
		if err != nil {
			return nil, err
		}
		if saved == nil {
			return nil, fmt.Errorf("it holds the real experiment %s; %w", experiment.Name, ErrOtherData)
		}
	}
	hash := sha256.Sum256(document)
	book := &notebook{Format: notebookFormat, Spec: hash[:], store: store, name: name}
	if !slices.ContainsFunc(experiments, func(s api.Summary) bool { return s.Name == name }) {
		return book, book.save()
	}
	saved, err := store.Setting(notebookKey(name))
	if err != nil {
		return nil, err
	}
	book.Spec = nil
	if err := json.Unmarshal(saved, book); err != nil || book.Format != notebookFormat {
		return nil, fmt.Errorf("it holds %s from another version of the demo; %w", name, ErrOtherData)
	}
	if !slices.Equal(book.Spec, hash[:]) {
		return nil, fmt.Errorf("it holds %s with another spec or seed; %w", name, ErrOtherData)
	}
	return book, nil
}

func notebookKey(name string) string { return "demo/" + name }

func (b *notebook) save() error {
	data, err := json.Marshal(b)
	if err != nil {
		return err
	}
	return b.store.SetSetting(notebookKey(b.name), data)
}
