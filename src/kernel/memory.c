/* How much memory the system lets this process have. R/native-engine.R adds a container's limit. */
#include "kernel/context.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#ifdef _WIN32
#include <windows.h>

double dh_usable_memory(void) {
  MEMORYSTATUSEX status = {.dwLength = sizeof(MEMORYSTATUSEX)};
  return GlobalMemoryStatusEx(&status)
             ? fmin((double)status.ullTotalPhys, (double)status.ullAvailVirtual)
             : INFINITY;
}
#else
#include <sys/resource.h>
#include <unistd.h>

/* The fields of Linux's /proc/self/statm that the limits count. */
enum { ADDRESS_SPACE_FIELD = 0, DATA_FIELD = 5 };

/* Zero where the system does not say. */
static double bytes_in_use(int field) {
  char line[256] = "", *at = line;
  FILE *file = fopen("/proc/self/statm", "r");
  double pages = 0;
  if (file != NULL) {
    const bool has_line = fgets(line, sizeof(line), file) != NULL;
    for (int i = 0; has_line && i <= field; i++) {
      pages = strtod(at, &at);
    }
    (void)fclose(file);
  }
  return pages * (double)sysconf(_SC_PAGESIZE);
}

static double room_under(int resource, int field) {
  struct rlimit limit;
  if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) {
    return INFINITY;
  }
  return fmax((double)limit.rlim_cur - bytes_in_use(field), 1);
}

double dh_usable_memory(void) {
  double bytes = room_under(RLIMIT_DATA, DATA_FIELD);
#ifdef RLIMIT_AS
  bytes = fmin(bytes, room_under(RLIMIT_AS, ADDRESS_SPACE_FIELD));
#endif
#ifdef _SC_PHYS_PAGES
  const long pages = sysconf(_SC_PHYS_PAGES);
  bytes = pages > 0 ? fmin(bytes, (double)pages * (double)sysconf(_SC_PAGESIZE)) : bytes;
#endif
  return bytes;
}
#endif

bool dh_has_room(double bytes) {
  /* Volatile, or the compiler would take the trial for granted. */
  void *volatile trial = bytes < (double)(SIZE_MAX / 2) ? malloc((size_t)bytes + 1) : NULL;
  const bool granted = trial != NULL;
  free(trial);
  return granted;
}
