package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/timed/timed/internal/config"
	"github.com/timed/timed/internal/human"
	"github.com/timed/timed/internal/keys"
	"github.com/timed/timed/pkg/ntpwire"
)

func keygenCommand() *cobra.Command {
	var id uint32
	var kind, dialect string
	command := &cobra.Command{
		Use:   "keygen [FILE]",
		Short: "Generate a shared key: print its line, or add it to a key file",
		Example: `  timed keygen /etc/timed/keys
  timed keygen --id 7 --type SHA256`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 1 {
				return usageError{errors.New("keygen takes at most one file, as in: timed keygen /etc/timed/keys")}
			}
			return nil
		},
		RunE: func(command *cobra.Command, args []string) error {
			format, err := config.ParseDialect(dialect)
			if err != nil {
				return usageError{fmt.Errorf("--dialect: %w", err)}
			}
			wanted := ntpwire.KeyID(id)
			if !command.Flags().Changed("id") {
				id = 1
			}
			line, err := format.Generate(ntpwire.KeyID(id), keys.Type(kind))
			switch {
			case err != nil:
				return usageError{err}
			case len(args) == 0:
				_, err = fmt.Fprintln(command.OutOrStdout(), line)
				return err
			default:
				return addKey(command, args[0], format, wanted, keys.Type(kind))
			}
		},
	}
	command.Flags().Uint32Var(&id, "id", 0, "the key's `number` (default: the next free one)")
	command.Flags().StringVar(&kind, "type", string(keys.AES128), "the `algorithm`: AES128, AES256, or for old equipment SHA256, SHA1 or MD5")
	command.Flags().StringVar(&dialect, "dialect", "chrony", "the key file's `format`: chrony or ntpd")
	return command
}

func addKey(command *cobra.Command, path string, dialect keys.Dialect, id ntpwire.KeyID, kind keys.Type) error {
	id, ring, err := keys.Add(path, dialect, id, kind)
	if err != nil {
		return err
	}
	for _, warning := range ring.Warnings() {
		fmt.Fprintln(command.ErrOrStderr(), "timed: warning:", human.Text(warning))
	}
	fmt.Fprintf(command.OutOrStdout(), "added key %d to %s; copy its line to the other host, and write key = %d at both ends\n", id, human.Text(path), id)
	return nil
}
