package cli

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestColourOnlyOnAWillingTerminal(t *testing.T) {
	terminal, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skipf("no pseudo-terminal: %v", err)
	}
	defer terminal.Close()
	if err := unix.IoctlSetWinsize(int(terminal.Fd()), unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: 99}); err != nil {
		t.Fatal(err)
	}
	file, err := os.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	for _, c := range []struct {
		file *os.File
		env  map[string]string
		want Screen
	}{
		{terminal, nil, Screen{Colour: true, Cursor: true, Width: 99}},
		{terminal, map[string]string{"NO_COLOR": "1"}, Screen{Cursor: true, Width: 99}},
		{terminal, map[string]string{"TERM": "dumb"}, Screen{Width: 99}},
		{file, nil, Screen{}},
	} {
		if got := ScreenOf(c.file, func(name string) string { return c.env[name] }); got != c.want {
			t.Errorf("%s with %v is %+v, want %+v", c.file.Name(), c.env, got, c.want)
		}
	}
}
