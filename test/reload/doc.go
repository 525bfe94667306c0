// Package reload tests the real timed as a service: reloads, drop-in sources, who
// may ask for them, and what it tells systemd.
package reload
