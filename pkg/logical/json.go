package logical

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"
	"unicode/utf8"
)

// maxJSON holds the largest matrix, with the longest names.
const maxJSON = 32 << 20

type lamportJSON struct {
	Version uint64  `json:"v"`
	Time    *uint64 `json:"time"`
	Process string  `json:"process"`
}

type hybridJSON struct {
	Version uint64    `json:"v"`
	Time    time.Time `json:"time"`
	Count   uint32    `json:"count"`
}

// matrixJSON has its rows raw when it is read, so that they can be counted as they come.
type matrixJSON[Rows any] struct {
	Version uint64 `json:"v"`
	Rows    Rows   `json:"rows"`
}

// unmarshal sets *into to what convert makes of data. As is the custom, null changes nothing.
func unmarshal[Form, Stamp any](data []byte, into *Stamp, convert func(Form) (Stamp, error)) error {
	if len(data) > maxJSON {
		return invalid("%d bytes of JSON are more than the limit of %d", len(data), maxJSON)
	}
	if !utf8.Valid(data) {
		return invalid("the JSON is not UTF-8")
	}
	var form *Form
	if err := json.Unmarshal(data, &form); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if form == nil {
		return nil
	}
	stamp, err := convert(*form)
	if err == nil {
		*into = stamp
	}
	return err
}

// readObject reads a JSON object from processes to values. Unlike json.Unmarshal,
// it refuses a repeated name and stops at the limit.
func readObject[V any](data json.RawMessage, limit int, read func(string, json.RawMessage) (V, error)) (map[string]V, error) {
	stream := json.NewDecoder(bytes.NewReader(data))
	if opening, err := stream.Token(); err != nil || opening != json.Delim('{') {
		return nil, invalid("%.40q is not a JSON object", data)
	}
	object := map[string]V{}
	for stream.More() {
		var raw json.RawMessage
		key, err := stream.Token()
		if err = errors.Join(err, stream.Decode(&raw)); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
		}
		name, _ := key.(string)
		if _, repeated := object[name]; repeated {
			return nil, invalid("the name %.40q is repeated", name)
		}
		if err := checkSize(len(object)+1, limit); err != nil {
			return nil, err
		}
		if object[name], err = read(name, raw); err != nil {
			return nil, err
		}
	}
	return object, nil
}

func readVector(data json.RawMessage, limit int) (Vector, error) {
	return readObject(data, limit, func(process string, raw json.RawMessage) (uint64, error) {
		count, err := strconv.ParseUint(string(raw), 10, 64)
		if err != nil {
			return 0, invalid("the count of %.40q is %.40q, not a whole number from 0 to %d", process, raw, MaxCount)
		}
		return count, checkCount(process, count)
	})
}

// MarshalJSON writes the form of ShiViz and GoVector, {"a":3,"b":1}, which has no version.
func (v Vector) MarshalJSON() ([]byte, error) {
	if err := v.check(); err != nil {
		return nil, err
	}
	if v == nil {
		return []byte("{}"), nil
	}
	return json.Marshal(map[string]uint64(v))
}

// UnmarshalJSON implements json.Unmarshaler. It replaces v.
func (v *Vector) UnmarshalJSON(data []byte) error {
	return unmarshal(data, v, func(raw json.RawMessage) (Vector, error) { return readVector(raw, MaxProcesses) })
}

// MarshalJSON writes {"v":1,"rows":{"a":{"a":3,"b":1},"b":{"b":1}}}.
func (m Matrix) MarshalJSON() ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	if m == nil {
		m = Matrix{}
	}
	return json.Marshal(matrixJSON[map[string]Vector]{version, m})
}

// UnmarshalJSON implements json.Unmarshaler. It replaces m.
func (m *Matrix) UnmarshalJSON(data []byte) error {
	return unmarshal(data, m, func(form matrixJSON[json.RawMessage]) (Matrix, error) {
		if err := checkVersion(form.Version); err != nil {
			return nil, err
		}
		rows, err := readObject(form.Rows, MaxMatrixProcesses, func(_ string, raw json.RawMessage) (Vector, error) {
			return readVector(raw, MaxMatrixProcesses)
		})
		if err != nil {
			return nil, err
		}
		return rows, Matrix(rows).check()
	})
}

// MarshalJSON writes {"v":1,"time":7,"process":"a"}.
func (s LamportStamp) MarshalJSON() ([]byte, error) {
	if err := checkCount(s.Process, s.Time); err != nil {
		return nil, err
	}
	return json.Marshal(lamportJSON{version, &s.Time, s.Process})
}

// UnmarshalJSON implements json.Unmarshaler.
func (s *LamportStamp) UnmarshalJSON(data []byte) error {
	return unmarshal(data, s, func(form lamportJSON) (LamportStamp, error) {
		if err := checkVersion(form.Version); err != nil {
			return LamportStamp{}, err
		}
		if form.Time == nil {
			return LamportStamp{}, invalid("the stamp has no time")
		}
		return LamportStamp{*form.Time, form.Process}, checkCount(form.Process, *form.Time)
	})
}

// MarshalJSON writes {"v":1,"time":"2026-01-02T03:04:05.000000006Z","count":7}. The
// time is text because JavaScript's numbers cannot hold it.
func (s HybridStamp) MarshalJSON() ([]byte, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	return json.Marshal(hybridJSON{version, s.Time(), s.Count})
}

// UnmarshalJSON implements json.Unmarshaler.
func (s *HybridStamp) UnmarshalJSON(data []byte) error {
	return unmarshal(data, s, func(form hybridJSON) (HybridStamp, error) {
		if err := checkVersion(form.Version); err != nil {
			return HybridStamp{}, err
		}
		stamp := HybridStamp{form.Time.UnixNano(), form.Count}
		if !stamp.Time().Equal(form.Time) {
			return HybridStamp{}, invalid("the time is missing, or not within the years 1970 to 2262")
		}
		return stamp, stamp.check()
	})
}
