package main

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var semantic = regexp.MustCompile(`^v?\d+\.\d+\.\d+(-[0-9A-Za-z]+(\.[0-9A-Za-z]+)*)?(\+[0-9A-Za-z]+(\.[0-9A-Za-z]+)*)?$`)

// identify settles the version and the date.
func (r *release) identify() error {
	r.date = time.Now().UTC()
	epoch := os.Getenv("SOURCE_DATE_EPOCH")
	if epoch == "" {
		epoch, _ = r.git("log", "-1", "--format=%ct") // An exported tree has no commit.
	}
	if epoch != "" {
		seconds, err := strconv.ParseInt(epoch, 10, 64)
		if err != nil {
			return fmt.Errorf("SOURCE_DATE_EPOCH is %q; give seconds since 1970", epoch)
		}
		r.date = time.Unix(seconds, 0).UTC()
	}
	if r.version == "" {
		description, err := r.git("describe", "--tags", "--match=v[0-9]*", "--long", "--always", "--dirty")
		if err != nil {
			return fmt.Errorf("git cannot tell the version, so give it with -version: %w", err)
		}
		r.version = versionOf(description, r.date)
	}
	if !semantic.MatchString(r.version) {
		return fmt.Errorf("%q is not a version; give -version one such as 1.2.3 or 1.2.3-rc.1", r.version)
	}
	r.version = "v" + strings.TrimPrefix(r.version, "v")
	return nil
}

var described = regexp.MustCompile(`^(?:(v.+)-(\d+)-g)?([0-9a-f]+)(-dirty)?$`)

// versionOf turns what git describes into a version that package managers put
// after the last tag's, and in the order of the commits' dates.
func versionOf(description string, date time.Time) string {
	parts := described.FindStringSubmatch(description)
	if parts == nil {
		return description
	}
	tag, ahead, commit, dirty := parts[1], parts[2], parts[3], strings.Replace(parts[4], "-", ".", 1)
	if ahead == "0" && dirty == "" {
		return tag
	}
	if tag == "" {
		tag = "v0.0.0"
	}
	return tag + "+git" + date.Format("20060102150405") + "." + commit + dirty
}

func (r *release) git(args ...string) (string, error) {
	text, err := r.run(nil, "git", args...)
	return strings.TrimSpace(text), err
}
