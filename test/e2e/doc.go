// Package e2e tests the built programs as users run them, beside other
// projects' time software.
package e2e
