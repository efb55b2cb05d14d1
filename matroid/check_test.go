package matroid_test

import (
	"testing"

	"github.com/bestbasis/bestbasis/matroid"
	"github.com/bestbasis/bestbasis/matroidtest"
)

func TestConformance(t *testing.T) { matroid.CheckEveryKind(t, matroidtest.Check) }
