// Command release builds timed's static programs and its .deb and .rpm packages.
// It is a module of its own, which keeps nfpm out of timed's. From the root:
//
//	go run -C tools/release .
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// release is one run's choices.
type release struct {
	root, out     string
	architectures []string
	version       string
	maintainer    string
	trimPaths     bool
	// date goes on every file, so that the same commit gives the same bytes.
	date time.Time
}

func main() {
	r, err := parseFlags()
	if err == nil {
		err = r.build()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

func parseFlags() (r release, err error) {
	flag.StringVar(&r.out, "out", "dist", "`folder` for the results, from the repository's root")
	flag.StringVar(&r.version, "version", "", "semantic `version` (default: from git)")
	flag.StringVar(&r.maintainer, "maintainer", "The timed authors", "the packages' maintainer, as `NAME <ADDRESS>`")
	flag.BoolVar(&r.trimPaths, "trimpath", true, "keep this machine's paths out of the programs; false shares the build cache with go build")
	architectures := flag.String("arch", "amd64,arm64", "`architectures` to build for")
	flag.Parse()
	if flag.NArg() > 0 {
		return r, fmt.Errorf("unexpected argument %q; see -h", flag.Arg(0))
	}
	r.architectures = slices.Compact(slices.Sorted(strings.SplitSeq(*architectures, ",")))
	for _, arch := range r.architectures {
		if arch != "amd64" && arch != "arm64" {
			return r, fmt.Errorf("-arch has %q; choose from amd64 and arm64", arch)
		}
	}
	if r.root, err = filepath.Abs(filepath.Join("..", "..")); err != nil {
		return r, err
	}
	if _, err := os.Stat(filepath.Join(r.root, "cmd", "timed")); err != nil {
		return r, errors.New("run this in tools/release, as in: go run -C tools/release . ")
	}
	if !filepath.IsAbs(r.out) {
		r.out = filepath.Join(r.root, r.out)
	}
	return r, r.identify()
}

func (r *release) build() error {
	scratch, err := os.MkdirTemp("", "timed-release-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()

	if err := r.stage(scratch); err != nil {
		return err
	}
	var made []string
	for _, arch := range r.architectures {
		if err := r.compile("linux", arch, r.programDir(arch)); err != nil {
			return err
		}
		for _, p := range programs() {
			made = append(made, filepath.Join(r.programDir(arch), p.name))
		}
	}
	if err := r.generate(scratch); err != nil {
		return err
	}
	for _, arch := range r.architectures {
		for _, f := range formats() {
			file, err := r.pack(f, arch, scratch)
			if err != nil {
				return fmt.Errorf("%s for %s: %w", f.name, arch, err)
			}
			made = append(made, file)
		}
	}
	return r.writeSums(made)
}

func (r *release) programDir(arch string) string { return filepath.Join(r.out, "linux-"+arch) }

func (r *release) writeSums(files []string) error {
	var sums strings.Builder
	for _, file := range files {
		content, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		name, err := filepath.Rel(r.out, file)
		if err != nil {
			return err
		}
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(content), filepath.ToSlash(name))
		fmt.Println(file)
	}
	return writePublic(filepath.Join(r.out, "SHA256SUMS"), []byte(sums.String()))
}

func writePublic(path string, content []byte) error {
	return os.WriteFile(path, content, 0o644) //nolint:gosec // A release is for everybody to read.
}
