package bound

import (
	"bytes"
	"debug/elf"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// findVDSO returns the address of the clock_gettime that the kernel maps into every
// process, or zero. Go calls it for two clocks, but not for the raw one, and a real
// system call can take thirty times as long.
func findVDSO() uintptr {
	const (
		atSysinfoEhdr = 33
		// mostSize is only a limit: nothing is touched that the image's headers do not point to.
		mostSize = 1 << 20
	)
	entries, _ := unix.Auxv()
	i := slices.IndexFunc(entries, func(entry [2]uintptr) bool { return entry[0] == atSysinfoEhdr && entry[1] != 0 })
	if i < 0 {
		return 0
	}
	base := entries[i][1]
	image, err := elf.NewFile(bytes.NewReader(unsafe.Slice((*byte)(unsafe.Add(nil, base)), mostSize))) //nolint:gosec // The kernel gave the address.
	if err != nil {
		return 0
	}
	symbols, _ := image.DynamicSymbols()
	symbol := slices.IndexFunc(symbols, func(s elf.Symbol) bool { return s.Name == "__vdso_clock_gettime" })
	load := slices.IndexFunc(image.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_LOAD })
	if symbol < 0 || load < 0 {
		return 0
	}
	return base + uintptr(symbols[symbol].Value-image.Progs[load].Vaddr+image.Progs[load].Off)
}

// callVDSO calls what findVDSO found.
//
//go:noescape
func callVDSO(function, id uintptr, reading *unix.Timespec)
