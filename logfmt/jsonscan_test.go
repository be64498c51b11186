package logfmt

import (
	"bytes"
	"encoding/json"
	"os"
	"reflect"
	"testing"
	"unicode/utf8"
)

func FuzzScanAgreesWithEncodingJSON(f *testing.F) {
	sample, err := os.ReadFile("testdata/sample.json")
	if err != nil {
		f.Fatal(err)
	}
	for line := range bytes.Lines(sample) {
		line = bytes.TrimSpace(line)
		if _, usual := scanUsualJSON(line); usual == bytes.Contains(line, []byte(`\`)) {
			f.Errorf("usual is %v for %s", usual, line)
		}
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		var want jsonLine
		if got, usual := scanUsualJSON(line); usual && utf8.Valid(line) {
			if err := json.Unmarshal(line, &want); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v %+v, want %+v %+v, %v", got.Hdr, got.Op, want.Hdr, want.Op, err)
			}
		}
	})
}
