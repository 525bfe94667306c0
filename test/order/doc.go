// Package order tests timeq order, and the bank of examples/bank, as real programs.
package order
