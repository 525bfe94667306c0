//go:build !linux

package bound

import (
	"errors"
	"fmt"
	"time"
)

// Elsewhere the daemon reckons by a clock that other processes cannot read.
var errSystem = fmt.Errorf("%w: timed publishes its clock only on Linux", errors.ErrUnsupported)

func thisMachine() (machine, error)      { return machine{}, errSystem }
func mapFile(string) (*mapping, error)   { return nil, errSystem }
func (*machine) raw() time.Duration      { return 0 }
func (*machine) boottime() time.Duration { return 0 }
