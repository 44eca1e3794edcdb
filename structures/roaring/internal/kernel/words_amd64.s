//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// Every loop here produces words from those at SI and DX, and counts their set
// bits. A STEP(offset, register) produces one vector. CX is the number of words,
// a positive multiple of wordBlock. The count ends up in AX.

#define LOAD(offset, V)    VMOVUPS offset(SI)(BX*8), V
#define BOTH(offset, V)    LOAD(offset, V); VANDPS offset(DX)(BX*8), V, V
#define STORE(offset, V)   VMOVUPS V, offset(DI)(BX*8)
#define PUT_AND(offset, V) BOTH(offset, V); STORE(offset, V)
#define PUT_OR(offset, V)  LOAD(offset, V); VORPS offset(DX)(BX*8), V, V; STORE(offset, V)
#define PUT_XOR(offset, V) LOAD(offset, V); VXORPS offset(DX)(BX*8), V, V; STORE(offset, V)
#define PUT_ANDNOT(offset, V) \
	VMOVUPS offset(DX)(BX*8), V; VANDNPS offset(SI)(BX*8), V, V; STORE(offset, V)

// STARTS keeps the set bits that follow a clear bit. Register 2 holds the vector before.
#define STARTS512(offset, V) \
	LOAD(offset, V);         \
	VALIGNQ   $7, Z2, V, Z3; \
	VMOVDQA64 V, Z2;         \
	VPSHLDQ   $1, Z3, V, Z3; \
	VPANDNQ   V, Z3, V

#define STARTS256(offset, V)     \
	LOAD(offset, V);             \
	VPERM2I128 $0x21, V, Y2, Y3; \
	VPALIGNR   $8, Y3, V, Y3;    \
	VMOVDQA    V, Y2;            \
	VPSRLQ     $63, Y3, Y3;      \
	VPADDQ     V, V, Y4;         \
	VPOR       Y4, Y3, Y3;       \
	VPANDN     V, Y3, V

#define SUM_Y8_INTO_AX           \
	VEXTRACTI128 $1, Y8, X9;     \
	VPADDQ       X9, X8, X8;     \
	VPSHUFD      $0x4e, X8, X9;  \
	VPADDQ       X9, X8, X8;     \
	VMOVQ        X8, AX;         \
	VZEROUPPER

#define COUNT512(STEP, loop)     \
	XORL     BX, BX;             \
	VPXOR    X8, X8, X8;         \
	VPXOR    X9, X9, X9;         \
	PCALIGN  $32;                \
loop:                            \
	STEP(0, Z0);                 \
	STEP(64, Z1);                \
	VPOPCNTQ Z0, Z0;             \
	VPOPCNTQ Z1, Z1;             \
	VPADDQ   Z0, Z8, Z8;         \
	VPADDQ   Z1, Z9, Z9;         \
	ADDQ     $16, BX;            \
	CMPQ     BX, CX;             \
	JB       loop;               \
	VPADDQ   Z9, Z8, Z8;         \
	VEXTRACTI64X4 $1, Z8, Y9;    \
	VPADDQ   Y9, Y8, Y8;         \
	SUM_Y8_INTO_AX

// AVX2 cannot count bits, so each half of a byte looks its count up.
DATA nibbleCounts<>+0(SB)/8, $0x0302020102010100
DATA nibbleCounts<>+8(SB)/8, $0x0403030203020201
DATA nibbleCounts<>+16(SB)/1, $0x0f
GLOBL nibbleCounts<>(SB), RODATA|NOPTR, $17

#define ADD_BYTE_COUNTS(STEP, offset) \
	STEP(offset, Y0);        \
	VPSRLW  $4, Y0, Y1;      \
	VPAND   Y11, Y0, Y0;     \
	VPAND   Y11, Y1, Y1;     \
	VPSHUFB Y0, Y10, Y0;     \
	VPSHUFB Y1, Y10, Y1;     \
	VPADDB  Y0, Y1, Y1;      \
	VPADDB  Y1, Y9, Y9

#define COUNT256(STEP, loop)                     \
	XORL           BX, BX;                       \
	VBROADCASTI128 nibbleCounts<>(SB), Y10;      \
	VPBROADCASTB   nibbleCounts<>+16(SB), Y11;   \
	VPXOR          X8, X8, X8;                   \
	VPXOR          X12, X12, X12;                \
