// Package monitoring tests the dashboard, the alerts and the compose file in
// deploy/, with a real Prometheus that scrapes real daemons.
package monitoring
