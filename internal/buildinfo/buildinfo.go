// Package buildinfo identifies the running build.
package buildinfo

import "runtime/debug"

// Version returns the module version that Go recorded, or "devel" without one.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
