//go:build !purego

#include "textflag.h"

// Loads at the end of a list are masked, so nothing beyond it is read.

// SPLAT fills a vector with one 16-bit constant.
#define SPLAT(value, Z) MOVL $value, AX; VPBROADCASTW AX, Z

// NARROW is one step of 32 binary searches at once, for the values in Z0 among
// the 64 in Z1 and Z2. Z3 has the last index so far whose value is not too large.
#define NARROW(step)              \
	VPORD     step, Z3, Z4;       \
	VPERMI2W  Z2, Z1, Z4;         \
	VPCMPUW   $2, Z0, Z4, K4;     \
	VPADDW    step, Z3, K4, Z3

// Each turn looks for a block of 32 values of a in a block of 64 of b, and then
// moves past the block that ends first. No branch depends on the values.
TEXT ·filterListAVX512(SB), NOSPLIT, $0-72
	MOVQ dst+0(FP), DX
	MOVQ a_base+8(FP), SI
	MOVQ a_len+16(FP), R8
	LEAQ (SI)(R8*2), R8
	MOVQ b_base+32(FP), DI
	MOVQ b_len+40(FP), R9
	LEAQ (DI)(R9*2), R9
	SPLAT(32, Z16)
	SPLAT(16, Z17)
	SPLAT(8, Z18)
	SPLAT(4, Z19)
	SPLAT(2, Z20)
	SPLAT(1, Z21)
	XORL R12, R12 // the length of the result
	XORL R13, R13 // the lanes of this block of a found so far
	MOVQ $-1, R14

loop:
	// R10 and R11 are where the blocks end, and BX has the lanes of a in use.
	LEAQ    64(SI), R10
	CMPQ    R10, R8
	CMOVQHI R8, R10
	LEAQ    128(DI), R11
	CMPQ    R11, R9
	CMOVQHI R9, R11
	MOVQ    R10, BX
	SUBQ    SI, BX
	SHRL    $1, BX
	BZHIL   BX, R14, BX
	KMOVD   BX, K1
	MOVQ    R11, CX
	SUBQ    DI, CX
	SHRL    $1, CX
	BZHIQ   CX, R14, CX
	KMOVQ   CX, K2
	KSHIFTRQ $32, K2, K3

	// Repeating its last value keeps a short block of b in order.
	VMOVDQU16.Z  (SI), K1, Z0
	VPBROADCASTW -2(R11), Z1
	VMOVDQA64    Z1, Z2
	VMOVDQU16    (DI), K2, Z1
	VMOVDQU16    64(DI), K3, Z2
	VPXOR        X3, X3, X3
	NARROW(Z16)
	NARROW(Z17)
	NARROW(Z18)
	NARROW(Z19)
	NARROW(Z20)
	NARROW(Z21)
	VPERMI2W Z2, Z1, Z3
	VPCMPEQW Z0, Z3, K4
	KMOVD    K4, AX
	ORL      AX, R13

	// The last block of b outlasts all of a. CX is all ones if b moves, else 0.
	MOVWLZX -2(R10), AX
	MOVWLZX -2(R11), CX
	CMPQ    R11, R9
	CMOVLEQ R14, CX
	CMPL    CX, AX
	CMOVQCC R10, SI
	CMOVQCS R11, DI
	SBBL    CX, CX

	// A block of a is written when it is left.
	MOVL  drop+56(FP), AX
	XORL  R13, AX
	ANDL  BX, AX
	ANDNL AX, CX, AX
	ANDL  CX, R13
	TESTQ DX, DX
	JZ    count
	KMOVD AX, K4
	VPCOMPRESSW Z0, K4, Z0
	VMOVDQU16   Z0, (DX)(R12*2)

count:
	POPCNTL AX, AX
	ADDQ    AX, R12
	CMPQ    SI, R8
	JB      loop
	MOVQ    R12, ret+64(FP)
	VZEROUPPER
	RET

// LOAD_PADDED loads the first count values at from, and 65535 in other lanes.
#define LOAD_PADDED(from, count, Z) \
	MOVL      $32, AX;              \
	CMPQ      count, AX;            \
	CMOVQLT   count, AX;            \
	XORL      BX, BX;               \
	TESTQ     AX, AX;               \
	CMOVQLT   BX, AX;               \
	BZHIL     AX, R14, AX;          \
	KMOVD     AX, K1;               \
	VMOVDQA64 Z18, Z;               \
	VMOVDQU16 (from), K1, Z

// EXCHANGE orders each lane of Z2 with its partner in Z4. The lanes in upper
// get the greater value.
#define EXCHANGE(upper)         \
	VPMINUW   Z4, Z2, Z5;       \
	VPMAXUW   Z4, Z2, upper, Z5; \
	VMOVDQA64 Z5, Z2

