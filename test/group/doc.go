// Package group tests groups of real daemons.
package group
