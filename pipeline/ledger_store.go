package pipeline

// Rounds and draws have a key each, so that a batch writes only those that it changed.

func (e *experiment) roundKey(r *round) []byte {
	return e.key(subOpen, uint64(r.Lane), uint64(r.Number))
}

func (e *experiment) drawKey(d *draw) []byte {
	return e.key(subOpen, uint64(d.round.Lane), uint64(d.round.Number), uint64(d.Arm))
}

func (e *experiment) noteRound(r *round) {
	if !r.changed {
		r.changed = true
		e.changedRounds = append(e.changedRounds, r)
	}
}

func (e *experiment) noteDraw(d *draw) {
	if !d.changed {
		d.changed = true
		e.changedDraws = append(e.changedDraws, d)
	}
}

func (e *experiment) saveRounds() {
	for _, r := range e.changedRounds {
		if r.changed = false; !r.closed {
			e.m.put(e.roundKey(r), r)
		}
	}
	for _, d := range e.changedDraws {
		if d.changed = false; !d.round.closed {
			e.m.put(e.drawKey(d), d)
		}
	}
	e.changedRounds, e.changedDraws = nil, nil
}

func (e *experiment) loadRounds() {
	prefix := e.key(subOpen)
	var r *round
	e.m.batch.Scan(prefix, nil, func(key, value []byte) bool {
		if len(keyNumbers(key, prefix)) == 2 {
			r = &round{draws: map[int]*draw{}}
			e.m.decode(value, r)
			r.unsettled = r.Size
			e.lanes[r.Lane] = append(e.lanes[r.Lane], r)
			return true
		}
		d := &draw{round: r}
		e.m.decode(value, d)
		r.draws[d.Arm] = d
		for reissue := range d.Requests {
			e.enter(d, reissue)
		}
		if e.passive() {
			r.unsettled -= d.First.Count
		}
		return true
	})
	for _, r := range e.rounds() {
		e.loadSeen(r)
	}
}
