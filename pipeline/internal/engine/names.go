package engine

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

// nameMAC is the bytes of a name's signature.
const nameMAC = 6

// names makes the opaque names of an experiment's requests or splits. One is the first letter of its kind, then in base64
// the experiment's creation, a ref and a short MAC. So a name tells what is closed from what is unknown without a table.
type names struct {
	e    *experiment
	kind string
}

func (n names) of(ref ledger.Ref) string { return n.sign(n.e.listing.Creation, ref) }

func (n names) sign(creation uint64, ref ledger.Ref) string {
	t := n.e.turn
	if t.signer == nil {
		t.signer = hmac.New(sha256.New, t.Key)
	}
	// This is Key.Sign for the purpose "kind experiment", without setting up a new HMAC for each name.
	text := append(append(append(append(t.scratch[:0], n.kind...), ' '), n.e.spec.Name...), 0)
	start := len(text)
	text = binary.BigEndian.AppendUint64(text, creation)
	for _, number := range ref.Numbers() {
		text = binary.AppendUvarint(text, number)
	}
	t.signer.Reset()
	t.signer.Write(text)
	text = t.signer.Sum(text)[:len(text)+nameMAC]
	t.scratch = base64.RawURLEncoding.AppendEncode(append(text, n.kind[0]), text[start:])
	return string(t.scratch[len(text):])
}

func (n names) parse(name []byte) (ledger.Ref, error) {
	creation, ref := decodeName(name)
	switch {
	case n.sign(creation, ref) != string(name):
		return ref, fmt.Errorf("unknown %s: the experiment %q never made the %[1]s %.80[3]q", n.kind, n.e.spec.Name, name)
	case creation != n.e.listing.Creation:
		return ref, fmt.Errorf("unknown %s: %q belongs to a deleted experiment of the same name", n.kind, name)
	}
	return ref, nil
}

// decodeName makes what it can of any text. The caller checks the MAC.
func decodeName(name []byte) (creation uint64, ref ledger.Ref) {
	data, err := base64.RawURLEncoding.AppendDecode(nil, name[min(len(name), 1):])
	if err != nil || len(data) < 8 {
		return 0, ref
	}
	creation, data = binary.BigEndian.Uint64(data), data[8:]
	next := func() uint64 {
		n, size := binary.Uvarint(data)
		data = data[max(size, 0):]
		return n
	}
	ref.Address = ledger.Address{Lane: int(next()), Round: int(next()), Arm: int(next()), Reissue: int(next())}
	ref.Count = int64(next())
	return creation, ref
}
