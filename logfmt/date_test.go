package logfmt

import (
	"testing"
	"time"
)

func TestDateIsANSIC(t *testing.T) {
	for at := time.Date(990, 1, 1, 0, 0, 0, 0, time.FixedZone("", -5400)); at.Year() < 2300; at = at.Add(1001*time.Hour + 61*time.Second) {
		if got := string(appendDate(nil, at)); got != at.Format(time.ANSIC) {
			t.Fatalf("got %q for %v", got, at)
		}
	}
}
