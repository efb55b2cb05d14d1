package pipeline

import (
	"context"
	"errors"

	"github.com/bestbasis/bestbasis/pipeline/internal/control"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine"
	"github.com/bestbasis/bestbasis/pipeline/internal/transport"
)

var _ transport.Homes = host{}

// running returns nil unless the partition is here and has caught up.
func (h host) running(number int) *partition {
	if p := h.partition(number); p != nil && p.caughtUp.Load() && p.ctx.Err() == nil {
		return p
	}
	return nil
}

func (h host) Sources(number int) (_ *engine.SourcesView, running bool) {
	if p := h.running(number); p != nil {
		return p.view.Load().Sources, true
	}
	return nil, false
}

func (h host) Deliver(ctx context.Context, number int, c *control.Command) (matched int64, _ error) {
	p := h.running(number)
	if p == nil {
		return 0, errors.New("the partition is not running here")
	}
	a := h.write(ctx, p, c)
	if a.Failure != nil {
		return 0, a.Failure
	}
	return a.Matched, nil
}
