// Package netns runs timed on several hosts, each a network namespace. It needs root.
package netns
