package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

// AddBuiltins gives root cobra's help and completion commands, and has them refuse
// a word that they do not know. Left alone they print help and succeed, and a script
// would install that as its completions. misuse marks an error as one of usage.
func AddBuiltins(root *cobra.Command, misuse func(error) error) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, command := range root.Commands() {
		switch command.Name() {
		case "help":
			command.Args = func(_ *cobra.Command, args []string) error {
				if _, rest, err := root.Find(args); err != nil || len(rest) > 0 {
					return misuse(fmt.Errorf("%q is not a command; '%s --help' lists them", strings.Join(args, " "), root.Name()))
				}
				return nil
			}
		case "completion":
			requireShell(command, misuse)
		}
	}
}

func requireShell(completion *cobra.Command, misuse func(error) error) {
	var shells []string
	refuse := func(*cobra.Command, []string) error {
		return misuse(fmt.Errorf("completion takes the name of one shell: %s", strings.Join(shells, ", ")))
	}
	completion.Args, completion.RunE = cobra.ArbitraryArgs, refuse
	for _, shell := range completion.Commands() {
		shells = append(shells, shell.Name())
		shell.Args = func(command *cobra.Command, args []string) error {
			if len(args) > 0 {
				return refuse(command, args)
			}
			return nil
		}
	}
}
