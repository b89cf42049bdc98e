#include "kernel/micro.h"

int dh_available_kernels(const dh_kernel *kernels[DH_MAX_KERNELS]) {
  int count = 0;
#ifdef DH_X86_KERNELS
  if (__builtin_cpu_supports("avx512f")) {
    kernels[count++] = &dh_avx512_kernel;
  }
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    kernels[count++] = &dh_avx2_kernel;
  }
#endif
#ifdef DH_NEON_KERNEL
  kernels[count++] = &dh_neon_kernel;
#endif
  kernels[count++] = &dh_portable_kernel;
  return count;
}
