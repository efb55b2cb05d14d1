package solver

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/bestbasis/bestbasis/matroid"
)

// New starts the solver that cfg describes, over the elements of m. An error in cfg is a *ConfigError.
func New(m matroid.Matroid, cfg Config) (Solver, error) {
	if err := cmp.Or(cfg.Validate(), cfg.Controls.check(m)); err != nil {
		return nil, err
	}
	cfg = cfg.withDefaults()
	if cfg.Algorithm != Adaptive {
		return newPaper(m, cfg, cfg.rules().paper), nil
	}
	s := newAdaptive(m, cfg)
	s.reviewAll()
	return s, nil
}

// Restore resumes a solver from what MarshalBinary returned. It takes the m and cfg that New was given,
// even after Flexible.Relax, whose changes are in data. The solver keeps the planning rules that it was saved under,
// and it is a *ConfigError if cfg.Rules names others, or if this build lacks them.
func Restore(m matroid.Matroid, cfg Config, data []byte) (Solver, error) {
	if err := cmp.Or(cfg.Validate(), cfg.Controls.check(m)); err != nil {
		return nil, err
	}
	named := cfg.Rules
	cfg = cfg.withDefaults()
	body, err := unseal(cfg.Algorithm, data)
	if err != nil {
		return nil, err
	}
	c := &cursor{rest: body}
	if cfg.Rules = c.index(math.MaxInt); cfg.Rules == 0 {
		return nil, errDamaged
	}
	if err := validateRules(cfg.Rules); err != nil {
		return nil, err
	}
	if named != 0 && named != cfg.Rules {
		return nil, configErrorf("rules", "the saved solver follows planning rules %d, not %d", cfg.Rules, named)
	}
	if cfg.Algorithm != Adaptive {
		return restorePaper(m, cfg, c.rest)
	}
	return restoreAdaptive(m, cfg, c.rest)
}

// A saved solver is the format's number, the algorithm's name after its length, a body, and a CRC-32C of all that.
// The body begins with the number of its planning rules, which also decides the form of the rest.
const envelopeFormat = 1

var (
	envelopeTable = crc32.MakeTable(crc32.Castagnoli)
	errDamaged    = errors.New("the saved solver is damaged")
)

// seal wraps an algorithm's saved state for Restore.
func seal(algorithm Algorithm, body []byte) []byte {
	data := make([]byte, 0, 2+len(algorithm)+len(body)+crc32.Size)
	data = append(data, envelopeFormat, byte(len(algorithm)))
	data = append(append(data, algorithm...), body...)
	return binary.LittleEndian.AppendUint32(data, crc32.Checksum(data, envelopeTable))
}

func unseal(algorithm Algorithm, data []byte) ([]byte, error) {
	if len(data) < 2+crc32.Size {
		return nil, errDamaged
	}
	if data[0] != envelopeFormat {
		return nil, fmt.Errorf("the saved solver has format %d, and this version reads format %d", data[0], envelopeFormat)
	}
	start, end := 2+int(data[1]), len(data)-crc32.Size
	if start > end || binary.LittleEndian.Uint32(data[end:]) != crc32.Checksum(data[:end], envelopeTable) {
		return nil, errDamaged
	}
	if saved := Algorithm(data[2:start]); saved != algorithm {
		return nil, fmt.Errorf("the saved solver is %q, not %s", saved, algorithm)
	}
	return data[start:end], nil
}
