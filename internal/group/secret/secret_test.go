package secret

import (
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

const sample = "+/+/AwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="

func load(t *testing.T, content string, mode os.FileMode) (*Secret, string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "group.key")
	if err := os.WriteFile(path, []byte(content), mode); err != nil {
		t.Fatal(err)
	}
	if err := os.Chmod(path, mode); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want, _ := Parse(sample)
	for _, content := range []string{
		sample + "\n", "\xef\xbb\xbf " + sample + " \r\n\r\n", "\xff\xfe" + strings.Join(strings.Split(sample, ""), "\x00") + "\x00",
		sample[:20] + "\n" + sample[20:43], "-_-_" + sample[4:],
	} {
		if got, warning, err := load(t, content, 0o640); err != nil || warning != "" || !got.Equal(want) {
			t.Errorf("%q: %q, %v", content, warning, err)
		}
	}
	if _, warning, _ := load(t, sample, 0o644); runtime.GOOS != "windows" && !strings.Contains(warning, "chmod") {
		t.Errorf("an open file gives %q", warning)
	}
}

func TestRefusalsNameTheCauseButNotTheText(t *testing.T) {
	for content, cause := range map[string]string{
		"": "empty", sample[:24]: "18 bytes", "key: " + sample: "not base64", strings.Repeat("ab", Size): "48 bytes", strings.Repeat(sample, 100): "larger",
	} {
		if _, _, err := load(t, content, 0o600); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), sample[4:16]) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
}

func TestKeysAreHKDFsAndDoNotPrint(t *testing.T) {
	s, _ := Parse(sample)
	raw, _ := base64.StdEncoding.DecodeString(sample)
	for _, use := range []Use{Membership, Polls, Beacons} {
		if want, err := hkdf.Expand(sha256.New, raw, "timed group 1 "+string(use), Size); err != nil || s.Key(use) != [Size]byte(want) {
			t.Errorf("the key for %s is not HKDF's: %v", use, err)
		}
	}
	other, _ := Parse(Generate())
	if a, b := fmt.Sprintf("%+v", *s), fmt.Sprintf("%+v", *other); a != b || s.Equal(other) {
		t.Errorf("two secrets print as %s and %s", a, b)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := Parse(text); (s == nil) == (err == nil) || err == nil && len(text) < len(sample)-1 {
			t.Fatalf("got %v, %v", s, err)
		}
	})
}
