package httpd

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timed/timed/internal/testkit"
)

func start(t *testing.T, handler http.HandlerFunc) (*Server, string) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := Serve(listener, handler)
	t.Cleanup(func() {
		if err := server.Close(); err != nil {
			t.Error(err)
		}
	})
	return server, listener.Addr().String()
}

func send(t *testing.T, address, text string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, text)
	if err = errors.Join(err, conn.SetDeadline(time.Now().Add(testkit.Patience))); err != nil {
		t.Fatal(err)
	}
	return conn
}

func TestDropsASlowClient(t *testing.T) {
	t.Parallel()
	_, address := start(t, http.NotFound)
	if _, err := io.ReadAll(send(t, address, "GET / HTTP/1.1\r\n")); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("half a request holds its connection for good")
	}
}

func TestRefusesHugeHeaders(t *testing.T) {
	t.Parallel()
	_, address := start(t, http.NotFound)
	answer, _ := io.ReadAll(send(t, address, "GET / HTTP/1.1\r\nHost: "+strings.Repeat("x", 2*maxHeaderBytes)+"\r\n\r\n"))
	if !strings.HasPrefix(string(answer), "HTTP/1.1 431") {
		t.Errorf("got %q", answer)
	}
}

func TestLimitsConnectionsAndClosesDespiteThem(t *testing.T) {
	t.Parallel()
	var entered atomic.Int32
	server, address := start(t, func(http.ResponseWriter, *http.Request) {
		entered.Add(1)
		<-t.Context().Done()
	})
	for range maxConnections + 8 {
		send(t, address, "GET / HTTP/1.1\r\nHost: x\r\n\r\n")
	}
	testkit.Eventually(t, "every place is taken", func() bool { return entered.Load() >= maxConnections })
	if err := server.Close(); err != nil || entered.Load() != maxConnections {
		t.Errorf("%d were served at once; Close gives %v", entered.Load(), err)
	}
}
