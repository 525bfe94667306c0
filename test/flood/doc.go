// Package flood tests the real daemon under floods from loopback addresses.
package flood
