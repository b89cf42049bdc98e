#include "kernel/micro.h"

#ifdef DH_X86_KERNELS
#include <immintrin.h>

#define TARGET __attribute__((target("avx2,fma")))
#define INLINE DH_INLINE TARGET
#define DH_VECTOR_CELLS 4
#include "kernel/shared_loops.h"

/* 3 x 4 sums, 3 operands and a broadcast fill all 16 registers. */
enum { WIDTH = 4, VECTORS = 3, PAIR = 2 };

INLINE __m256i first_lanes(dh_index count) {
  return _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), _mm256_setr_epi64x(0, 1, 2, 3));
}

INLINE __m256d load(const double *source, bool partial, __m256i mask) {
  return partial ? _mm256_maskload_pd(source, mask) : _mm256_loadu_pd(source);
}

/* Rows from `first_row` on: `vectors` whole vectors, or one partial vector.
 * Both are constants at every call, so the loops unroll. */
INLINE void outer_shape(const dh_tile *tile, dh_index first_row, const int vectors,
                        const bool partial) {
  const __m256i mask = first_lanes(tile->rows - first_row);
  const double *start = tile->a + first_row / WIDTH * tile->a_group;
  const double *b[WIDTH];
  __m256d sum[WIDTH][VECTORS];
  DH_UNROLL for (int j = 0; j < WIDTH; j++) {
    b[j] = tile->b + dh_min(j, tile->columns - 1) * tile->b_column;
    DH_UNROLL for (int v = 0; v < vectors; v++) { sum[j][v] = _mm256_setzero_pd(); }
  }
  for (dh_index k = 0; k < tile->depth; k++) {
    __m256d a[VECTORS];
    DH_UNROLL for (int v = 0; v < vectors; v++) {
      a[v] = load(start + k * tile->a_step + v * tile->a_group, partial, mask);
    }
    DH_UNROLL for (int j = 0; j < WIDTH; j++) {
      const __m256d factor = _mm256_set1_pd(b[j][k * tile->b_step]);
      DH_UNROLL for (int v = 0; v < vectors; v++) {
        sum[j][v] = _mm256_fmadd_pd(a[v], factor, sum[j][v]);
      }
    }
  }
  DH_UNROLL for (int j = 0; j < WIDTH; j++) {
    if (j < tile->columns) {
      DH_UNROLL for (dh_index v = 0; v < vectors; v++) {
        double *c = tile->c + j * tile->c_column + first_row + v * WIDTH;
        const __m256d total = _mm256_add_pd(load(c, partial, mask), sum[j][v]);
        if (partial) {
          _mm256_maskstore_pd(c, mask, total);
        } else {
          _mm256_storeu_pd(c, total);
        }
      }
    }
  }
}

/* A whole tile of the Gram matrix. With constant strides and an unrolled loop there are few
 * enough other instructions for a core that issues four a cycle to keep both multipliers busy. */
INLINE void outer_packed(const dh_tile *tile) {
  const double *first = tile->a, *second = first + tile->a_group, *third = second + tile->a_group;
  const double *b = tile->b;
  __m256d sum[WIDTH][VECTORS];
  DH_UNROLL for (int j = 0; j < WIDTH; j++) {
    dh_prefetch(tile->c, j * tile->c_column);
    dh_prefetch(tile->c, j * tile->c_column + VECTORS * (dh_index)WIDTH - 1);
    DH_UNROLL for (int v = 0; v < VECTORS; v++) { sum[j][v] = _mm256_setzero_pd(); }
  }
  const double *const end = b + tile->depth * WIDTH;
  _Pragma("GCC unroll 4") for (; b < end;
                               b += WIDTH, first += WIDTH, second += WIDTH, third += WIDTH) {
    const __m256d a[VECTORS] = {_mm256_loadu_pd(first), _mm256_loadu_pd(second),
                                _mm256_loadu_pd(third)};
    DH_UNROLL for (int j = 0; j < WIDTH; j++) {
      const __m256d factor = _mm256_set1_pd(b[j]);
      DH_UNROLL for (int v = 0; v < VECTORS; v++) {
        sum[j][v] = _mm256_fmadd_pd(a[v], factor, sum[j][v]);
      }
    }
  }
  DH_UNROLL for (int j = 0; j < WIDTH; j++) {
    DH_UNROLL for (dh_index v = 0; v < VECTORS; v++) {
      double *c = tile->c + j * tile->c_column + v * WIDTH;
      _mm256_storeu_pd(c, _mm256_add_pd(_mm256_loadu_pd(c), sum[j][v]));
    }
  }
}

