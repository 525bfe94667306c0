// Package timedtest runs the real timed and timeq for tests.
package timedtest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timed/timed/internal/control"
	"github.com/timed/timed/internal/report"
	"github.com/timed/timed/internal/served"
	"github.com/timed/timed/internal/testkit"
	"github.com/timed/timed/pkg/stratum"
)

// Daemon is a timed with a folder and ports of its own.
type Daemon struct {
	*testkit.Process
	// Addr is where it serves time, once started. Setting it first chooses that.
	Addr netip.AddrPort
	// Dir holds its state, its control socket and any config file.
	Dir, Control string
	// Launcher, if set, goes in front of the command, as "ip netns exec NAME" does.
	Launcher []string

	tb   testing.TB
	http string
}

// New prepares a daemon without starting it.
func New(tb testing.TB) *Daemon {
	tb.Helper()
	dir := testkit.SocketDir(tb)
	return &Daemon{tb: tb, Dir: dir, Control: filepath.Join(dir, "timed.sock")}
}

// Start runs a daemon with the given flags.
func Start(tb testing.TB, flags ...string) *Daemon {
	tb.Helper()
	return New(tb).Start(flags...)
}

// Write saves a private file in the daemon's folder and returns its path.
func (d *Daemon) Write(name, text string) string {
	d.tb.Helper()
	path := filepath.Join(d.Dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		d.tb.Fatal(err)
	}
	return path
}

// StartWith runs the daemon with a config file that holds the given text.
func (d *Daemon) StartWith(config string, flags ...string) *Daemon {
	d.tb.Helper()
	return d.Start(append(flags, "--config="+d.Write("timed.toml", config))...)
}

// Start runs the daemon, or runs it again, and waits until its sockets are open.
// Unless the flags say otherwise it polls eight times a second and limits no client.
func (d *Daemon) Start(flags ...string) *Daemon {
	d.tb.Helper()
	listen := "127.0.0.1:0"
	if d.Addr.IsValid() {
		listen = d.Addr.String()
	}
	args := append(slices.Clone(d.Launcher), testkit.Build(d.tb, "./cmd/timed"), "--state-dir="+d.Dir, "--control="+d.Control)
	for _, usual := range []string{"--listen=" + listen, "--http=127.0.0.1:0", "--min-poll=-3", "--max-poll=-3", "--rate-limit=off"} {
		name, _, _ := strings.Cut(usual, "=")
		if !slices.ContainsFunc(flags, func(flag string) bool { return strings.HasPrefix(flag, name) }) {
			args = append(args, usual)
		}
	}
	d.Process = testkit.Start(d.tb, exec.Command(args[0], append(args[1:], flags...)...))
	d.AwaitLog("host clock")
	d.http = Word(d.Log(), "http://", "/metrics")
	clients, err := control.NewClient(d.Control).Clients(d.tb.Context(), 1)
	if err != nil {
		d.tb.Fatal(err)
	}
	if len(clients.Serving.Listen) > 0 {
		d.Addr = netip.MustParseAddrPort(clients.Serving.Listen[0])
	}
	return d
}

// Word returns what stands in text between the first before and the next after.
func Word(text, before, after string) string {
	_, rest, _ := strings.Cut(text, before)
	word, _, _ := strings.Cut(rest, after)
	return word
}

// Status asks the daemon over its control socket.
func (d *Daemon) Status() report.Status {
	d.tb.Helper()
	status, err := control.NewClient(d.Control).Status(d.tb.Context())
	if err != nil {
		d.tb.Fatal(err)
	}
	return status
}

// Sources asks the daemon over its control socket.
func (d *Daemon) Sources() []report.Source {
	d.tb.Helper()
	answer, err := control.NewClient(d.Control).Sources(d.tb.Context())
	if err != nil {
		d.tb.Fatal(err)
	}
	return answer.Sources
}

// Await waits for a status that satisfies is, and returns it.
func (d *Daemon) Await(what string, is func(report.Status) bool) (status report.Status) {
	d.tb.Helper()
	defer func() {
		if d.tb.Failed() {
			d.tb.Logf("the last status was %+v", status)
		}
	}()
	testkit.Eventually(d.tb, what, func() bool { status = d.Status(); return is(status) })
	return status
}

// AwaitState waits until the daemon is in the given state.
func (d *Daemon) AwaitState(state served.State) report.Status {
	d.tb.Helper()
	return d.Await("timed is "+string(state), func(s report.Status) bool { return s.State == state })
}

// AwaitSource waits until the i-th source satisfies is, and returns it.
func (d *Daemon) AwaitSource(i int, what string, is func(report.Source) bool) (source report.Source) {
	d.tb.Helper()
	defer func() {
		if d.tb.Failed() {
			d.tb.Logf("the source was last %+v", source)
		}
	}()
	testkit.Eventually(d.tb, what, func() bool {
		sources := d.Sources()
		if i < len(sources) {
			source = sources[i]
		}
		return i < len(sources) && is(source)
	})
	return source
}

// AwaitVerdict waits until the i-th source has the given verdict.
func (d *Daemon) AwaitVerdict(i int, verdict stratum.Verdict) report.Source {
	d.tb.Helper()
	return d.AwaitSource(i, fmt.Sprintf("source %d is %s", i, verdict), func(s report.Source) bool { return s.Verdict == verdict })
}

// URL returns the address of a page on the daemon's HTTP listener.
func (d *Daemon) URL(path string) string { return "http://" + d.http + path }

// Get fetches a page from the daemon's HTTP listener.
func (d *Daemon) Get(path string) (status int, body string) {
	d.tb.Helper()
	response, err := http.Get(d.URL(path))
	if err != nil {
		d.tb.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		d.tb.Fatal(err)
	}
	return response.StatusCode, string(text)
}

// Metric returns the value of a series, written as in the exposition format.
func (d *Daemon) Metric(series string) (value float64, found bool) {
	d.tb.Helper()
	_, page := d.Get("/metrics")
	value, err := strconv.ParseFloat(Word(page, "\n"+series+" ", "\n"), 64)
	return value, err == nil
}

// Result is what a finished command printed and returned.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// Run runs one of the project's commands, such as "timeq", to its end.
func Run(tb testing.TB, name string, args ...string) Result {
	tb.Helper()
	var stdout, stderr bytes.Buffer
	command := exec.Command(testkit.Build(tb, "./cmd/"+name), args...)
	command.Stdout, command.Stderr = &stdout, &stderr
	if err := testkit.Start(tb, command).Wait(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		tb.Fatal(err)
	}
	return Result{stdout.String(), stderr.String(), command.ProcessState.ExitCode()}
}
