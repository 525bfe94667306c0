//go:build !linux

package clock

import (
	"fmt"
	"runtime"
)

// OpenKernel fails: the system clock can be steered on Linux only.
func OpenKernel(*Host) (Kernel, error) {
	return nil, fmt.Errorf("setting the system clock needs Linux and its CAP_SYS_TIME capability, and this is %s: "+
		"use --clock=virtual to serve corrected time and leave this machine's clock alone", runtime.GOOS)
}
