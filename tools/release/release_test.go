package main

import (
	"testing"
	"time"
)

func TestVersionsFollowGit(t *testing.T) {
	date := time.Date(2027, time.March, 4, 5, 6, 7, 0, time.UTC)
	for description, want := range map[string]string{
		"v1.2.3-0-gabc1234":       "v1.2.3",
		"v1.2.3-rc.1-0-gabc1234":  "v1.2.3-rc.1",
		"v1.2.3-5-gabc1234":       "v1.2.3+git20270304050607.abc1234",
		"v1.2.3-0-gabc1234-dirty": "v1.2.3+git20270304050607.abc1234.dirty",
		"0123456":                 "v0.0.0+git20270304050607.0123456",
	} {
		if got := versionOf(description, date); got != want || !semantic.MatchString(got) {
			t.Errorf("%s gives %s, want %s", description, got, want)
		}
	}
}

func TestHelpIsNeverTakenForMarkup(t *testing.T) {
	var page roff
	page.text(`.so --x \fB µs`)
	if got, want := page.String(), `\&.so \-\-x \[u005C]fB \[u00B5]s`+"\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
