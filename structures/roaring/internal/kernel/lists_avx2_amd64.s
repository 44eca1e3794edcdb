//go:build !purego

#include "textflag.h"

// These loops take 16 values at a time, and stop when either list has fewer.
// SI and DI walk the lists up to R8 and R9, and R12 is the length of the result.

#define WHILE_BOTH_HAVE_A_BLOCK(done) \
	LEAQ 32(SI), R10; \
	LEAQ 32(DI), R11; \
	CMPQ R10, R8;     \
	JHI  done;        \
	CMPQ R11, R9;     \
	JHI  done

// LANE_BITS sets AX to one bit for each 16-bit lane of the comparison in Y4.
#define LANE_BITS            \
	VEXTRACTI128 $1, Y4, X5; \
	VPACKSSWB    X5, X4, X4; \
	VPMOVMSKB    X4, AX

// WRITE_HALF appends to dst the lanes of X0 that the low byte of AX picks.
#define WRITE_HALF                \
	MOVBLZX AX, BX;               \
	POPCNTL BX, CX;               \
	SHLL    $4, BX;               \
	VPSHUFB (R14)(BX*1), X0, X0;  \
	VMOVDQU X0, (DX)(R12*2);      \
	ADDQ    CX, R12

// WRITE appends the lanes of Y0 that AX picks.
#define WRITE                \
	VEXTRACTI128 $1, Y0, X5; \
	WRITE_HALF;              \
	SHRL         $8, AX;     \
	VMOVDQA      X5, X0;     \
	WRITE_HALF

// SWAP_PAIRS exchanges neighbouring lanes.
#define SWAP_PAIRS(from, to) VPSHUFB Y10, from, to

DATA shuffles<>+0(SB)/8, $0x0504070601000302  // swaps neighbouring lanes
DATA shuffles<>+8(SB)/8, $0x0d0c0f0e09080b0a
DATA shuffles<>+16(SB)/8, $0x09080b0a0d0c0f0e // reverses eight lanes
DATA shuffles<>+24(SB)/8, $0x0100030205040706
GLOBL shuffles<>(SB), RODATA|NOPTR, $32

// MATCH_PAIR compares two values of b with all of a: in Y0, and swapped in Y1.
#define MATCH_PAIR(offset)          \
	VPBROADCASTD offset(DI), Y2;    \
	VPCMPEQW     Y2, Y0, Y3;        \
	VPCMPEQW     Y2, Y1, Y2;        \
	VPOR         Y3, Y4, Y4;        \
	VPOR         Y2, Y5, Y5

// Each turn compares all of one block with all of the other, and moves past the
// block that ends first.
TEXT ·intersectAVX2(SB), NOSPLIT, $0-80
	MOVQ dst+0(FP), DX
	MOVQ a_base+8(FP), SI
	MOVQ a_len+16(FP), R8
	LEAQ (SI)(R8*2), R8
	MOVQ b_base+32(FP), DI
	MOVQ b_len+40(FP), R9
	LEAQ (DI)(R9*2), R9
	LEAQ ·packLanes(SB), R14
	XORL R12, R12
	VBROADCASTI128 shuffles<>(SB), Y10

loop:
	WHILE_BOTH_HAVE_A_BLOCK(done)
	VMOVDQU (SI), Y0
	SWAP_PAIRS(Y0, Y1)
	VPXOR   X4, X4, X4
	VPXOR   X5, X5, X5
	MATCH_PAIR(0)
	MATCH_PAIR(4)
	MATCH_PAIR(8)
	MATCH_PAIR(12)
	MATCH_PAIR(16)
	MATCH_PAIR(20)
	MATCH_PAIR(24)
	MATCH_PAIR(28)
	SWAP_PAIRS(Y5, Y5)
	VPOR    Y5, Y4, Y4
	MOVWLZX 30(SI), AX
	CMPW    AX, 30(DI)
	CMOVQLS R10, SI
	CMOVQCC R11, DI
	LANE_BITS
	TESTQ   DX, DX
	JZ      count
	WRITE
	JMP     loop

