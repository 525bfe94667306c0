package main

import (
	"context"
	"errors"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/timed/timed/internal/cli"
	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/daemon"
	"github.com/timed/timed/internal/demo"
	"github.com/timed/timed/internal/logging"
)

// runDaemon serves until ctx ends. It calls started, if not nil, once the sockets are open.
func runDaemon(ctx context.Context, flags *config.Flags, started func(*daemon.Daemon, config.Config)) error {
	settings, warnings, err := flags.Load()
	if err != nil {
		return err
	}
	// Losing the log's reader is no reason to stop serving.
	signal.Ignore(syscall.SIGPIPE)
	log := logging.New(settings.Log, os.Stderr)
	for _, warning := range warnings {
		log.Warn("check the settings", zap.Stringer("detail", warning))
	}
	running, err := daemon.Start(settings, log, net.DefaultResolver)
	if err != nil {
		return err
	}
	if started != nil {
		started(running, settings)
	}
	<-ctx.Done()
	return running.Close()
}

func runDemo(command *cobra.Command, flags *config.Flags) error {
	stage, err := demo.Prepare(command.Flags())
	if err != nil {
		return err
	}
	stage.Introduce(os.Stdout)
	err = runDaemon(command.Context(), flags, func(running *daemon.Daemon, settings config.Config) {
		screen := cli.Environment{Stdout: os.Stdout, Stderr: os.Stderr, Screen: cli.ScreenOf(os.Stdout, os.Getenv)}
		stage.Show(command.Context(), running, settings.Control, screen)
	})
	return errors.Join(err, stage.Close())
}
