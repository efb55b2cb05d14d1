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
		return store.SetSetting(identitySetting, []byte(identity))
	case string(found) != identity:
		return fmt.Errorf("the data directory belongs to %s, not to %s; go back to that, or start with an empty directory", found, identity)
	}
	return nil
}
