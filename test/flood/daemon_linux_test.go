package flood

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/timed/timed/internal/load"
	"github.com/timed/timed/internal/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// machine is what the daemon is told that it runs on.
type machine struct {
	cores int
	poll  int
}

// daemon is a timed that follows four upstreams, with the default rate limit.
type daemon struct {
	*testkit.Process
	t          *testing.T
	address    netip.AddrPort
	metricsURL string
}

func startDaemon(t *testing.T, m machine) *daemon {
	t.Helper()
	program, dir := testkit.Build(t, "./cmd/timed"), t.TempDir()
	address, web := testkit.Loopback(testkit.FreeUDPPort(t)), testkit.Loopback(testkit.FreeTCPPort(t))
	// Two addresses take as many workers as the default's two families.
	settings := fmt.Sprintf("[serve]\nworkers = %d\nlisten = [%q, \"127.0.0.2:%d\"]\n", m.cores, address, address.Port())
	path := filepath.Join(dir, "timed.toml")
	if err := os.WriteFile(path, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(program, "--config="+path, "--clock=virtual", "--http="+web.String(), "--state-dir="+dir,
		"--control="+filepath.Join(dir, "s"), fmt.Sprint("--min-poll=", m.poll), fmt.Sprint("--max-poll=", m.poll))
	for i := range byte(4) {
		upstream := testkit.NewUpstreamAt(t, netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 1, i + 1}), 0))
		cmd.Args = append(cmd.Args, "--server="+upstream.Addr().String())
	}
	cmd.Env = append(os.Environ(), fmt.Sprint("GOMAXPROCS=", m.cores))
	d := &daemon{testkit.Start(t, cmd), t, address, "http://" + web.String() + "/metrics"}
	testkit.Eventually(t, "stratum 2", func() bool {
		reply, err := testkit.Ask(address, time.Second)
		return err == nil && reply.Stratum == 2
	})
	return d
}

// metrics holds one scrape, by series.
type metrics map[string]float64

func (d *daemon) scrape() metrics {
	d.t.Helper()
	response, err := (&http.Client{Timeout: testkit.Patience}).Get(d.metricsURL)
	if err != nil {
		d.t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		d.t.Fatal(err)
	}
	m := metrics{}
	for line := range strings.Lines(string(body)) {
		if cut := strings.LastIndexByte(line, ' '); strings.HasPrefix(line, "timed_") && cut > 0 {
			m[line[:cut]], _ = strconv.ParseFloat(strings.TrimSpace(line[cut:]), 64)
		}
	}
	return m
}

func (m metrics) sum(prefix string) (total float64) {
	for series, value := range m {
		if strings.HasPrefix(series, prefix) {
			total += value
		}
	}
	return total
}

func (m metrics) dropped(reason string) float64 {
	return m[`timed_server_drops_total{reason="`+reason+`"}`]
}

// handled counts the datagrams that reached the daemon itself.
func (m metrics) handled() float64 {
	return m.sum("timed_server_replies_total") + m.sum("timed_server_drops_total") - m.dropped("kernel")
}

func (d *daemon) usage() load.Usage {
	d.t.Helper()
	usage, err := load.UsageOf(d.PID())
	if err != nil {
		d.t.Fatal(err)
	}
	return usage
}

// floodUntil floods at full speed while it asks done, a few times a second.
func (d *daemon) floodUntil(flood load.Flood, what string, done func() bool) (outcome load.Outcome) {
	d.t.Helper()
	flood.Target, flood.Length, flood.Count = d.address, 4*time.Minute, 100_000_000
	ctx, cancel := context.WithCancel(d.t.Context())
	ended := make(chan struct{})
	var err error
	go func() {
		defer close(ended)
		outcome, err = flood.Run(ctx)
	}()
	defer func() {
		cancel()
		<-ended
	}()
	for {
		select {
		case <-ended:
			d.t.Fatalf("the flood ended before %s: %+v, %v", what, outcome, err)
		case <-time.After(100 * time.Millisecond):
		}
		if done() {
			cancel()
			<-ended
			return outcome
		}
	}
}
