// Package packages tests what is shipped: the .deb and .rpm, the systemd units, the
// DHCP hooks, the container's files and go install. Nothing is installed, and no
// shipped config is ever started, since each names public servers.
package packages
