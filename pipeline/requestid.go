package pipeline

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
)

// A request's id is its format, then in base64 the experiment's creation, a requestRef and a short MAC.
const (
	requestFormat = "r"
	requestMAC    = 6
)

// requestRef is all that a request is, so an id tells a closed request from an unknown one without a table.
type requestRef struct {
	lane, round, arm, reissue int
	count                     int64
}

func (r requestRef) numbers() []uint64 {
	return []uint64{uint64(r.lane), uint64(r.round), uint64(r.arm), uint64(r.reissue), uint64(r.count)}
}

func (e *experiment) requestID(ref requestRef) string { return e.signRequest(e.listing.Creation, ref) }

func (e *experiment) signRequest(creation uint64, ref requestRef) string {
	id := binary.BigEndian.AppendUint64(make([]byte, 0, 32), creation)
	for _, n := range ref.numbers() {
		id = binary.AppendUvarint(id, n)
	}
	id = append(id, e.m.key.Sign("request "+e.name, id)[:requestMAC]...)
	return requestFormat + base64.RawURLEncoding.EncodeToString(id)
}

func (e *experiment) parseRequestID(id []byte) (requestRef, error) {
	creation, ref := decodeRequestID(id)
	switch {
	case e.signRequest(creation, ref) != string(id):
		return ref, fmt.Errorf("unknown request: the experiment %q never made the request %.80q", e.name, id)
	case creation != e.listing.Creation:
		return ref, fmt.Errorf("unknown request: %q belongs to a deleted experiment of the same name", id)
	}
	return ref, nil
}

// decodeRequestID makes what it can of any text. The caller checks the MAC.
func decodeRequestID(id []byte) (creation uint64, ref requestRef) {
	data, err := base64.RawURLEncoding.AppendDecode(nil, id[min(len(id), len(requestFormat)):])
	if err != nil || len(data) < 8 {
		return 0, ref
	}
	creation, data = binary.BigEndian.Uint64(data), data[8:]
	next := func() uint64 {
		n, size := binary.Uvarint(data)
		data = data[max(size, 0):]
		return n
	}
	return creation, requestRef{lane: int(next()), round: int(next()), arm: int(next()), reissue: int(next()), count: int64(next())}
}
