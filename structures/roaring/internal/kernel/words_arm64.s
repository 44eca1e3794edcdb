//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// Every loop here produces words from those at R1 and R2, and counts their set
// bits. A STEP produces eight words in V0 to V3. R3 is the number of words, a
// positive multiple of wordBlock. The count ends up in R4.

#define LOAD   VLD1.P 64(R1), [V0.B16, V1.B16, V2.B16, V3.B16]
#define SECOND VLD1.P 64(R2), [V4.B16, V5.B16, V6.B16, V7.B16]
#define STORE  VST1.P [V0.B16, V1.B16, V2.B16, V3.B16], 64(R0)

// APPLY combines V0 to V3 with V4 to V7.
#define APPLY(OP)              \
	OP V4.B16, V0.B16, V0.B16; \
	OP V5.B16, V1.B16, V1.B16; \
	OP V6.B16, V2.B16, V2.B16; \
	OP V7.B16, V3.B16, V3.B16

// Go's assembler has no vector BIC, so a &^ b is (a | b) ^ b.
#define CLEAR APPLY(VORR); APPLY(VEOR)

#define BOTH       LOAD; SECOND; APPLY(VAND)
#define PUT_AND    BOTH; STORE
#define PUT_OR     LOAD; SECOND; APPLY(VORR); STORE
#define PUT_XOR    LOAD; SECOND; APPLY(VEOR); STORE
#define PUT_ANDNOT LOAD; SECOND; CLEAR; STORE

// PRECEDING gives each bit of V the value of the one before it.
#define PRECEDING(before, V, to)        \
	VEXT  $8, V.B16, before.B16, to.B16; \
	VUSHR $63, to.D2, to.D2;            \
	VSLI  $1, V.D2, to.D2

// STARTS keeps the set bits that follow a clear bit. V18 holds the vector before.
#define STARTS              \
	LOAD;                   \
	PRECEDING(V18, V0, V4); \
	PRECEDING(V0, V1, V5);  \
	PRECEDING(V1, V2, V6);  \
	PRECEDING(V2, V3, V7);  \
	VMOV V3.B16, V18.B16;   \
	CLEAR

#define BYTE_COUNTS(to)          \
	VCNT V0.B16, V0.B16;         \
	VCNT V1.B16, V1.B16;         \
	VCNT V2.B16, V2.B16;         \
	VCNT V3.B16, V3.B16;         \
	VADD V1.B16, V0.B16, V0.B16; \
	VADD V3.B16, V2.B16, V2.B16; \
	VADD V2.B16, V0.B16, to.B16

// A byte's count reaches at most 64 in a turn, and is then added to the total in V17.
#define COUNT(STEP, loop)              \
	VEOR    V17.B16, V17.B16, V17.B16; \
loop:                                  \
	STEP;                              \
	BYTE_COUNTS(V16);                  \
	STEP;                              \
	BYTE_COUNTS(V0);                   \
	VADD    V0.B16, V16.B16, V16.B16;  \
	VUADDLV V16.B16, V16;              \
	VADD    V16.D2, V17.D2, V17.D2;    \
	SUBS    $16, R3;                   \
	BNE     loop;                      \
	VMOV    V17.D[0], R4

TEXT ·combineVector(SB), NOSPLIT, $0-48
	MOVBU op+0(FP), R4
	MOVD  dst+8(FP), R0
	MOVD  a+16(FP), R1
	MOVD  b+24(FP), R2
	MOVD  n+32(FP), R3
	CMP   $const_Or, R4
	BEQ   or
	CMP   $const_Xor, R4
	BEQ   xor
	CMP   $const_AndNot, R4
	BEQ   andNot
	COUNT(PUT_AND, andLoop)
	B     done

or:
	COUNT(PUT_OR, orLoop)
	B done

xor:
	COUNT(PUT_XOR, xorLoop)
	B done

andNot:
	COUNT(PUT_ANDNOT, andNotLoop)

done:
	MOVD R4, ret+40(FP)
	RET

TEXT ·countVector(SB), NOSPLIT, $0-24
	MOVD words+0(FP), R1
	MOVD n+8(FP), R3
	COUNT(LOAD, loop)
	MOVD R4, ret+16(FP)
	RET

TEXT ·andCountVector(SB), NOSPLIT, $0-32
	MOVD a+0(FP), R1
	MOVD b+8(FP), R2
	MOVD n+16(FP), R3
	COUNT(BOTH, loop)
	MOVD R4, ret+24(FP)
	RET

TEXT ·countRunsVector(SB), NOSPLIT, $0-24
	MOVD words+0(FP), R1
	MOVD n+8(FP), R3
	VEOR V18.B16, V18.B16, V18.B16
	COUNT(STARTS, loop)
	MOVD R4, ret+16(FP)
	RET
