package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

const defaultHTTPPort = 9124

// endpoint is a host, which may be empty, and a port.
type endpoint struct {
	host string
	port uint16
}

func (e endpoint) String() string { return net.JoinHostPort(e.host, strconv.Itoa(int(e.port))) }

// parseEndpoint reads HOST, HOST:PORT or :PORT. An IPv6 address needs brackets
// only when a port follows.
func parseEndpoint(text string, defaultPort uint16) (endpoint, error) {
	text = strings.TrimSpace(text)
	switch {
	case text == "":
		return endpoint{}, errors.New("the address is empty; write HOST or HOST:PORT")
	case strings.Contains(text, "/"):
		return endpoint{}, fmt.Errorf("%s looks like a URL, network or path; write only HOST or HOST:PORT", quote(text))
	case strings.Contains(text, ",") || strings.ContainsFunc(text, unicode.IsSpace):
		return endpoint{}, fmt.Errorf("%s holds more than an address; give one HOST or HOST:PORT at a time", quote(text))
	}
	host, port := text, defaultPort
	if h, p, err := net.SplitHostPort(text); err == nil {
		number, err := strconv.ParseUint(p, 10, 16)
		if err != nil {
			return endpoint{}, fmt.Errorf("%s has a bad port; use a number up to 65535", quote(text))
		}
		host, port = h, uint16(number)
	} else if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") && len(text) > len("[]") {
		host = text[1 : len(text)-1]
	}
	host, err := cleanHost(host)
	return endpoint{host, port}, err
}

var (
	hostName   = regexp.MustCompile(`^(\w[\w-]{0,62}\.)*\w[\w-]{0,62}\.?$`)
	endsInPart = regexp.MustCompile(`(^|\.)\d+\.?$`)
	zoneName   = regexp.MustCompile(`^[\w.-]{0,64}$`)
)

// cleanHost returns the one spelling of an address or a name.
func cleanHost(host string) (string, error) {
	const longestName = 253
	if address, err := netip.ParseAddr(host); err == nil && zoneName.MatchString(address.Zone()) {
		return address.Unmap().String(), nil
	}
	switch {
	case host == "" || host == "*":
		return "", nil
	case strings.Contains(host, ":"):
		return "", fmt.Errorf("%s is not an IPv6 address; with a port, write it as in [2001:db8::1]:123", quote(host))
	case endsInPart.MatchString(host):
		return "", fmt.Errorf("%s is not an IPv4 address; write four numbers up to 255, without leading zeros", quote(host))
	case len(host) > longestName || !hostName.MatchString(host):
		return "", fmt.Errorf("%s is not a host name; use ASCII letters, digits, hyphens and single dots", quote(host))
	}
	return strings.ToLower(host), nil
}

// sourceAddress reads the address of a server, a pool or a peer.
func sourceAddress(defaultPort uint16) parser[endpoint] {
	return func(text string) (endpoint, error) {
		e, err := parseEndpoint(text, defaultPort)
		if err != nil {
			return endpoint{}, err
		}
		address, _ := netip.ParseAddr(e.host)
		switch {
		case e.host == "" || address.IsUnspecified() || address.IsMulticast():
			return endpoint{}, fmt.Errorf("%s names no single host; give the server's name or address", quote(text))
		case e.port == 0:
			return endpoint{}, fmt.Errorf("%s has port 0; leave the port out for %d", quote(text), defaultPort)
		}
		return e, nil
	}
}

// localAddress reads an address to listen on. A bare port is on defaultHost.
func localAddress(defaultHost string, defaultPort uint16) parser[string] {
	return func(text string) (string, error) {
		if port := strings.TrimSpace(text); port != "" && strings.Trim(port, "0123456789") == "" {
			text = defaultHost + ":" + port
		}
		switch fold(text) {
		case "on", "true", "yes", "no", "none", "of", "all", "any", "disabled":
			// These would pass for host names, and fail only at the start.
			return "", fmt.Errorf("%s is not an address; write HOST:PORT or :PORT", quote(text))
		}
		e, err := parseEndpoint(text, defaultPort)
		return e.String(), err
	}
}

// covers reports whether listening on wide takes narrow too. Both come from localAddress.
func covers(wide, narrow string) bool {
	wideHost, port, _ := net.SplitHostPort(wide)
	narrowHost, narrowPort, _ := net.SplitHostPort(narrow)
	if port != narrowPort || port == "0" {
		return false
	}
	all, _ := netip.ParseAddr(wideHost)
	one, _ := netip.ParseAddr(narrowHost)
	return wideHost == "" || all.IsUnspecified() && all.BitLen() == one.BitLen()
}

// networks reads a network, a single address, or "all".
func networks(text string) ([]netip.Prefix, error) {
	const mappedBits = 96
	tidy := strings.NewReplacer("[", "", "]", "").Replace(fold(text))
	if tidy == "all" {
		return []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)}, nil
	}
	if address, err := netip.ParseAddr(tidy); err == nil {
		tidy += "/" + strconv.Itoa(address.BitLen())
	}
	prefix, err := netip.ParsePrefix(tidy)
	if err != nil {
		return nil, fmt.Errorf(`%s is not a network; write one as in "192.168.0.0/16" or "fd00::/8", a single address, or "all"`, quote(text))
	}
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return []netip.Prefix{prefix.Masked()}, nil
}
