//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// LOOK_UP fetches, from the 1,024 bits at offset(BX), the 16-bit word that each
// lane of Z1 names.
#define LOOK_UP(offset, Z)        \
	VMOVDQU16 offset(BX), Z;      \
	VPERMT2W  offset+64(BX), Z1, Z

#define WINDOW 5120

// Ascending values lie close together. So in place of a gather, each block of 32
// is looked up by permutation in a window of the chunk. That starts at the cache
// line of the block's first value, and moves on until it has reached the last.
TEXT ·filterChunkAVX512(SB), NOSPLIT, $0-56
	MOVQ dst+0(FP), DX
	MOVQ c+8(FP), DI
	MOVQ values_base+16(FP), SI
	MOVQ values_len+24(FP), R8
	MOVL drop+40(FP), R13
	XORL R12, R12 // the length of the result
	MOVL $1, AX
	VPBROADCASTW AX, Z16
	VPSLLW $10, Z16, Z17
	VPSLLW $11, Z16, Z18
	VPSLLW $12, Z16, Z19
	VPADDW Z17, Z19, Z20 // WINDOW
	MOVL   $(65536-WINDOW), R14

block:
	MOVL    $32, R9
	CMPQ    R8, R9
	CMOVQLT R8, R9
	MOVL    $-1, R11
	BZHIL   R9, R11, R11
	KMOVD   R11, K1
	VMOVDQU16.Z (SI), K1, Z0
	VMOVDQA64 Z16, Z3
	VPSHLDVW  Z0, Z16, Z3 // each value's bit
	VPXOR     X9, X9, X9  // its word
	MOVWLZX   (SI), CX
	MOVWLZX   -2(SI)(R9*2), R10
	ANDL      $-512, CX

window:
	CMPL    CX, R14
	CMOVLHI R14, CX
	MOVL    CX, BX
	SHRL    $3, BX
	ADDQ    DI, BX
	VPBROADCASTW CX, Z2
	VPSUBW   Z2, Z0, Z2 // its place in the window
	VPSRLW   $4, Z2, Z1
	VPTESTMW Z17, Z2, K2
	VPTESTMW Z18, Z2, K3
	VPTESTMW Z19, Z2, K5
	VPCMPUW  $1, Z20, Z2, K4
	LOOK_UP(0, Z4)
	LOOK_UP(128, Z5)
	LOOK_UP(256, Z6)
	LOOK_UP(384, Z7)
	LOOK_UP(512, Z8)
	VMOVDQU16 Z5, K2, Z4
	VMOVDQU16 Z7, K2, Z6
	VMOVDQU16 Z6, K3, Z4
	VMOVDQU16 Z8, K5, Z4
	VMOVDQU16 Z4, K4, Z9
	ADDL $WINDOW, CX
	CMPL CX, R10
	JLS  window

	VPTESTMW Z3, Z9, K4
	KMOVD    K4, AX
	XORL     R13, AX
	ANDL     R11, AX
	TESTQ    DX, DX
	JZ       count
	KMOVD    AX, K4
	VPCOMPRESSW Z0, K4, Z0
	VMOVDQU16   Z0, (DX)(R12*2)

count:
	POPCNTL AX, AX
	ADDQ    AX, R12
	ADDQ    $64, SI
	SUBQ    $32, R8
	JGT     block
	MOVQ    R12, ret+48(FP)
	VZEROUPPER
	RET

// Each word that has any bit set compresses the numbers 0 to 63 by its bits.
TEXT ·extractAVX512(SB), NOSPLIT, $0-24
	MOVQ dst+0(FP), DI
	MOVQ c+8(FP), SI
	VMOVDQU8 ·laneNumbers(SB), Z16
	XORL R8, R8   // the first of the next 64 words
	XORL R12, R12 // the length of the result

group:
	XORL R9, R9 // which of these words are not 0
	MOVL $56, CX

probe:
	LEAQ      (R8)(CX*1), AX
	VMOVDQU64 (SI)(AX*8), Z0
	VPTESTMQ  Z0, Z0, K1
	KMOVB     K1, AX
	SHLQ      $8, R9
	ORQ       AX, R9
	SUBL      $8, CX
	JGE       probe
	TESTQ     R9, R9
	JZ        next

word:
	TZCNTQ  R9, BX
	ADDL    R8, BX
	MOVQ    (SI)(BX*8), AX
	KMOVQ   AX, K1
	POPCNTQ AX, AX
	SHLL    $6, BX
	VPBROADCASTW BX, Z2
	VMOVDQA64    Z16, Z0
	VPCOMPRESSB  Z16, K1, Z0
	VPMOVZXBW    X0, Y1
	VPOR         Y2, Y1, Y1
	VMOVDQU      Y1, (DI)(R12*2)
	CMPL    AX, $16
	JHI     crowded

written:
	ADDQ  AX, R12
	BLSRQ R9, R9
	JNZ   word

next:
	ADDL $64, R8
	CMPL R8, $1024
	JB   group
	MOVQ R12, ret+16(FP)
	VZEROUPPER
	RET

crowded:
	VPMOVZXBW     Y0, Z1
	VPORD         Z2, Z1, Z1
	VMOVDQU16     Z1, (DI)(R12*2)
	VEXTRACTI64X4 $1, Z0, Y0
	VPMOVZXBW     Y0, Z1
	VPORD         Z2, Z1, Z1
	VMOVDQU16     Z1, 64(DI)(R12*2)
	JMP           written

// CHANGE applies the value at from to its 32-bit word of the chunk. R8 is 1.
#define CHANGE(OP, from) \
	MOVWLZX from, AX;    \
	SHLXL   AX, R8, BX;  \
	SHRL    $5, AX;      \
	OP

