package engine

import (
	"bytes"
	"encoding/base64"
	"encoding/json"

	"github.com/bestbasis/bestbasis/api"
	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

// save publishes the split if the batch has changed it. One message holds all pools, so a platform keeps only the last.
//
// A replay can hold in one batch a change and its undoing, of which a former owner published only the first.
// So whatever could lead back to the same message publishes it anyway.
func (s *splitting) save() {
	s.due = s.due || s.e.solverChanged && !s.e.running()
	if !s.stale && !s.due && !s.e.solverChanged && s.state == s.e.head.State {
		return
	}
	if message := s.e.turn.json(s.message()); s.due || !bytes.Equal(message, s.messageKey.Get()) {
		s.messageKey.Set(message)
		if !concealed(s.e.spec) {
			s.e.turn.publish(Requests, s.e.spec.Name, message)
		}
	}
	s.stale, s.due, s.state = false, false, s.e.head.State
}

func (s *splitting) remind(alarm) {
	if s.e.head.Reminding = s.e.running(); s.e.head.Reminding {
		s.due = true
		s.startReminder()
	}
}

func (s *splitting) published() *api.SplitMessage {
	message := new(api.SplitMessage)
	s.e.turn.Fail(json.Unmarshal(s.messageKey.Get(), message))
	return message
}

func (s *splitting) message() api.SplitMessage {
	e := s.e
	message := api.SplitMessage{
		Type: "split", Experiment: e.spec.Name, State: e.head.State, Concealed: concealed(e.spec),
		Salt: base64.RawURLEncoding.EncodeToString(e.turn.Key.Sign("salt", e.space.Bytes())[:12]),
	}
	picks := s.solver
	if e.closed() {
		picks = finalPick{s.solver, e.serving(e.reporter.solverReport().Basis)}
	}
	for t, track := range s.tracks {
		sampled, chosen, r := make([][]*ledger.Draw, len(track.Pools)), track.Chosen(picks), s.current(t)
		if r != nil {
			sampled = s.byPool(r)
		}
		for p, pool := range track.Pools {
			weights, round := map[string]float64{}, 0
			for _, d := range sampled[p] {
				weights[e.spec.Arms[d.Arm].ID], round = d.Probability, r.Number
			}
			if round == 0 {
				for _, share := range chosen.Pools[p] {
					weights[e.spec.Arms[share.Arm].ID] = share.Probability
				}
			}
			message.Pools = append(message.Pools, api.Pool{Group: pool.Group, Split: s.names.of(splitRef(s.lane(t), round, pool.Number)), Weights: weights})
		}
	}
	return message
}
