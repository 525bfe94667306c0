package keys

import (
	"crypto/subtle"
	"slices"

	"github.com/timed/timed/pkg/ntpwire"
)

// Equal reports whether two keys, either of which may be nil, sign and accept the same packets.
func (k *Key) Equal(other *Key) bool {
	if k == nil || other == nil {
		return k == other
	}
	probe := func(key *Key) []byte { return key.Sign((&ntpwire.Header{Version: 3}).Append(nil)) }
	return k.version == other.version && slices.Equal(k.senders, other.senders) && subtle.ConstantTimeCompare(probe(k), probe(other)) == 1
}
