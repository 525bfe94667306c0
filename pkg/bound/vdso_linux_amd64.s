// The C function runs on this function's frame, from the top downwards. It needs a
// few hundred bytes, but some hardened kernels probe a page further. Signals are
// handled on a stack of their own, and Go never preempts assembly.
#define ROOM 4608

// func callVDSO(function, id uintptr, reading *unix.Timespec)
TEXT ·callVDSO(SB), 0, $4608-24
	MOVQ function+0(FP), AX
	MOVQ id+8(FP), DI
	MOVQ reading+16(FP), SI
	MOVQ SP, R12            // C preserves R12.
	ADDQ $ROOM, SP
	ANDQ $~15, SP
	CALL AX
	MOVQ R12, SP
	RET
