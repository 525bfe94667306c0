// Package bound tests the time interval against the real daemon.
package bound
