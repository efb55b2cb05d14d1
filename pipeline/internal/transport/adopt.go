package transport

import (
	"fmt"

	"github.com/bestbasis/bestbasis/state"
)

const identitySetting = "log"

// Adopt ties a new store to a journal, and refuses one that is tied to another, whose offsets would mean nothing here.
// The identity is shown to the operator, so it reads like "the Kafka cluster abc".
func Adopt(store *state.Store, identity string) error {
	found, err := store.Setting(identitySetting)
	switch {
	case err != nil:
		return err
	case found == nil:
		return Reassign(store, identity)
	case string(found) != identity:
		return &ForeignStoreError{Owner: string(found), journal: identity}
	}
	return nil
}

// Reassign ties a store to a journal, whichever it had before.
func Reassign(store *state.Store, identity string) error {
	return store.SetSetting(identitySetting, []byte(identity))
}

// ForeignStoreError is the refusal of Adopt.
type ForeignStoreError struct {
	// Owner is the identity that the store is tied to.
	Owner   string
	journal string
}

func (e *ForeignStoreError) Error() string {
	return fmt.Sprintf("the data directory belongs to %s, not to %s; go back to that, or start with an empty directory", e.Owner, e.journal)
}
