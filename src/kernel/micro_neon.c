#include "kernel/micro.h"

#ifdef DH_NEON_KERNEL
#include <arm_neon.h>

#define TARGET
#define DH_VECTOR_CELLS 2
#define DH_SUMS 16
#include "kernel/shared_loops.h"

/* 4 x 4 sums hide the latency of four multipliers, and leave registers to load ahead into. */
enum { WIDTH = 4, STRIPS = 2, HALVES = 2 };

/* `strips` and `packed` are constants at every call, so the loops unroll. A packed B has its
 * four columns side by side. */
DH_INLINE void outer_shape(const dh_tile *tile, const int strips, const bool packed) {
  const dh_index a_step = packed ? WIDTH : tile->a_step, b_step = packed ? WIDTH : tile->b_step;
  const double *a[STRIPS] = {tile->a, tile->a + (strips - 1) * tile->a_group}, *b[WIDTH];
  float64x2_t sum[WIDTH][STRIPS * HALVES];
  DH_UNROLL for (int j = 0; j < WIDTH; j++) {
    b[j] = tile->b + dh_min(j, tile->columns - 1) * tile->b_column;
    DH_UNROLL for (int v = 0; v < strips * HALVES; v++) { sum[j][v] = vdupq_n_f64(0); }
  }
  _Pragma("GCC unroll 2") for (dh_index k = 0; k < tile->depth; k++) {
    float64x2_t left[STRIPS * HALVES];
    DH_UNROLL for (dh_index v = 0; v < (dh_index)strips * HALVES; v++) {
      left[v] = vld1q_f64(a[v / HALVES] + k * a_step + v % HALVES * 2);
    }
    DH_UNROLL for (int j = 0; j < WIDTH; j += 2) {
      if (packed) {
        const float64x2_t pair = vld1q_f64(b[0] + k * b_step + j);
        DH_UNROLL for (int v = 0; v < strips * HALVES; v++) {
          sum[j][v] = vfmaq_laneq_f64(sum[j][v], left[v], pair, 0);
          sum[j + 1][v] = vfmaq_laneq_f64(sum[j + 1][v], left[v], pair, 1);
        }
      } else {
        DH_UNROLL for (int v = 0; v < strips * HALVES; v++) {
          sum[j][v] = vfmaq_n_f64(sum[j][v], left[v], b[j][k * b_step]);
          sum[j + 1][v] = vfmaq_n_f64(sum[j + 1][v], left[v], b[j + 1][k * b_step]);
        }
      }
    }
  }
  DH_UNROLL for (int j = 0; j < WIDTH; j++) {
    DH_UNROLL for (dh_index v = 0; v < (dh_index)strips * HALVES; v++) {
      if (j < tile->columns) {
        double *c = tile->c + j * tile->c_column + v * 2;
        vst1q_f64(c, vaddq_f64(vld1q_f64(c), sum[j][v]));
      }
    }
  }
}

static void outer(const dh_tile *tile) {
  const dh_index whole = tile->rows / WIDTH;
  if (whole == STRIPS && dh_is_packed(tile, WIDTH)) {
    outer_shape(tile, STRIPS, true);
  } else if (whole == STRIPS) {
    outer_shape(tile, STRIPS, false);
  } else if (whole == 1) {
    outer_shape(tile, 1, false);
  }
  if (tile->rows % WIDTH != 0) {
    dh_tile rest = *tile;
    rest.a += whole * tile->a_group;
    rest.c += whole * WIDTH;
    rest.rows %= WIDTH;
    dh_portable_kernel.outer(&rest);
  }
}

static void dot(const dh_tile *tile) {
  const double *a[DH_DOT_TILE], *b[DH_DOT_TILE];
  float64x2_t sum[DH_DOT_TILE][DH_DOT_TILE];
  DH_UNROLL for (int j = 0; j < DH_DOT_TILE; j++) {
    a[j] = tile->a + dh_min(j, tile->rows - 1) * tile->a_group;
    b[j] = tile->b + dh_min(j, tile->columns - 1) * tile->b_column;
    DH_UNROLL for (int i = 0; i < DH_DOT_TILE; i++) { sum[j][i] = vdupq_n_f64(0); }
  }
  dh_index k = 0;
  for (; k + 1 < tile->depth; k += 2) {
    DH_UNROLL for (int j = 0; j < DH_DOT_TILE; j++) {
      DH_UNROLL for (int i = 0; i < DH_DOT_TILE; i++) {
        sum[j][i] = vfmaq_f64(sum[j][i], vld1q_f64(a[i] + k), vld1q_f64(b[j] + k));
      }
    }
  }
  DH_UNROLL for (int j = 0; j < DH_DOT_TILE; j++) {
    DH_UNROLL for (int i = 0; i < DH_DOT_TILE; i++) {
      if (i < tile->rows && j < tile->columns) {
        const double last = k < tile->depth ? a[i][k] * b[j][k] : 0;
        tile->c[i + j * tile->c_column] += vaddvq_f64(sum[j][i]) + last;
      }
    }
  }
}

/* Transposes 2 x 2 cells at a time in registers. */
static void pack(const dh_run *run, dh_index stride) {
  const dh_run strip = *run;
  dh_index i = 0;
  for (; i + 2 <= strip.count; i += 2) {
    dh_prefetch(strip.source + i + i / 2 % WIDTH * stride, strip.ahead);
    DH_UNROLL for (dh_index j = 0; j < WIDTH; j += 2) {
      const float64x2_t center = vld1q_f64(strip.center + j),
                        factor = vld1q_f64(strip.multiplier + j);
      const float64x2_t even = vld1q_f64(strip.source + i + j * stride);
      const float64x2_t odd = vld1q_f64(strip.source + i + (j + 1) * stride);
      double *target = strip.target + i * WIDTH + j;
      vst1q_f64(target, vmulq_f64(vsubq_f64(vzip1q_f64(even, odd), center), factor));
      vst1q_f64(target + WIDTH, vmulq_f64(vsubq_f64(vzip2q_f64(even, odd), center), factor));
    }
  }
  dh_pack_strip(run, stride, WIDTH, i);
}

const dh_kernel dh_neon_kernel = {.name = "neon",
                                  .width = WIDTH,
                                  .tile_rows = STRIPS * WIDTH,
                                  .outer = outer,
                                  .dot = dot,
                                  .pack = pack,
                                  DH_SHARED_LOOPS};
#endif
