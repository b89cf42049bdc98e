/* GCC for Windows spills wide vectors with aligned moves to a stack that it has not aligned
 * (GCC bug 54412). These assembler macros make every later such move an unaligned one, which is
 * as fast, whatever the compiler's version and optimisation.
 *
 * Every function with wide vectors starts with DH_UNALIGNED(), since link-time optimisation may
 * put any of them in an assembler file of its own, or all of them in one. */
#ifndef DH_UNALIGNED_H
#define DH_UNALIGNED_H

#if defined(_WIN32) && defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__)
#define DH_REPLACE(aligned, unaligned)                                                             \
  ".macro " aligned " operands:vararg\n" unaligned " \\operands\n.endm\n"
#define DH_UNALIGNED()                                                                             \
  __asm__(".ifndef .Ldh_unaligned\n.set .Ldh_unaligned, 1\n" DH_REPLACE("vmovapd", "vmovupd")      \
              DH_REPLACE("vmovaps", "vmovups") DH_REPLACE("vmovdqa", "vmovdqu")                    \
                  DH_REPLACE("vmovdqa32", "vmovdqu32")                                             \
                      DH_REPLACE("vmovdqa64", "vmovdqu64") ".endif")
#else
#define DH_UNALIGNED() (void)0
#endif

#endif
