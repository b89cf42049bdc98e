#include "kernel/micro.h"

#ifdef DH_X86_KERNELS
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f")))
#define INLINE DH_INLINE TARGET
#define DH_VECTOR_CELLS 8
#include "kernel/shared_loops.h"

/* 3 x 8 sums, 3 operands and a broadcast fill 28 of the 32 registers. */
enum { WIDTH = 8, VECTORS = 3 };

INLINE __mmask8 first_lanes(dh_index count) { return (__mmask8)((1U << count) - 1); }

/* `vectors` and `columns` are constants at every call, so the loops unroll. */
INLINE void outer_shape(const dh_tile *tile, const int vectors, const int columns) {
  const __mmask8 last = first_lanes(tile->rows - (dh_index)(vectors - 1) * WIDTH);
  const dh_index a_group = tile->a_group, a_step = tile->a_step, b_step = tile->b_step;
  const double *b[WIDTH];
  __m512d sum[WIDTH][VECTORS];
  DH_UNROLL for (int j = 0; j < columns; j++) {
    const dh_index present = dh_min(j, tile->columns - 1);
    b[j] = tile->b + present * tile->b_column;
    DH_UNROLL for (dh_index v = 0; v < vectors; v++) {
      sum[j][v] = _mm512_setzero_pd();
      dh_prefetch(tile->c, present * tile->c_column + v * WIDTH);
    }
  }
  for (dh_index k = 0; k < tile->depth; k++) {
    __m512d a[VECTORS];
    DH_UNROLL for (int v = 0; v < vectors; v++) {
      const double *source = tile->a + k * a_step + v * a_group;
      a[v] = v < vectors - 1 ? _mm512_loadu_pd(source) : _mm512_maskz_loadu_pd(last, source);
    }
    DH_UNROLL for (int j = 0; j < columns; j++) {
      const __m512d factor = _mm512_set1_pd(b[j][k * b_step]);
      DH_UNROLL for (int v = 0; v < vectors; v++) {
        sum[j][v] = _mm512_fmadd_pd(a[v], factor, sum[j][v]);
      }
    }
  }
  DH_UNROLL for (int j = 0; j < columns; j++) {
    if (j < tile->columns) {
      DH_UNROLL for (dh_index v = 0; v < vectors; v++) {
        double *c = tile->c + j * tile->c_column + v * WIDTH;
        const __mmask8 mask = v < vectors - 1 ? first_lanes(WIDTH) : last;
        _mm512_mask_storeu_pd(c, mask, _mm512_add_pd(_mm512_maskz_loadu_pd(mask, c), sum[j][v]));
      }
    }
  }
}

INLINE void outer_columns(const dh_tile *tile, const int columns) {
  if (tile->rows > 2 * WIDTH) {
    outer_shape(tile, 3, columns);
  } else if (tile->rows > WIDTH) {
    outer_shape(tile, 2, columns);
  } else {
    outer_shape(tile, 1, columns);
  }
}

static TARGET void outer(const dh_tile *tile) {
  DH_UNALIGNED();
  if (tile->columns > WIDTH / 2) {
    outer_columns(tile, WIDTH);
  } else {
    outer_columns(tile, WIDTH / 2);
  }
}

static TARGET void dot(const dh_tile *tile) {
  DH_UNALIGNED();
  const double *a[DH_DOT_TILE], *b[DH_DOT_TILE];
  __m512d sum[DH_DOT_TILE][DH_DOT_TILE];
  DH_UNROLL for (int j = 0; j < DH_DOT_TILE; j++) {
    a[j] = tile->a + dh_min(j, tile->rows - 1) * tile->a_group;
    b[j] = tile->b + dh_min(j, tile->columns - 1) * tile->b_column;
    DH_UNROLL for (int i = 0; i < DH_DOT_TILE; i++) { sum[j][i] = _mm512_setzero_pd(); }
  }
  for (dh_index k = 0; k < tile->depth; k += WIDTH) {
    const __mmask8 mask = first_lanes(dh_min(WIDTH, tile->depth - k));
    __m512d left[DH_DOT_TILE];
    DH_UNROLL for (int i = 0; i < DH_DOT_TILE; i++) {
      dh_prefetch(a[i] + k, DH_DOT_TILE * tile->a_group);
      left[i] = _mm512_maskz_loadu_pd(mask, a[i] + k);
    }
    DH_UNROLL for (int j = 0; j < DH_DOT_TILE; j++) {
      const __m512d right = _mm512_maskz_loadu_pd(mask, b[j] + k);
      DH_UNROLL for (int i = 0; i < DH_DOT_TILE; i++) {
        sum[j][i] = _mm512_fmadd_pd(left[i], right, sum[j][i]);
      }
    }
  }
  DH_UNROLL for (int j = 0; j < DH_DOT_TILE; j++) {
    DH_UNROLL for (int i = 0; i < DH_DOT_TILE; i++) {
      if (i < tile->rows && j < tile->columns) {
        tile->c[i + j * tile->c_column] += _mm512_reduce_add_pd(sum[j][i]);
      }
    }
  }
}

/* Interleaves the 128-bit lanes of rows `apart` from each other. */
INLINE void swap_lanes(__m512d rows[WIDTH], const int apart) {
  DH_UNROLL for (int j = 0; j < WIDTH; j++) {
    if ((j & apart) == 0) {
      const __m512d even = _mm512_shuffle_f64x2(rows[j], rows[j + apart], 0x88);
      rows[j + apart] = _mm512_shuffle_f64x2(rows[j], rows[j + apart], 0xdd);
      rows[j] = even;
    }
  }
}

/* Transposes 8 x 8 cells at a time in registers. */
static TARGET void pack(const dh_run *run, dh_index stride) {
  DH_UNALIGNED();
  const dh_run strip = *run;
  const __m512d center = _mm512_loadu_pd(strip.center), factor = _mm512_loadu_pd(strip.multiplier);
  dh_index i = 0;
  for (; i + WIDTH <= strip.count; i += WIDTH) {
    __m512d rows[WIDTH];
    DH_UNROLL for (dh_index j = 0; j < WIDTH; j += 2) {
      const double *source = strip.source + i + j * stride;
      dh_prefetch(source, strip.ahead);
      dh_prefetch(source + stride, strip.ahead);
      const __m512d even = _mm512_loadu_pd(source), odd = _mm512_loadu_pd(source + stride);
      rows[j] = _mm512_unpacklo_pd(even, odd);
      rows[j + 1] = _mm512_unpackhi_pd(even, odd);
    }
    swap_lanes(rows, 2);
    swap_lanes(rows, 4);
    DH_UNROLL for (dh_index k = 0; k < WIDTH; k++) {
      _mm512_storeu_pd(strip.target + (i + k) * WIDTH,
                       _mm512_mul_pd(_mm512_sub_pd(rows[k], center), factor));
    }
  }
  dh_pack_strip(run, stride, WIDTH, i);
}

const dh_kernel dh_avx512_kernel = {.name = "avx512",
                                    .width = WIDTH,
                                    .tile_rows = VECTORS * WIDTH,
                                    .outer = outer,
                                    .dot = dot,
                                    .pack = pack,
                                    DH_SHARED_LOOPS};
#endif
