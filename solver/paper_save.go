package solver

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/fxamacker/cbor/v2"

	"github.com/bestbasis/bestbasis/matroid"
)

// savedPaper follows the number of the rules, as a CBOR array. The order of its fields is part of the format.
type savedPaper struct {
	_               struct{} `cbor:",toarray"`
	Constants       paperConstants
	Generator       []byte
	Frames          []*frame
	Chosen          []int
	Totals          [][3]float64
	Folded          int
	Handed, Starved bool
}

func (s *paper) MarshalBinary() ([]byte, error) {
	generator, err := s.stack.source.MarshalBinary()
	if err != nil {
		return nil, err
	}
	saved := savedPaper{
		Constants: s.stack.constants, Generator: generator, Frames: s.stack.Frames, Chosen: s.stack.Chosen,
		Totals: make([][3]float64, len(s.totals)), Folded: s.folded, Handed: s.handed, Starved: s.starved,
	}
	for arm, m := range s.totals {
		saved.Totals[arm] = [3]float64{m.count, m.sum, m.squares}
	}
	mode, err := cbor.CoreDetEncOptions().EncMode()
	if err != nil {
		return nil, err
	}
	body, err := mode.Marshal(saved)
	if err != nil {
		return nil, err
	}
	return seal(s.cfg.Algorithm, append(appendNumbers(nil, s.cfg.Rules), body...)), nil
}

func restorePaper(m matroid.Matroid, cfg Config, body []byte) (Solver, error) {
	mode, err := cbor.DecOptions{MaxArrayElements: math.MaxInt32}.DecMode()
	if err != nil {
		return nil, err
	}
	var saved savedPaper
	source := new(rand.PCG)
	if mode.Unmarshal(body, &saved) != nil || source.UnmarshalBinary(saved.Generator) != nil {
		return nil, errDamaged
	}
	if len(saved.Totals) != m.Size() {
		return nil, fmt.Errorf("the saved solver has %d arms, and this matroid has %d", len(saved.Totals), m.Size())
	}

	s := &paper{cfg: cfg, totals: make([]moments, m.Size()), folded: saved.Folded, starved: saved.Starved}
	for arm, t := range saved.Totals {
		s.totals[arm], s.samples = moments{count: t[0], sum: t[1], squares: t[2]}, s.samples+int64(t[0])
	}
	s.stack = callStack{Frames: saved.Frames, whole: m, constants: saved.Constants, source: source}
	if !s.stack.resume(saved.Chosen) {
		return nil, errors.New("the saved solver does not fit this matroid")
	}
	s.plan()
	s.handed = saved.Handed && s.draws != nil
	return s, nil
}

// resume rebuilds what is not saved, and reports whether the frames are those of this matroid.
func (s *callStack) resume(chosen []int) bool {
	for i, arm := range chosen {
		if arm < 0 || arm >= s.whole.Size() || i > 0 && arm <= chosen[i-1] {
			return false
		}
	}
	s.choose(chosen)
	for _, f := range s.Frames {
		if f == nil {
			return false
		}
		places := placesIn(s.restArms, f.Arms)
		if len(places) != len(f.Arms) || matroid.Rank(s.rest, places) != f.Rank {
			return false
		}
	}
	return s.whole.Independent(chosen)
}
