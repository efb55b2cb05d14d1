package statetopic

import (
	"reflect"
	"testing"
)

func TestLateProposalChangesNoLayout(t *testing.T) {
	t.Parallel()
	b := newBroker(t)
	first := b.open()
	check(t, first.Client.Retry(t.Context(), "propose", func() error { return first.propose(t.Context(), first.Client.Latest(), nil) }))
	b.compact()
	if later := b.open(); !reflect.DeepEqual(later.Layout, first.Layout) {
		t.Fatal("the instances have different layouts")
	}
}
