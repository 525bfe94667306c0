package main

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const twoWorlds = `[
{"name": "a <&> b", "min_poll": 10, "wander": 1e-9, "servers": [{"base": 0.01, "jitter": 0.001}], "chrony_rms_us": 1000},
{"name": "silent", "min_poll": 10, "servers": [{"loss": 1}]}
]`

func save(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "worlds.json")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func command(args ...string) (status int, stdout, stderr string) {
	var out, errs strings.Builder
	return run(args, &out, &errs), out.String(), errs.String()
}

func TestJSONHasALineForEachWorld(t *testing.T) {
	_, stdout, stderr := command("-seeds", "2", "-json", save(t, twoWorlds))
	lines := strings.Split(strings.TrimSpace(stdout), "\n")
	if len(lines) != 2 {
		t.Fatalf("got %q and %q", stdout, stderr)
	}
	var first, second struct {
		Name       string  `json:"name"`
		RMS        float64 `json:"rms_us"`
		Worst      float64 `json:"max_us"`
		Requests   float64 `json:"requests"`
		Violations *int    `json:"bound_violations"`
		Unsynced   int     `json:"unsynced_seconds"`
	}
	if json.Unmarshal([]byte(lines[0]), &first) != nil || json.Unmarshal([]byte(lines[1]), &second) != nil {
		t.Fatalf("not JSON: %q", stdout)
	}
	if first.Name != "a <&> b" || first.RMS < 10 || first.Worst <= first.RMS || first.Requests < 90 || first.Requests > 100 || first.Violations == nil {
		t.Errorf("got %s", lines[0])
	}
	if second.Unsynced != 200_000 {
		t.Errorf("a world with no replies gives %s", lines[1])
	}

	windows := "\ufeff" + strings.ReplaceAll(twoWorlds, "\n", "\r\n")
	if _, again, _ := command(save(t, windows), "-json", "-seeds=2"); again != stdout {
		t.Errorf("the same worlds, saved on Windows, give %q, not %q", again, stdout)
	}
}

func TestTableAndPlot(t *testing.T) {
	picture := filepath.Join(t.TempDir(), "plot.svg")
	status, stdout, stderr := command("-seeds", "1", "-svg", picture, save(t, twoWorlds))
	if status != 0 || !strings.Contains(stdout, " 1000.0 ") || !strings.Contains(stdout, "over 1 world and 1 seed: geometric mean 0.") {
		t.Errorf("status %d: %s%s", status, stdout, stderr)
	}
	text, err := os.ReadFile(picture)
	if err != nil {
		t.Fatal(err)
	}
	var svg struct {
		Panels []struct {
			Labels []string `xml:"text"`
			Paths  []struct {
				Stroke string `xml:"stroke,attr"`
				Data   string `xml:"d,attr"`
			} `xml:"path"`
		} `xml:"g"`
	}
	if err := xml.Unmarshal(text, &svg); err != nil || len(svg.Panels) != 2 || svg.Panels[0].Labels[0] != "a <&> b" || bytes.Contains(text, []byte("NaN")) {
		t.Fatalf("%v in %s", err, text)
	}
	for i, wantBound := range []int{columns - 1, 0} {
		lines := map[string]int{}
		for _, path := range svg.Panels[i].Paths {
			lines[path.Stroke] += strings.Count(path.Data, "L")
		}
		if lines[errorColour] != columns-1 || lines[boundColour] != wantBound {
			t.Errorf("panel %d has these lines: %v", i, lines)
		}
	}
}

func TestBadArguments(t *testing.T) {
	file := save(t, twoWorlds)
	for _, c := range []struct {
		args   []string
		status int
		want   string
	}{
		{nil, exitUsage, "give one scenario file"},
		{[]string{"-seeds", "0", file}, exitUsage, "give 1 to 10000"},
		{[]string{"-svg", file, file}, exitUsage, "would overwrite"},
		{[]string{"-world", "loud", file}, exitFailed, "choose from a <&> b, silent"},
		{[]string{file + ".missing"}, exitFailed, "worlds.json.missing"},
		{[]string{"-h"}, 0, "-seeds N"},
	} {
		if status, stdout, stderr := command(c.args...); status != c.status || stdout != "" || !strings.Contains(stderr, c.want) {
			t.Errorf("%q: status %d, %q and %q; want %d and %q", c.args, status, stdout, stderr, c.status, c.want)
		}
	}
}

func TestBadScenarios(t *testing.T) {
	server := func(fields string) string { return `[{"name": "w", "servers": [{` + fields + `}]}]` }
	for text, want := range map[string]string{
		" ":                                 "the file is empty",
		"[]":                                "no worlds are listed",
		`{"name": "w"}`:                     "give a JSON list",
		"[\n{},\n]":                         "line 3: invalid character ']'",
		"[7]":                               "a world must be an object",
		`[{"servers": [{}]}]`:               "it has no name",
		`[{"name": "\u001b[2J"}]`:           `("\x1b[2J"): name must be printable`,
		`[{"name": "w"}]`:                   "it has 0 servers",
		`[{"name": "w", "min_poll": 6.5}]`:  "min_poll must be a small whole number",
		server(`"jiter": 1`):                `unknown field "jiter"`,
		server(`"base": "1 ms"`):            "servers.base must be a number",
		server(`"base": 1, "Base": 2`):      `"base" is given twice`,
		server(`"loss": 30`):                "server 1: loss is 30: give 0 to 1",
		server(`"jitter": -1`):              "jitter is -1",
		server(`"busy_up": 1`):              "busy_up needs busy_for",
		server(`"base":1, "reroute_by":-2`): "reroute_by is -2: give -1 to 60",

		`[{"name": "w", "servers": [{}], "swing": 1e-6}]`:                               "swing needs swing_period",
		`[{"name": "w", "servers": [{}], "min_poll": 7, "max_poll": 6}]`:                "max_poll is 6: give 7 to 17",
		"[{\"name\": \"w\", \"servers\": [{}]},\n{\"name\": \"w\", \"servers\": [{}]}]": `line 2: world 2 ("w"): an earlier world has the same name`,
	} {
		if _, err := parseWorlds([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParseWorlds(f *testing.F) {
	f.Add([]byte(twoWorlds))
	f.Fuzz(func(t *testing.T, text []byte) {
		worlds, err := parseWorlds(text)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\x1b\n") {
				t.Errorf("control character in %q", err)
			}
			return
		}
		saved, err := json.Marshal(worlds)
		if err != nil {
			t.Fatal(err)
		}
		if again, err := parseWorlds(saved); err != nil || len(again) != len(worlds) {
			t.Errorf("%s does not read back: %v", saved, err)
		}
	})
}