#define MASK(bits, K) MOVL $bits, AX; KMOVD AX, K

// Each turn takes the next 32 values of a, and the next 32 of b in reverse. The
// lesser of each pair are the 32 smallest of all, first rising and then falling,
// which five exchanges put in order. Equal values are then neighbours. Padding
// sorts last, and is cut off by counting.
TEXT ·mergeAVX512(SB), NOSPLIT, $0-72
	MOVQ dst+0(FP), DX
	MOVQ a_base+8(FP), SI
	MOVQ a_len+16(FP), R8
	MOVQ b_base+32(FP), DI
	MOVQ b_len+40(FP), R9
	MOVL dropBoth+56(FP), R13
	MOVQ $-1, R14
	XORL R12, R12 // the length of the result
	MASK(0xffff0000, K3)
	MASK(0xff00ff00, K4)
	MASK(0xf0f0f0f0, K5)
	MASK(0xcccccccc, K6)
	MASK(0xaaaaaaaa, K7)
	VPMOVZXBW ·laneNumbers(SB), Z0
	SPLAT(31, Z1)
	VPSUBW    Z0, Z1, Z16 // reverses the lanes
	VPADDW    Z0, Z1, Z17 // picks each lane's predecessor
	SPLAT(0xffff, Z18)
	MOVL      $-2, R11    // the lanes that have a predecessor
	VPXOR     X3, X3, X3  // the previous turn's values

loop:
	LEAQ (R8)(R9*1), R10
	CMPQ R8, $32
	JLT  padded
	CMPQ R9, $32
	JLT  padded
	VMOVDQU16 (SI), Z0
	VPERMW    (DI), Z16, Z1

loaded:
	VPCMPUW $2, Z1, Z0, K1
	KMOVD   K1, AX
	POPCNTL AX, AX
	LEAQ    (SI)(AX*2), SI
	SUBQ    AX, R8
	LEAQ    -32(R9)(AX*1), R9
	NEGQ    AX
	LEAQ    64(DI)(AX*2), DI

	VPMINUW    Z1, Z0, Z2
	VSHUFI64X2 $0x4e, Z2, Z2, Z4
	EXCHANGE(K3)
	VSHUFI64X2 $0xb1, Z2, Z2, Z4
	EXCHANGE(K4)
	VPSHUFD    $0x4e, Z2, Z4
	EXCHANGE(K5)
	VPSHUFD    $0xb1, Z2, Z4
	EXCHANGE(K6)
	VPROLD     $16, Z2, Z4
	EXCHANGE(K7)

	// BX has the lanes in use, and AX those that repeat their predecessor.
	MOVL      $32, BX
	CMPQ      R10, BX
	CMOVQLT   R10, BX
	BZHIL     BX, R14, BX
	VPERMT2W  Z2, Z17, Z3
	VPCMPEQW  Z2, Z3, K1
	VMOVDQA64 Z2, Z3
	KMOVD     K1, AX
	ANDL      BX, AX
	ANDL      R11, AX
	MOVL      R14, R11

	// Xor drops the predecessor too, which for lane 0 is already written.
	MOVL  AX, CX
	ANDL  R13, CX
	SHRL  $1, CX
	SBBQ  $0, R12
	ORL   CX, AX
	ANDNL BX, AX, AX
	KMOVD AX, K1
	VPCOMPRESSW Z2, K1, Z2
	VMOVDQU16   Z2, (DX)(R12*2)
	POPCNTL AX, AX
	ADDQ    AX, R12
	CMPQ    R10, $32
	JGT     loop
	MOVQ    R12, ret+64(FP)
	VZEROUPPER
	RET

padded:
	LOAD_PADDED(SI, R8, Z0)
	LOAD_PADDED(DI, R9, Z1)
	VPERMW Z1, Z16, Z1
	JMP    loaded

TEXT ·ascendingAVX512(SB), NOSPLIT, $0-25
	MOVQ values_base+0(FP), SI
	MOVQ values_len+8(FP), CX
	DECQ CX // pairs left to compare
	JMP  next

loop:
	VMOVDQU16 (SI), Z0
	VPCMPUW   $5, 2(SI), Z0, K2
	KORTESTD  K2, K2
	JNZ       done
	ADDQ      $64, SI
	SUBQ      $32, CX

next:
	CMPQ  CX, $32
	JGT   loop
	MOVL  $-1, AX
	BZHIL CX, AX, AX
	KMOVD AX, K1
	VMOVDQU16.Z (SI), K1, Z0
	VMOVDQU16.Z 2(SI), K1, Z1
	VPCMPUW     $5, Z1, Z0, K1, K2
	KORTESTD    K2, K2

done:
	SETEQ ret+24(FP)
	VZEROUPPER
	RET