static TARGET void outer(const dh_tile *tile) {
  DH_UNALIGNED();
  const dh_index whole = tile->rows / WIDTH;
  if (whole == 3 && dh_is_packed(tile, WIDTH)) {
    outer_packed(tile);
  } else if (whole == 3) {
    outer_shape(tile, 0, 3, false);
  } else if (whole == 2) {
    outer_shape(tile, 0, 2, false);
  } else if (whole == 1) {
    outer_shape(tile, 0, 1, false);
  }
  if (tile->rows % WIDTH != 0) {
    outer_shape(tile, whole * WIDTH, 1, true);
  }
}

INLINE void dot_step(__m256d sum[PAIR][DH_DOT_TILE], const double *const a[DH_DOT_TILE],
                     const double *const b[PAIR], dh_index k, const bool partial, __m256i mask) {
  const __m256d first = load(b[0] + k, partial, mask), second = load(b[1] + k, partial, mask);
  DH_UNROLL for (int i = 0; i < DH_DOT_TILE; i++) {
    const __m256d left = load(a[i] + k, partial, mask);
    sum[0][i] = _mm256_fmadd_pd(left, first, sum[0][i]);
    sum[1][i] = _mm256_fmadd_pd(left, second, sum[1][i]);
  }
}

/* Two columns at a time: four would not fit in the registers. */
static TARGET void dot(const dh_tile *tile) {
  DH_UNALIGNED();
  const dh_index whole = tile->depth / WIDTH * WIDTH;
  const __m256i mask = first_lanes(tile->depth - whole);
  const double *a[DH_DOT_TILE];
  DH_UNROLL for (int i = 0; i < DH_DOT_TILE; i++) {
    a[i] = tile->a + dh_min(i, tile->rows - 1) * tile->a_group;
  }
  for (int first = 0; first < tile->columns; first += PAIR) {
    const double *const b[PAIR] = {tile->b + first * tile->b_column,
                                   tile->b + dh_min(first + 1, tile->columns - 1) * tile->b_column};
    __m256d sum[PAIR][DH_DOT_TILE];
    DH_UNROLL for (int i = 0; i < DH_DOT_TILE; i++) { sum[0][i] = sum[1][i] = _mm256_setzero_pd(); }
    for (dh_index k = 0; k < whole; k += WIDTH) {
      dot_step(sum, a, b, k, false, mask);
    }
    if (whole < tile->depth) {
      dot_step(sum, a, b, whole, true, mask);
    }
    DH_UNROLL for (int j = 0; j < PAIR; j++) {
      DH_UNROLL for (int i = 0; i < DH_DOT_TILE; i++) {
        if (i < tile->rows && first + j < tile->columns) {
          const __m256d lanes = sum[j][i];
          tile->c[i + (first + j) * tile->c_column] +=
              (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
        }
      }
    }
  }
}

/* Transposes 4 x 4 cells at a time in registers. */
static TARGET void pack(const dh_run *run, dh_index stride) {
  DH_UNALIGNED();
  const dh_run strip = *run;
  const __m256d center = _mm256_loadu_pd(strip.center), factor = _mm256_loadu_pd(strip.multiplier);
  dh_index i = 0;
  for (; i + WIDTH <= strip.count; i += WIDTH) {
    __m256d pairs[WIDTH];
    DH_UNROLL for (dh_index j = 0; j < WIDTH; j += 2) {
      const double *source = strip.source + i + j * stride;
      dh_prefetch(source + (i & WIDTH ? stride : 0), strip.ahead);
      const __m256d even = _mm256_loadu_pd(source), odd = _mm256_loadu_pd(source + stride);
      pairs[j] = _mm256_unpacklo_pd(even, odd);
      pairs[j + 1] = _mm256_unpackhi_pd(even, odd);
    }
    DH_UNROLL for (dh_index k = 0; k < WIDTH; k++) {
      const __m256d cells = k < 2 ? _mm256_permute2f128_pd(pairs[k % 2], pairs[k % 2 + 2], 0x20)
                                  : _mm256_permute2f128_pd(pairs[k % 2], pairs[k % 2 + 2], 0x31);
      _mm256_storeu_pd(strip.target + (i + k) * WIDTH,
                       _mm256_mul_pd(_mm256_sub_pd(cells, center), factor));
    }
  }
  dh_pack_strip(run, stride, WIDTH, i);
}

const dh_kernel dh_avx2_kernel = {.name = "avx2",
                                  .width = WIDTH,
                                  .tile_rows = VECTORS * WIDTH,
                                  .outer = outer,
                                  .dot = dot,
                                  .pack = pack,
                                  DH_SHARED_LOOPS};
#endif