#define SET   ORL BX, (DI)(AX*4)
#define FLIP  XORL BX, (DI)(AX*4)
#define CLEAR NOTL BX; ANDL BX, (DI)(AX*4)

// Neighbouring values often share a word, and each would wait for the store
// before it. So the list is cut into eight parts, which take turns.
#define CHANGE_ALL(OP, loop)   \
loop:                          \
	CHANGE(OP, (SI));          \
	CHANGE(OP, (SI)(DX*1));    \
	CHANGE(OP, (SI)(DX*2));    \
	CHANGE(OP, (SI)(R9*1));    \
	CHANGE(OP, (R10));         \
	CHANGE(OP, (R10)(DX*1));   \
	CHANGE(OP, (R10)(DX*2));   \
	CHANGE(OP, (R10)(R9*1));   \
	ADDQ $2, SI;               \
	ADDQ $2, R10;              \
	DECQ CX;                   \
	JNZ  loop;                 \
	RET

TEXT ·applyValuesBMI2(SB), NOSPLIT, $0-32
	MOVQ c+8(FP), DI
	MOVQ values+16(FP), SI
	MOVQ eighth+24(FP), CX
	LEAQ (CX)(CX*1), DX
	LEAQ (DX)(DX*2), R9
	LEAQ (SI)(DX*4), R10
	MOVL $1, R8
	MOVBLZX op+0(FP), AX
	CMPL AX, $const_Or
	JEQ  set
	CMPL AX, $const_Xor
	JEQ  flip
	CHANGE_ALL(CLEAR, clear)
	CHANGE_ALL(SET, set)
	CHANGE_ALL(FLIP, flip)

// FOLD takes 128 bytes of the chunk through all the others, and then the next 128.
#define FOLD(OP, block, other)     \
block:                             \
	VMOVDQU (DI)(BX*1), Y0;        \
	VMOVDQU 32(DI)(BX*1), Y1;      \
	VMOVDQU 64(DI)(BX*1), Y2;      \
	VMOVDQU 96(DI)(BX*1), Y3;      \
	XORL    DX, DX;                \
other:                             \
	MOVQ    (SI)(DX*8), AX;        \
	ADDQ    BX, AX;                \
	PREFETCHT0 512(AX);            \
	PREFETCHT0 576(AX);            \
	OP      (AX), Y0, Y0;          \
	OP      32(AX), Y1, Y1;        \
	OP      64(AX), Y2, Y2;        \
	OP      96(AX), Y3, Y3;        \
	INCQ    DX;                    \
	CMPQ    DX, CX;                \
	JB      other;                 \
	VMOVDQU Y0, (DI)(BX*1);        \
	VMOVDQU Y1, 32(DI)(BX*1);      \
	VMOVDQU Y2, 64(DI)(BX*1);      \
	VMOVDQU Y3, 96(DI)(BX*1);      \
	ADDQ    $128, BX;              \
	CMPQ    BX, $8192;             \
	JB      block;                 \
	VZEROUPPER;                    \
	RET

TEXT ·applyChunksAVX2(SB), NOSPLIT, $0-32
	MOVQ c+8(FP), DI
	MOVQ others+16(FP), SI
	MOVQ n+24(FP), CX
	XORL BX, BX
	CMPB op+0(FP), $const_Or
	JNE  xorBlock
	FOLD(VPOR, orBlock, orOther)
	FOLD(VPXOR, xorBlock, xorOther)

// PROBE loads the next value into AX, and its bit of the chunk into the lowest of BX.
#define PROBE                   \
	MOVWLZX (SI)(CX*2), AX;     \
	RORXL   $5, AX, BX;         \
	MOVWLZX BX, BX;             \
	SHRXL   AX, (DI)(BX*4), BX

// Gathers are slow on many processors that have AVX2, so this goes value by value.
TEXT ·filterChunkBMI2(SB), NOSPLIT, $0-56
	MOVQ  dst+0(FP), DX
	MOVQ  c+8(FP), DI
	MOVQ  values_base+16(FP), SI
	MOVQ  values_len+24(FP), CX
	MOVL  drop+40(FP), R13
	LEAQ  (SI)(CX*2), SI
	NEGQ  CX
	XORL  R12, R12 // the length of the result
	TESTQ DX, DX
	JZ    count

write:
	PROBE
	MOVW AX, (DX)(R12*2)
	XORL R13, BX
	ANDL $1, BX
	ADDQ BX, R12
	INCQ CX
	JNZ  write
	JMP  done
	PCALIGN $32

count:
	PROBE
	ANDL $1, BX
	ADDQ BX, R12
	INCQ CX
	JNZ  count

done:
	MOVQ R12, ret+48(FP)
	RET

#define TAKE_LOWEST(offset) \
	TZCNTQ AX, BX;          \
	ADDL   R8, BX;          \
	MOVW   BX, offset(DX);  \
	BLSRQ  AX, AX

// Each word writes four values at a time, whether it has them or not, so that few branches are mispredicted.
TEXT ·extractBMI2(SB), NOSPLIT, $0-24
	MOVQ dst+0(FP), DI
	MOVQ c+8(FP), SI
	XORL R8, R8   // the word's first value
	XORL R12, R12 // the length of the result

word:
	MOVQ    (SI), AX
	LEAQ    (DI)(R12*2), DX
	POPCNTQ AX, CX
	ADDQ    CX, R12

four:
	TAKE_LOWEST(0)
	TAKE_LOWEST(2)
	TAKE_LOWEST(4)
	TAKE_LOWEST(6)
	LEAQ 8(DX), DX
	JNZ  four
	ADDQ $8, SI
	ADDL $64, R8
	CMPL R8, $65536
	JB   word
	MOVQ R12, ret+16(FP)
	RET
