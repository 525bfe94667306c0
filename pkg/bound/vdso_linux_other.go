//go:build linux && !amd64

package bound

import "golang.org/x/sys/unix"

func findVDSO() uintptr                       { return 0 }
func callVDSO(_, _ uintptr, _ *unix.Timespec) {}
