// Package httpd serves HTTP within fixed limits on size, time and connections,
// so that no client of the control socket or of /metrics can starve the clock.
package httpd

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"
)

// maxConnections is how many are served at once. Others wait in the kernel's queue.
const maxConnections = 64

const (
	maxHeaderBytes = 32 << 10
	maxBodyBytes   = 4 << 10
	readTimeout    = 5 * time.Second
	writeTimeout   = 10 * time.Second
	// Short, as an idle connection holds one of the places.
	idleTimeout  = 5 * time.Second
	closeTimeout = 500 * time.Millisecond
)

// Server is a running HTTP server.
type Server struct {
	http    *http.Server
	stopped chan error
}

// Serve answers on listener until Close, which also closes the listener.
func Serve(listener net.Listener, handler http.Handler) *Server {
	s := &Server{
		http: &http.Server{
			Handler:           http.MaxBytesHandler(handler, maxBodyBytes),
			MaxHeaderBytes:    maxHeaderBytes,
			ReadHeaderTimeout: readTimeout,
			ReadTimeout:       readTimeout,
			WriteTimeout:      writeTimeout,
			IdleTimeout:       idleTimeout,
			// Clients must not be able to write to the daemon's log.
			ErrorLog: log.New(io.Discard, "", 0),

			DisableGeneralOptionsHandler: true,
		},
		stopped: make(chan error, 1),
	}
	go func() {
		defer close(s.stopped)
		if err := s.http.Serve(netutil.LimitListener(listener, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
			s.stopped <- err
		}
	}()
	return s
}

// Close gives answers under way a moment to finish, then drops every connection.
// It returns the error, if any, that had stopped the server before.
func (s *Server) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	err := s.http.Shutdown(ctx)
	if err != nil {
		err = s.http.Close()
	}
	return errors.Join(<-s.stopped, err)
}
