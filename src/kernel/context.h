/* What every routine needs from its host: a kernel, threads, memory and a
 * chance to be interrupted. */
#ifndef DH_CONTEXT_H
#define DH_CONTEXT_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The type behind R_xlen_t, named here to keep SEXP out of this layer. */
typedef ptrdiff_t dh_index;

typedef enum { DH_STAGE_GRAM, DH_STAGE_PASS, DH_STAGE_IMPUTE, DH_STAGE_HOOI, DH_STAGE_EM } dh_stage;

typedef struct {
  const struct dh_kernel *kernel;
  bool blas_gram;
  int threads;
  /* May jump out of the call, so never use it inside a parallel region. */
  void (*report)(void *listener, dh_stage stage, double position);
  void *listener;
} dh_context;

static inline dh_index dh_min(dh_index a, dh_index b) { return a < b ? a : b; }
static inline dh_index dh_max(dh_index a, dh_index b) { return a > b ? a : b; }
static inline dh_index dh_pieces(dh_index total, dh_index size) {
  return (total + size - 1) / size;
}
static inline dh_index dh_round_up(dh_index total, dh_index size) {
  return dh_pieces(total, size) * size;
}

typedef struct {
  dh_index first, count;
} dh_range;

/* One of `shares` nearly equal parts of [0, total). */
static inline dh_range dh_share(dh_index total, dh_index share, dh_index shares) {
  const dh_index first = total * share / shares;
  return (dh_range){first, total * (share + 1) / shares - first};
}

/* Uninitialised, cache-line aligned, and freed when the .Call ends or is
 * interrupted. Main thread only. */
void *dh_allocate(dh_index count, size_t size);
double *dh_doubles(dh_index count);
double *dh_zeros(dh_index count);

/* Releasing frees all that was allocated after `kept` was the latest. */
typedef struct dh_scratch dh_scratch;
dh_scratch *dh_latest_scratch(void);
void dh_release_scratch(const dh_scratch *kept);

/* Bytes now, and the most since this was last taken. */
typedef struct {
  size_t held, peak;
} dh_scratch_use;
dh_scratch_use dh_take_scratch_use(void);

/* Advice for fresh memory, which is slow to touch a small page at a time. */
void dh_prefer_large_pages(void *start, size_t bytes);

void dh_zero(double *values, dh_index count);
void dh_copy(double *target, const double *source, dh_index count);

/* Brackets a request to R for memory, and returns the previous mark. R's error jumps
 * past the closing call, which tells it from others in any language. */
bool dh_mark_allocating(bool started);

/* Bytes of physical memory, or less if that is all that the process's limits leave. */
double dh_usable_memory(void);

/* Whether the system would grant this much now. */
bool dh_has_room(double bytes);

enum { DH_CELLS_BETWEEN_POLLS = 1 << 25 };
void dh_poll(const dh_context *context, dh_stage stage, double position);

/* Runs task(shared, i) for i in [0, count), on several threads if `work`
 * (about a count of multiply-adds) pays for them. A task must call neither R
 * nor BLAS. */
enum { DH_STREAM_COST = 32 }; /* the work of a cell that comes from memory */
typedef void dh_task(const void *shared, dh_index index);
void dh_parallel_for(const dh_context *context, dh_index count, double work, dh_task *task,
                     const void *shared);

/* How many ways to split work whose result does not depend on the split. */
static inline dh_index dh_lanes(const dh_context *context) { return context->threads; }

/* Every call that may have started threads must end with this, however it ends. */
void dh_stop_threads(void);

/* Keeps the BLAS to one thread for a small eigenproblem, where it can be told, and returns the
 * count to restore. Nothing between the two may jump. */
int dh_hold_blas_threads(dh_index order);
void dh_restore_blas_threads(int count);

void dh_remember_process(void);
long dh_count_processors(void); /* that this process may run on */
int dh_usable_threads(int wanted);

/* OpenMP serves only to have GCC vectorise at -O2. */
#ifdef _OPENMP
#define DH_SIMD _Pragma("omp simd")
#else
#define DH_SIMD
#endif

/* GCC drops a call to a function that only prefetches, unless it is forced inline. */
#ifdef __GNUC__
#define DH_INLINE static inline __attribute__((always_inline))
#else
#define DH_INLINE static inline
#endif

/* `ahead` counts doubles. The address may lie outside the array, so it is formed as an integer. */
DH_INLINE void dh_prefetch(const void *cells, dh_index ahead) {
#ifdef __GNUC__
  /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
  __builtin_prefetch((const void *)((uintptr_t)cells + (uintptr_t)ahead * sizeof(double)));
#else
  (void)cells;
  (void)ahead;
#endif
}

/* R's NA is INT_MIN. It sets every bit of a mask, which is then a NaN: a choice between doubles
 * would be compiled to a branch. */
DH_INLINE double dh_integer_cell(int stored) {
  const int64_t bits = -(int64_t)(stored == INT_MIN);
  double if_missing = 0;
  memcpy(&if_missing, &bits, sizeof(if_missing));
  return (double)stored + if_missing;
}

#endif
