package pipeline

import (
	"log/slog"
	"testing"

	"github.com/bestbasis/bestbasis/pipeline/internal/enginetest"
)

// Short names for what these tests share with those of the engine.

type (
	object = enginetest.Object
	rig    = enginetest.Rig
)

const (
	twoArms    = enginetest.TwoArms
	twoGroups  = enginetest.TwoGroups
	attributed = enginetest.Attributed
)

var (
	quiet       = slog.New(slog.DiscardHandler)
	testKey     = enginetest.Key
	epoch       = enginetest.Epoch
	memoryStore = enginetest.MemoryStore
	sameResult  = enginetest.SameResult
	commandID   = enginetest.CommandID
	exposure    = enginetest.Exposure
	conversion  = enginetest.Conversion
)

func check[T any](value T, err error) T { return enginetest.Check(value, err) }

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	enginetest.Equal(t, what, got, want)
}
