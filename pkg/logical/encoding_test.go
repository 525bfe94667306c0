package logical

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
)

type encodable interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
	json.Marshaler
	json.Unmarshaler
}

func blanks() map[string]encodable {
	return map[string]encodable{"lamport": new(LamportStamp), "vector": new(Vector), "matrix": new(Matrix), "hybrid": new(HybridStamp)}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wide(processes int) Vector {
	v := Vector{}
	for i := range processes {
		v[strconv.Itoa(i)] = 1
	}
	return v
}

func TestVersionOneSamples(t *testing.T) {
	for name, want := range map[string]encodable{
		"lamport": &LamportStamp{300, "a"},
		"vector":  &Vector{"a": 3, "b": 300},
		"matrix":  &Matrix{"a": {"a": 3, "b": 1}, "b": {"b": 1}},
		"hybrid":  &HybridStamp{1767323045000000006, 7},
	} {
		packed := must(os.ReadFile("testdata/" + name + ".v1.bin"))
		text := bytes.TrimSpace(must(os.ReadFile("testdata/" + name + ".v1.json")))
		if !bytes.Equal(must(want.MarshalBinary()), packed) || !bytes.Equal(must(json.Marshal(want)), text) {
			t.Errorf("%s is no longer written as in its samples", name)
		}
		fromBinary, fromJSON := blanks()[name], blanks()[name]
		err := errors.Join(fromBinary.UnmarshalBinary(packed), json.Unmarshal(text, fromJSON))
		if err != nil || !reflect.DeepEqual(fromBinary, want) || !reflect.DeepEqual(fromJSON, want) {
			t.Errorf("%s reads as %v and %v: %v", name, fromBinary, fromJSON, err)
		}
		damaged := [][]byte{append(bytes.Clone(packed), 0), append([]byte{2}, packed[1:]...), append([]byte{1, 'X'}, packed[2:]...)}
		for size := range packed {
			damaged = append(damaged, packed[:size])
		}
		for _, data := range damaged {
			if err := fromBinary.UnmarshalBinary(data); !errors.Is(err, ErrInvalid) || !reflect.DeepEqual(fromBinary, want) {
				t.Errorf("%s from %q: %v, leaving %v", name, data, err, fromBinary)
			}
		}
	}
}

func TestBadEncodingsAreRefused(t *testing.T) {
	tooWide := string(must(json.Marshal(map[string]uint64(wide(MaxProcesses + 1)))))
	for name, texts := range map[string][]string{
		"vector": {
			`[]`, `{"a":-1}`, `{"a":1.5}`, `{"a":null}`, `{"a":"1"}`, `{"a":1,"a":2}`, `{"":1}`, `{"a":9223372036854775808}`,
			`{"a":1} x`, "{\"\xff\":1}", `{"` + strings.Repeat("x", MaxName+1) + `":1}`, tooWide,
			"\x01V\x02\x01a\x01\x01a\x01", "\x01V\xff\xff\xff\x7f", "\x01V\x01\x00\x01", "\x01V\x01\x01a\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01",
		},
		"lamport": {`{}`, `{"v":2,"time":1,"process":"a"}`, `{"v":1,"process":"a"}`, `{"v":1,"time":1}`},
		"hybrid":  {`{"v":1}`, `{"v":1,"time":"1969-01-01T00:00:00Z"}`, `{"v":1,"time":"2600-01-01T00:00:00Z"}`, "\x01H\x01\x80\x80\x80\x80\x10"},
		"matrix":  {`{"v":1}`, `{"rows":{}}`, `{"v":1,"rows":{"a":{},"a":{}}}`, `{"v":1,"rows":{"a":` + tooWide + `}}`, "\x01M\x81\x02"},
	} {
		for _, text := range texts {
			decode := blanks()[name].UnmarshalJSON
			if text[0] == version {
				decode = blanks()[name].UnmarshalBinary
			}
			if err := decode([]byte(text)); !errors.Is(err, ErrInvalid) {
				t.Errorf("%s from %.60q: %v", name, text, err)
			}
		}
	}
}

func TestOnlyWhatCanBeReadIsWritten(t *testing.T) {
	for _, stamp := range []encodable{&LamportStamp{}, &Vector{"a": MaxCount + 1}, &Matrix{"a": wide(MaxMatrixProcesses)}, &HybridStamp{UnixNano: -1}} {
		_, binaryErr := stamp.MarshalBinary()
		if _, err := stamp.MarshalJSON(); !errors.Is(err, ErrInvalid) || !errors.Is(binaryErr, ErrInvalid) {
			t.Errorf("%T: %v and %v", stamp, err, binaryErr)
		}
	}
	largest := wide(MaxProcesses)
	largest[strings.Repeat("x", MaxName)] = MaxCount
	delete(largest, "0")
	var back Vector
	if err := back.UnmarshalBinary(must(largest.MarshalBinary())); err != nil || back.Compare(largest) != Equal {
		t.Errorf("the largest vector does not come back: %v", err)
	}
}

// fuzzDecoding requires that whatever is accepted can be written and read again, to the same effect.
func fuzzDecoding(f *testing.F, samples string, decode func(encodable, []byte) error, encode func(encodable) ([]byte, error)) {
	f.Helper()
	for _, path := range must(filepath.Glob(samples)) {
		f.Add(must(os.ReadFile(path)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for name, stamp := range blanks() {
			if decode(stamp, data) != nil || string(bytes.TrimSpace(data)) == "null" {
				continue
			}
			written, again := must(encode(stamp)), blanks()[name]
			if err := decode(again, written); err != nil || !bytes.Equal(must(encode(again)), written) {
				t.Errorf("%s %v comes back as %v: %v", name, stamp, again, err)
			}
		}
	})
}

func FuzzBinary(f *testing.F) {
	fuzzDecoding(f, "testdata/*.bin", encodable.UnmarshalBinary, encodable.MarshalBinary)
}

func FuzzJSON(f *testing.F) {
	fuzzDecoding(f, "testdata/*.json", encodable.UnmarshalJSON, encodable.MarshalJSON)
}