count:
	POPCNTL AX, AX
	ADDQ    AX, R12
	JMP     loop

done:
	SUBQ a_base+8(FP), SI
	SUBQ b_base+32(FP), DI
	SHRQ $1, SI
	SHRQ $1, DI
	MOVQ R12, n+56(FP)
	MOVQ SI, i+64(FP)
	MOVQ DI, j+72(FP)
	VZEROUPPER
	RET

// EXCHANGE orders each lane of Y0 with its partner in Y4.
#define EXCHANGE(BLEND, upper) \
	VPMINUW Y4, Y0, Y5;        \
	VPMAXUW Y4, Y0, Y0;        \
	BLEND   $upper, Y0, Y5, Y0

// The method is that of mergeAVX512.
TEXT ·mergeAVX2(SB), NOSPLIT, $0-88
	MOVQ dst+0(FP), DX
	MOVQ a_base+8(FP), SI
	MOVQ a_len+16(FP), R8
	LEAQ (SI)(R8*2), R8
	MOVQ b_base+32(FP), DI
	MOVQ b_len+40(FP), R9
	LEAQ (DI)(R9*2), R9
	LEAQ ·packLanes(SB), R14
	XORL R12, R12
	MOVL $-2, R13 // the lanes that have a predecessor
	VPXOR X3, X3, X3
	VBROADCASTI128 shuffles<>(SB), Y10
	VBROADCASTI128 shuffles<>+16(SB), Y11

loop:
	WHILE_BOTH_HAVE_A_BLOCK(done)
	VPERMQ    $0x4e, (DI), Y1
	VPSHUFB   Y11, Y1, Y1
	VPMINUW   (SI), Y1, Y0
	VPCMPEQW  (SI), Y0, Y1
	VPMOVMSKB Y1, AX
	POPCNTL   AX, AX
	ADDQ      AX, SI
	MOVQ      R11, DI
	SUBQ      AX, DI

	VPERMQ  $0x4e, Y0, Y4
	EXCHANGE(VPBLENDD, 0xf0)
	VPSHUFD $0x4e, Y0, Y4
	EXCHANGE(VPBLENDD, 0xcc)
	VPSHUFD $0xb1, Y0, Y4
	EXCHANGE(VPBLENDD, 0xaa)
	SWAP_PAIRS(Y0, Y4)
	EXCHANGE(VPBLENDW, 0xaa)

	VPERM2I128 $0x21, Y0, Y3, Y4
	VPALIGNR   $14, Y4, Y0, Y4
	VPCMPEQW   Y0, Y4, Y4
	VMOVDQA    Y0, Y3
	LANE_BITS
	ANDL R13, AX
	MOVL $-1, R13
	MOVL dropBoth+56(FP), CX
	ANDL AX, CX
	SHRL $1, CX
	SBBQ $0, R12
	ORL  CX, AX
	NOTL AX
	WRITE
	JMP  loop

done:
	SUBQ a_base+8(FP), SI
	SUBQ b_base+32(FP), DI
	SHRQ $1, SI
	SHRQ $1, DI
	MOVQ R12, n+64(FP)
	MOVQ SI, i+72(FP)
	MOVQ DI, j+80(FP)
	VZEROUPPER
	RET

// FAULTS marks in Y1 the 16 values at SI that are not below their successors.
#define FAULTS               \
	VMOVDQU  (SI), Y0;       \
	VPMAXUW  2(SI), Y0, Y2;  \
	VPCMPEQW Y0, Y2, Y2;     \
	VPOR     Y2, Y1, Y1

// There are more than 16 values. The last block overlaps the one before.
TEXT ·ascendingAVX2(SB), NOSPLIT, $0-25
	MOVQ  values_base+0(FP), SI
	MOVQ  values_len+8(FP), CX
	LEAQ  -34(SI)(CX*2), CX
	VPXOR X1, X1, X1

loop:
	FAULTS
	ADDQ   $32, SI
	CMPQ   SI, CX
	JB     loop
	MOVQ   CX, SI
	FAULTS
	VPTEST Y1, Y1
	SETEQ  ret+24(FP)
	VZEROUPPER
	RET
