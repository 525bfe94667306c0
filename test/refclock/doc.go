// Package refclock tests reference clocks with the real daemon.
package refclock
