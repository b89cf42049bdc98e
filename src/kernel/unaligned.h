/* GCC for Windows spills wide vectors with aligned moves to a stack that it has not aligned
 * (GCC bug 54412). These assembler macros make every such move in a file an unaligned one,
 * which is as fast, whatever the compiler's version and optimisation. */
#ifndef DH_UNALIGNED_H
#define DH_UNALIGNED_H

#if defined(_WIN32) && !defined(__clang__)
#define DH_REPLACE(aligned, unaligned)                                                             \
  __asm__(".macro " aligned " operands:vararg\n" unaligned " \\operands\n.endm")
DH_REPLACE("vmovapd", "vmovupd");
DH_REPLACE("vmovaps", "vmovups");
DH_REPLACE("vmovdqa", "vmovdqu");
DH_REPLACE("vmovdqa32", "vmovdqu32");
DH_REPLACE("vmovdqa64", "vmovdqu64");
#endif

#endif
