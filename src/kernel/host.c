/* What the kernels take from R and the system: memory, and interrupts. */
#include "kernel/context.h"

#include <R_ext/Memory.h>
#include <R_ext/Utils.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#ifdef _WIN32
#include <windows.h>
#else
#include <unistd.h>
#endif

bool dh_mark_allocating(bool started) {
  static bool allocating;
  const bool previous = allocating;
  allocating = started;
  return previous;
}

static char *from_r(size_t count, size_t size) {
  dh_mark_allocating(true);
  char *start = R_alloc(count, (int)size);
  dh_mark_allocating(false);
  return start;
}

void *dh_allocate(dh_index count, size_t size) {
#ifdef DH_EXACT_ALLOCATION /* for memory checkers, from which padding would hide an overrun */
  return from_r((size_t)dh_max(count, 1), size);
#else
  const size_t line = 64;
  char *start = from_r((size_t)count + line / size + 1, size);
  return start + (line - (uintptr_t)start % line) % line;
#endif
}

double *dh_doubles(dh_index count) { return dh_allocate(count, sizeof(double)); }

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
