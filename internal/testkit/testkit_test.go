package testkit_test

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/beevik/ntp"

	"github.com/timed/timed/internal/testkit"
	"github.com/timed/timed/pkg/ntpwire"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func TestUpstreamServesItsScript(t *testing.T) {
	upstream := testkit.NewUpstream(t)
	upstream.SetOffset(time.Hour)
	upstream.SetStratum(3)
	upstream.SetLeap(ntpwire.LeapInsert)

	response, err := ntp.QueryWithOptions(upstream.Addr().String(), ntp.QueryOptions{Timeout: testkit.Patience})
	if err != nil {
		t.Fatal(err)
	}
	if err := response.Validate(); err != nil {
		t.Error(err)
	}
	if (response.ClockOffset - time.Hour).Abs() > response.RTT/2+time.Millisecond {
		t.Errorf("offset %v with a round trip of %v, want 1h", response.ClockOffset, response.RTT)
	}
	if response.Stratum != 3 || response.Leap != ntp.LeapAddSecond {
		t.Errorf("stratum %d and leap %d, want 3 and 1", response.Stratum, response.Leap)
	}
}

func TestUpstreamHookAltersAndDrops(t *testing.T) {
	upstream := testkit.NewUpstream(t)
	upstream.SetHook(func(_ ntpwire.Header, reply *ntpwire.Header) bool {
		reply.Stratum, reply.ReferenceID = 0, ntpwire.KissRate.ReferenceID()
		return true
	})
	reply, err := testkit.Ask(upstream.Addr(), testkit.Patience)
	if code, _ := reply.Kiss(); err != nil || code != ntpwire.KissRate {
		t.Errorf("got kiss %q and error %v, want RATE", code, err)
	}

	upstream.SetHook(func(ntpwire.Header, *ntpwire.Header) bool { return false })
	if _, err := testkit.Ask(upstream.Addr(), 100*time.Millisecond); err == nil {
		t.Error("a dropped reply arrived")
	}
	testkit.Eventually(t, "both requests are counted", func() bool { return upstream.Requests() == 2 })
}

func TestChronydFollowsAnUpstream(t *testing.T) {
	upstream := testkit.NewUpstream(t)
	chrony := testkit.Chronyd(t, fmt.Sprintf("server 127.0.0.1 port %d minpoll -4 maxpoll -4", upstream.Addr().Port()))
	testkit.Eventually(t, "chronyd reaches stratum 2", func() bool {
		reply, err := testkit.Ask(chrony.Addr, time.Second)
		return err == nil && reply.Stratum == 2
	})
	chrony.AwaitLog("Disabled control of system clock")
	if err := chrony.Stop(); err != nil || chrony.Running() {
		t.Errorf("chronyd did not stop cleanly: %v", err)
	}
}

func TestNtpdigFindsItsLibrary(t *testing.T) {
	output, err := exec.CommandContext(t.Context(), testkit.Peer(t, "ntpdig"), "--version").CombinedOutput()
	if err != nil || !strings.Contains(string(output), "ntpsec") {
		t.Errorf("ntpdig --version: %v\n%s", err, output)
	}
}
