/* What the kernels take from R and the system: copying, interrupts and the size of memory. */
#include "kernel/context.h"

#include <R_ext/Utils.h>
#include <math.h>
#include <string.h>

#ifdef _WIN32
#include <windows.h>
#else
#include <unistd.h>
#endif

void dh_zero(double *values, dh_index count) {
  if (count > 0) {
    memset(values, 0, (size_t)count * sizeof(double));
  }
}

void dh_copy(double *target, const double *source, dh_index count) {
  if (count > 0) {
    memmove(target, source, (size_t)count * sizeof(double));
  }
}

void dh_poll(const dh_context *context, dh_stage stage, double position) {
  R_CheckUserInterrupt();
  if (context->report != NULL) {
    context->report(context->listener, stage, position);
  }
}

double dh_physical_memory(void) {
#if defined(_WIN32)
  MEMORYSTATUSEX status = {.dwLength = sizeof(MEMORYSTATUSEX)};
  return GlobalMemoryStatusEx(&status) ? (double)status.ullTotalPhys : INFINITY;
#elif defined(_SC_PHYS_PAGES)
  const long pages = sysconf(_SC_PHYS_PAGES);
  return pages > 0 ? (double)pages * (double)sysconf(_SC_PAGESIZE) : INFINITY;
#else
  return INFINITY;
#endif
}
