// Command timeq asks NTP servers for the time, and asks timed how it is doing.
package main

import (
	"context"
	"net"
	"os"

	"github.com/timed/timed/internal/cli"
)

func main() {
	os.Exit(int(cli.Run(context.Background(), os.Args[1:], cli.Environment{
		Stdout:   os.Stdout,
		Stderr:   os.Stderr,
		Screen:   cli.ScreenOf(os.Stdout, os.Getenv),
		Resolver: net.DefaultResolver,
	})))
}
