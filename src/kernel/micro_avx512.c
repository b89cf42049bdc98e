#include "kernel/micro.h"

#ifdef DH_X86_KERNELS
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f")))
#define INLINE static inline __attribute__((always_inline)) TARGET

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
      DH_PREFETCH(tile->c + present * tile->c_column + v * WIDTH);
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
  if (tile->columns > WIDTH / 2) {
    outer_columns(tile, WIDTH);
  } else {
    outer_columns(tile, WIDTH / 2);
  }
}

static TARGET void dot(const dh_tile *tile) {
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

const dh_kernel dh_avx512_kernel = {"avx512", WIDTH, (VECTORS * WIDTH), outer, dot};
#endif
