// Package testkit is what tests need to run real programs on real sockets
// without any risk to the machine's clock.
package testkit

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
)

// buildDirVariable passes the folder for built programs from Main to Build.
const buildDirVariable = "TIMED_TEST_BUILD_DIR"

// Main runs a package's tests without the right to set the clock, and exits.
// Call it from TestMain.
func Main(m *testing.M) {
	Confine()
	dir, err := os.MkdirTemp("", "timed-build-")
	if err == nil {
		err = os.Setenv(buildDirVariable, dir)
	}
	exitOn(err)
	status := m.Run()
	exitOn(os.RemoveAll(dir))
	os.Exit(status)
}

// Confine takes the right to set the clock from this process and its children,
// or exits. It may restart the program, so call it first. Main includes it; it is
// for a TestMain that must hand over to another, such as testscript's.
func Confine() { exitOn(dropClockRight()) }

func exitOn(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "testkit:", err)
		os.Exit(1)
	}
}

// Missing ends a test for want of something that CI provides: it skips the
// test, or fails it when CI=true.
func Missing(tb testing.TB, format string, args ...any) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf(format, args...)
	}
	tb.Skipf(format, args...)
}

// Root returns the folder that holds go.mod.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	Must(tb, err)
	for !exists(filepath.Join(dir, "go.mod")) {
		if filepath.Dir(dir) == dir {
			tb.Fatal("the test is not running inside the module")
		}
		dir = filepath.Dir(dir)
	}
	return dir
}

// Shared returns the path of public sample data kept in ../shared beside the
// checkout, and skips the test where that is absent.
func Shared(tb testing.TB, name string) string {
	tb.Helper()
	path := filepath.Join(Root(tb), "..", "shared", filepath.FromSlash(name))
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		tb.Skipf("the sample data %s is not part of the repository, and is absent", path)
	}
	return path
}

// Build compiles a main package, named from the module's root as in
// "./cmd/timed", and returns the static program's path. Under Main each package
// is built once.
func Build(tb testing.TB, pkg string) string {
	tb.Helper()
	return BuildFor(tb, pkg, runtime.GOOS, runtime.GOARCH)
}

// BuildFor is Build for another system.
func BuildFor(tb testing.TB, pkg, goos, goarch string) string {
	tb.Helper()
	dir := os.Getenv(buildDirVariable)
	if dir == "" {
		dir = tb.TempDir()
	}
	program := filepath.Join(dir, goos, goarch, filepath.FromSlash(pkg), filepath.Base(pkg))
	if goos == "windows" {
		program += ".exe"
	}
	Must(tb, os.MkdirAll(filepath.Dir(program), 0o750))
	// Parallel tests take turns, so that only the first builds it.
	turn := program + ".turn"
	for err := os.Mkdir(turn, 0o750); err != nil; err = os.Mkdir(turn, 0o750) {
		if !errors.Is(err, fs.ErrExist) {
			tb.Fatal(err)
		}
		time.Sleep(10 * time.Millisecond)
	}
	defer func() { Must(tb, os.Remove(turn)) }()
	if exists(program) {
		return program
	}

	dependOnSources(tb)
	build := exec.CommandContext(tb.Context(), "go", "build", "-buildvcs=false", "-o", program, pkg)
	build.Dir = Root(tb)
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+goos, "GOARCH="+goarch)
	if output, err := build.CombinedOutput(); err != nil {
		tb.Fatalf("build %s: %v\n%s", pkg, err, output)
	}
	return program
}

// dependOnSources lists the module's folders. go test notes what a test opens, and
// would otherwise repeat a cached result after the built program had changed.
func dependOnSources(tb testing.TB) {
	tb.Helper()
	root := Root(tb)
	Must(tb, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() && path != root && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return nil
	}))
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// Must fails the test at once if there is an error.
func Must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}
