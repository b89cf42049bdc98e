/* Plain C: the kernel that defines the result. */
#define TARGET
#define DH_VECTOR_CELLS 2
#include "kernel/shared_loops.h"

enum { WIDTH = 4 };

static void any_tile(const dh_tile *tile, dh_index a_row, dh_index a_step) {
  for (int j = 0; j < tile->columns; j++) {
    const double *b = tile->b + j * tile->b_column;
    for (int i = 0; i < tile->rows; i++) {
      const double *a = tile->a + i * a_row;
      double sum = 0;
      for (dh_index k = 0; k < tile->depth; k++) {
        sum += a[k * a_step] * b[k * tile->b_step];
      }
      tile->c[i + j * tile->c_column] += sum;
    }
  }
}

/* Written out so that compilers keep the sums in vector registers at -O2. */
static inline void add_multiple(double sum[WIDTH], const double a[WIDTH], double b) {
  sum[0] += a[0] * b;
  sum[1] += a[1] * b;
  sum[2] += a[2] * b;
  sum[3] += a[3] * b;
}

static inline void store_tile(const dh_tile *tile, double sum[WIDTH][WIDTH]) {
  for (int j = 0; j < tile->columns; j++) {
    add_multiple(tile->c + j * tile->c_column, sum[j], 1);
  }
}

/* Columns past the last repeat it, and are not stored. */
static inline const double *column(const dh_tile *tile, int j) {
  return tile->b + dh_min(j, tile->columns - 1) * tile->b_column;
}

static void outer(const dh_tile *tile) {
  if (tile->rows < WIDTH) {
    any_tile(tile, 1, tile->a_step);
    return;
  }
  const double *const b[WIDTH] = {column(tile, 0), column(tile, 1), column(tile, 2),
                                  column(tile, 3)};
  double sum[WIDTH][WIDTH] = {{0}};
  for (dh_index k = 0; k < tile->depth; k++) {
    const double *a = tile->a + k * tile->a_step;
    const dh_index at = k * tile->b_step;
    add_multiple(sum[0], a, b[0][at]);
    add_multiple(sum[1], a, b[1][at]);
    add_multiple(sum[2], a, b[2][at]);
    add_multiple(sum[3], a, b[3][at]);
  }
  store_tile(tile, sum);
}

static void dot(const dh_tile *tile) {
  if (tile->rows < WIDTH) {
    any_tile(tile, tile->a_group, 1);
    return;
  }
  const double *const b[WIDTH] = {column(tile, 0), column(tile, 1), column(tile, 2),
                                  column(tile, 3)};
  const dh_index row = tile->a_group;
  double sum[WIDTH][WIDTH] = {{0}};
  for (dh_index k = 0; k < tile->depth; k++) {
    const double a[WIDTH] = {tile->a[k], tile->a[k + row], tile->a[k + 2 * row],
                             tile->a[k + 3 * row]};
    add_multiple(sum[0], a, b[0][k]);
    add_multiple(sum[1], a, b[1][k]);
    add_multiple(sum[2], a, b[2][k]);
    add_multiple(sum[3], a, b[3][k]);
  }
  store_tile(tile, sum);
}

static void pack(const dh_run *run, dh_index stride) { dh_pack_strip(run, stride, WIDTH, 0); }

const dh_kernel dh_portable_kernel = {.name = "portable",
                                      .width = WIDTH,
                                      .tile_rows = WIDTH,
                                      .outer = outer,
                                      .dot = dot,
                                      .pack = pack,
                                      DH_SHARED_LOOPS};
