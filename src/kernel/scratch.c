/* Working memory. It stays outside R's heap, where it would set off garbage collections and
 * linger after the call. */
#include "kernel/context.h"

#include <R_ext/Memory.h>
#include <stdlib.h>

#ifdef __linux__
#include <sys/mman.h>
#endif

#ifdef DH_EXACT_ALLOCATION /* for memory checkers, from which padding would hide an overrun */
enum { ALIGNMENT = 1 };
#else
enum { ALIGNMENT = 64 };
#endif

/* Heads each allocation. */
struct dh_scratch {
  struct dh_scratch *previous;
  size_t bytes;
};

static dh_scratch *latest;
static dh_scratch_use use;

bool dh_mark_allocating(bool started) {
  static bool allocating;
  const bool previous = allocating;
  allocating = started;
  return previous;
}

static char *aligned(char *start, size_t unit) {
  return start + (unit - (uintptr_t)start % unit) % unit;
}

void dh_prefer_large_pages(void *start, size_t bytes) {
#ifdef MADV_HUGEPAGE
  const size_t page = (size_t)1 << 21;
  if (bytes >= 2 * page) {
    char *first = aligned(start, page);
    (void)madvise(first, (bytes - (size_t)(first - (char *)start)) / page * page, MADV_HUGEPAGE);
  }
#else
  (void)start;
  (void)bytes;
#endif
}

static char *from_system(size_t count, size_t size) {
  dh_scratch *block = count < SIZE_MAX / 2 / size ? malloc(sizeof(*block) + count * size) : NULL;
  if (block == NULL) {
    return NULL;
  }
  *block = (dh_scratch){latest, count * size};
  latest = block;
  use.held += block->bytes;
  use.peak = use.held > use.peak ? use.held : use.peak;
  dh_prefer_large_pages(block + 1, block->bytes);
  return (char *)(block + 1);
}

void *dh_allocate(dh_index count, size_t size) {
  const size_t padded = (size_t)dh_max(count, 1) + (ALIGNMENT + size - 2) / size;
  char *start = from_system(padded, size);
  if (start == NULL) {
    /* R collects its garbage and tries again, or raises its usual error. */
    dh_mark_allocating(true);
    start = R_alloc(padded, (int)size);
    dh_mark_allocating(false);
  }
  return aligned(start, ALIGNMENT);
}

double *dh_doubles(dh_index count) { return dh_allocate(count, sizeof(double)); }

double *dh_zeros(dh_index count) {
  double *values = dh_doubles(count);
  dh_zero(values, count);
  return values;
}

dh_scratch *dh_latest_scratch(void) { return latest; }

void dh_release_scratch(const dh_scratch *kept) {
  while (latest != kept) {
    dh_scratch *block = latest;
    latest = block->previous;
    use.held -= block->bytes;
    free(block);
  }
}

dh_scratch_use dh_take_scratch_use(void) {
  const dh_scratch_use taken = use;
  use.peak = use.held;
  return taken;
}
