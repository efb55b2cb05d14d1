package engine

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"

	"github.com/bestbasis/bestbasis/pipeline/internal/engine/ledger"
)

// A request's name is its format, then in base64 the experiment's creation, the request's ref and a short MAC.
// So a name tells a closed request from an unknown one without a table.
const (
	requestFormat = "r"
	requestMAC    = 6
)

func (b *board) sign(creation uint64, ref ledger.Ref) string {
	name := binary.BigEndian.AppendUint64(make([]byte, 0, 32), creation)
	for _, n := range ref.Numbers() {
		name = binary.AppendUvarint(name, n)
	}
	name = append(name, b.e.turn.Key.Sign("request "+b.e.spec.Name, name)[:requestMAC]...)
	return requestFormat + base64.RawURLEncoding.EncodeToString(name)
}

// parseClosed reads the name of a request that is not on the board.
func (b *board) parseClosed(name []byte) (ledger.Ref, error) {
	creation, ref := decodeRequestName(name)
	switch {
	case b.sign(creation, ref) != string(name):
		return ref, fmt.Errorf("unknown request: the experiment %q never made the request %.80q", b.e.spec.Name, name)
	case creation != b.e.listing.Creation:
		return ref, fmt.Errorf("unknown request: %q belongs to a deleted experiment of the same name", name)
	case b.e.ledger.Find(ref.Address).Open():
		return ref, fmt.Errorf("unknown request: %q is not in this experiment's round %d; was it restored from an older state?", name, ref.Round)
	}
	return ref, nil
}

// decodeRequestName makes what it can of any text. The caller checks the MAC.
func decodeRequestName(name []byte) (creation uint64, ref ledger.Ref) {
	data, err := base64.RawURLEncoding.AppendDecode(nil, name[min(len(name), len(requestFormat)):])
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
