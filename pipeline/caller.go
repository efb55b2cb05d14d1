package pipeline

import (
	"cmp"
	"context"
	"slices"
	"unicode/utf8"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/observation"
)

// Caller is who makes a call, and why. The zero value has no name and no limits.
type Caller struct {
	// Name and Reason go into the audit trail. An observation carries its own reason.
	Name, Reason string
	// Experiments, if any, are the only ones that the caller may touch or see.
	Experiments []string
	// Strata, if any, limit the caller to assigning, reporting and reading their units, and to the open requests and splits.
	Strata []string
}

type callerKey struct{}

// WithCaller has a Service take the calls that are made with the context as those of a caller.
func WithCaller(ctx context.Context, caller Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, caller)
}

func callerOf(ctx context.Context) Caller {
	caller, _ := ctx.Value(callerKey{}).(Caller)
	return caller
}

func (c Caller) check(experiment string) error {
	if len(c.Experiments) > 0 && !slices.Contains(c.Experiments, experiment) {
		return engine.Fail(ErrForbidden, "%.80q has no rights to the experiment %.120q", c.Name, experiment)
	}
	return nil
}

// sign puts the caller on a call about one experiment, or refuses it.
func (c Caller) sign(call *call) error {
	command := call.Command
	forUnits := command != nil && command.Kind == control.Assign ||
		slices.Contains([]engine.Query{engine.QueryUnits, engine.QueryUnit, engine.QueryRequests, engine.QuerySplit}, call.Query)
	if len(c.Strata) > 0 && !forUnits {
		return engine.Fail(ErrForbidden, "%.80q is limited to the units of some strata, and this call is about the whole experiment", c.Name)
	}
	if call.Strata = c.Strata; command != nil {
		command.By, command.Reason, command.Strata = c.Name, cmp.Or(command.Reason, c.Reason), c.Strata
		if len(command.Reason) > observation.MaxReason || !utf8.ValidString(command.Reason) {
			return engine.Fail(ErrInvalid, "reason: may have at most %d bytes, of UTF-8", observation.MaxReason)
		}
	}
	return c.check(call.Name)
}
