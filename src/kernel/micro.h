/* The register-sized pieces from which all dense work is built. */
#ifndef DH_MICRO_H
#define DH_MICRO_H

#include "kernel/context.h"

#if defined(__x86_64__) && defined(__GNUC__)
#define DH_X86_KERNELS
#elif defined(__aarch64__) && defined(__GNUC__)
#define DH_NEON_KERNEL
#endif

/* Given a count, clang unrolls before it has inlined, and leaves the sums in memory. */
#if defined(__clang__)
#define DH_UNROLL _Pragma("clang loop unroll(full)")
#elif defined(__GNUC__)
#define DH_UNROLL _Pragma("GCC unroll 8")
#else
#define DH_UNROLL
#endif

/* C[i, j] += sum over k < depth of A[i, k] B[k, j], for i < rows, j < columns.
 * C[i, j] is c[i + j c_column] and B[k, j] is b[k b_step + j b_column]. */
typedef struct {
  const double *a, *b;
  double *c;
  dh_index a_group, a_step, b_step, b_column, c_column, depth;
  int rows, columns;
} dh_tile;

/* Whether A and B are whole packed strips of `width`, as in a Gram matrix. */
static inline bool dh_is_packed(const dh_tile *tile, int width) {
  return tile->a_step == width && tile->b_step == width && tile->b_column == 1 &&
         tile->columns == width;
}

enum { DH_DOT_TILE = 4, DH_BATCH = 8 };

/* target = (source - center) multiplier, over `count` adjacent cells that belong
 * to one variable or to successive ones. `convert` does that for `lines` such runs, whose starts
 * lie a step apart; runs of one variable then belong to successive variables. */
typedef struct {
  const double *source, *center, *multiplier;
  double *target;
  dh_index count, ahead;
  bool one_variable;
  dh_index lines, source_step, target_step;
} dh_run;

/* Sparse entries, each of which picks a row of a table that is 8 or 16 cells wide. */
typedef struct {
  const double *values;
  const int *index;
  dh_index count, width;
} dh_entries;

/* In single precision, a table has rows of DH_PANEL cells, and a dense matrix is cut
 * into square blocks, each stored column by column. */
enum { DH_PANEL = 16, DH_BLOCK = 32, DH_BLOCK_CELLS = DH_BLOCK * DH_BLOCK };

/* Compressed lines: the caller's own, or else a `short` copy. */
typedef struct {
  const int *line_start, *index;
  const double *values;
  const uint16_t *short_index;
  const float *short_values;
} dh_single_lines;

typedef struct dh_kernel {
  const char *name;
  int width, tile_rows;
  /* A[i, k] is a[(i / width) a_group + i % width + k a_step].
   * rows <= tile_rows and columns <= width. */
  void (*outer)(const dh_tile *tile);
  /* A[i, k] is a[i a_group + k], and b_step is 1.
   * rows and columns are at most DH_DOT_TILE. */
  void (*dot)(const dh_tile *tile);
  void (*convert)(const dh_run *run);
  /* The same from R's integers, in place of run->source. */
  void (*convert_integers)(const dh_run *run, const int *source);
  /* Interleaves the runs of `width` variables that lie `stride` apart. */
  void (*pack)(const dh_run *run, dh_index stride);
  /* Folds lines of 8 cells, `stride` apart, into 8 sums and 8 largest magnitudes. */
  void (*fold)(const double *cells, dh_index lines, dh_index stride, double *sum, double *largest);
  /* row += the sum of value times its row of the table; and the reverse. */
  void (*gather)(dh_entries entries, const double *table, double *row);
  void (*scatter)(dh_entries entries, const double *row, double *table);
  /* For each of `lines` in turn, a row of `result` = the sum of value times its row of the table.
   */
  void (*gather_single)(const dh_single_lines *matrix, dh_range lines, const float *table,
                        float *result);
  /* result += block table, or block' table; both have DH_BLOCK rows. `next` is prefetched. */
  void (*block_single)(const float *block, bool transposed, const float *table, float *result,
                       const float *next);
  /* sum += factor times the listed rows of a table. They lie `stride` apart, and their `width` is a
   * multiple of 8. */
  void (*add_rows)(const double *table, dh_index stride, dh_index width, const int *rows,
                   dh_index count, double factor, double *sum);
  /* Sweeps all pivots but the last of DH_BATCH symmetric matrices of order + 1, which are packed
   * by rows and interleaved cell by cell, as are `pivots`. `work` holds DH_BATCH (order + 1). */
  void (*sweep)(double *matrices, dh_index order, double *pivots, double *work);
} dh_kernel;

extern const dh_kernel dh_portable_kernel;
#ifdef DH_X86_KERNELS
extern const dh_kernel dh_avx2_kernel, dh_avx512_kernel;
#endif
#ifdef DH_NEON_KERNEL
extern const dh_kernel dh_neon_kernel;
#endif

/* Fills `kernels` with those this CPU runs, fastest first; returns how many. */
enum { DH_MAX_KERNELS = 3 };
int dh_available_kernels(const dh_kernel *kernels[DH_MAX_KERNELS]);

#endif