loop:                                            \
	VPXOR   X9, X9, X9;                          \
	ADD_BYTE_COUNTS(STEP, 0);                    \
	ADD_BYTE_COUNTS(STEP, 32);                   \
	ADD_BYTE_COUNTS(STEP, 64);                   \
	ADD_BYTE_COUNTS(STEP, 96);                   \
	VPSADBW Y12, Y9, Y9;                         \
	VPADDQ  Y9, Y8, Y8;                          \
	ADDQ    $16, BX;                             \
	CMPQ    BX, CX;                              \
	JB      loop;                                \
	SUM_Y8_INTO_AX

// COMBINE picks the loop for the Op in AX.
#define COMBINE(COUNT)            \
	CMPB AX, $const_Or;           \
	JEQ  or;                      \
	CMPB AX, $const_Xor;          \
	JEQ  xor;                     \
	CMPB AX, $const_AndNot;       \
	JEQ  andNot;                  \
	COUNT(PUT_AND, andLoop);      \
	JMP  done;                    \
or:                               \
	COUNT(PUT_OR, orLoop);        \
	JMP  done;                    \
xor:                              \
	COUNT(PUT_XOR, xorLoop);      \
	JMP  done;                    \
andNot:                           \
	COUNT(PUT_ANDNOT, andNotLoop); \
done:

TEXT ·combineAVX512(SB), NOSPLIT, $0-48
	MOVBLZX op+0(FP), AX
	MOVQ    dst+8(FP), DI
	MOVQ    a+16(FP), SI
	MOVQ    b+24(FP), DX
	MOVQ    n+32(FP), CX
	COMBINE(COUNT512)
	MOVQ    AX, ret+40(FP)
	RET

TEXT ·countAVX512(SB), NOSPLIT, $0-24
	MOVQ words+0(FP), SI
	MOVQ n+8(FP), CX
	COUNT512(LOAD, loop)
	MOVQ AX, ret+16(FP)
	RET

TEXT ·andCountAVX512(SB), NOSPLIT, $0-32
	MOVQ a+0(FP), SI
	MOVQ b+8(FP), DX
	MOVQ n+16(FP), CX
	COUNT512(BOTH, loop)
	MOVQ AX, ret+24(FP)
	RET

TEXT ·countRunsAVX512(SB), NOSPLIT, $0-24
	MOVQ  words+0(FP), SI
	MOVQ  n+8(FP), CX
	VPXOR X2, X2, X2
	COUNT512(STARTS512, loop)
	MOVQ  AX, ret+16(FP)
	RET

TEXT ·combineAVX2(SB), NOSPLIT, $0-48
	MOVBLZX op+0(FP), AX
	MOVQ    dst+8(FP), DI
	MOVQ    a+16(FP), SI
	MOVQ    b+24(FP), DX
	MOVQ    n+32(FP), CX
	COMBINE(COUNT256)
	MOVQ    AX, ret+40(FP)
	RET

TEXT ·countAVX2(SB), NOSPLIT, $0-24
	MOVQ words+0(FP), SI
	MOVQ n+8(FP), CX
	COUNT256(LOAD, loop)
	MOVQ AX, ret+16(FP)
	RET

TEXT ·andCountAVX2(SB), NOSPLIT, $0-32
	MOVQ a+0(FP), SI
	MOVQ b+8(FP), DX
	MOVQ n+16(FP), CX
	COUNT256(BOTH, loop)
	MOVQ AX, ret+24(FP)
	RET

TEXT ·countRunsAVX2(SB), NOSPLIT, $0-24
	MOVQ  words+0(FP), SI
	MOVQ  n+8(FP), CX
	VPXOR X2, X2, X2
	COUNT256(STARTS256, loop)
	MOVQ  AX, ret+16(FP)
	RET

TEXT ·prefetch(SB), NOSPLIT, $0-24
	MOVQ data_base+0(FP), SI
	MOVQ data_len+8(FP), CX

loop:
	PREFETCHT0 (SI)
	ADDQ $64, SI
	SUBQ $32, CX
	JGT  loop
	RET
