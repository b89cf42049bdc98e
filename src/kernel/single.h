/* The loops in single precision. Like those of stream.h, each kernel compiles them. */
#ifndef DH_SINGLE_H
#define DH_SINGLE_H

#include "kernel/stream.h"

#if DH_VECTOR_CELLS > 1
typedef float dh_singles __attribute__((vector_size(8 * DH_VECTOR_CELLS), aligned(4), may_alias));
#else
typedef float dh_singles;
#endif

/* The sums to keep in flight. */
#ifndef DH_SUMS
#define DH_SUMS 8
#endif

/* Registers in a row of a table, and the rows that make up those sums. */
enum {
  DH_ROW_VECTORS = DH_PANEL * sizeof(float) / sizeof(dh_singles),
  DH_ROWS_AT_ONCE = DH_ROW_VECTORS < DH_SUMS ? DH_SUMS / DH_ROW_VECTORS : 1,
  DH_CHAINS = DH_ROW_VECTORS < 4 ? 4 : 2
};

DH_INLINE void dh_add_row(dh_singles sum[DH_ROW_VECTORS], float value, const float *row) {
  DH_UNROLL for (int k = 0; k < DH_ROW_VECTORS; k++) {
    sum[k] += value * ((const dh_singles *)row)[k];
  }
}

DH_INLINE void dh_add_entry(dh_singles sum[DH_ROW_VECTORS], const dh_single_lines *matrix,
                            const bool is_short, dh_index at, float times, const float *table) {
  const dh_index row = is_short ? matrix->short_index[at] : matrix->index[at];
  const float value = is_short ? matrix->short_values[at] : (float)matrix->values[at];
  dh_add_row(sum, times * value, table + row * DH_PANEL);
}

/* The table's scattered rows keep the processor from seeing that the entries come in order. */
enum { DH_ENTRIES_AHEAD = 256 };

DH_INLINE void dh_prefetch_entries(const dh_single_lines *matrix, const bool is_short,
                                   dh_index at) {
  if (is_short) {
    dh_prefetch(matrix->short_index + at, DH_ENTRIES_AHEAD / 4);
    dh_prefetch(matrix->short_values + at, DH_ENTRIES_AHEAD / 2);
  } else {
    dh_prefetch(matrix->index + at, DH_ENTRIES_AHEAD / 2);
    dh_prefetch(matrix->values + at, DH_ENTRIES_AHEAD);
  }
}

DH_INLINE void dh_gather_lines_of(const dh_single_lines matrix, const bool is_short, dh_range lines,
                                  const float *restrict table, float *restrict result) {
  for (dh_index i = 0; i < lines.count; i++) {
    dh_singles sums[DH_CHAINS][DH_ROW_VECTORS];
    DH_UNROLL for (int chain = 0; chain < DH_CHAINS; chain++) {
      DH_UNROLL for (int k = 0; k < DH_ROW_VECTORS; k++) { sums[chain][k] = (dh_singles){0}; }
    }
    const dh_index first = matrix.line_start[lines.first + i];
    const dh_index end = matrix.line_start[lines.first + i + 1];
    dh_index at = first;
    for (; at + DH_CHAINS <= end; at += DH_CHAINS) {
      dh_prefetch_entries(&matrix, is_short, at);
      DH_UNROLL for (int chain = 0; chain < DH_CHAINS; chain++) {
        dh_add_entry(sums[chain], &matrix, is_short, at + chain, 1, table);
      }
    }
    /* The rest with no loop, whose end the processor could not foresee. */
    if (end > first) {
      DH_UNROLL for (int chain = 0; chain < DH_CHAINS - 1; chain++) {
        dh_add_entry(sums[chain], &matrix, is_short, dh_min(at + chain, end - 1),
                     (float)(at + chain < end), table);
      }
    }
    DH_UNROLL for (int k = 0; k < DH_ROW_VECTORS; k++) {
      DH_UNROLL for (int chain = 1; chain < DH_CHAINS; chain++) { sums[0][k] += sums[chain][k]; }
      ((dh_singles *)(result + i * DH_PANEL))[k] = sums[0][k];
    }
  }
}

DH_INLINE void dh_gather_lines(const dh_single_lines *matrix, dh_range lines, const float *table,
                               float *result) {
  if (matrix->short_index != NULL) {
    dh_gather_lines_of(*matrix, true, lines, table, result);
  } else {
    dh_gather_lines_of(*matrix, false, lines, table, result);
  }
}

DH_INLINE void dh_multiply_block_by(const float *restrict block, const dh_index row_step,
                                    const dh_index depth_step, const float *restrict table,
                                    float *restrict result, const float *next) {
  for (dh_index first = 0; first < DH_BLOCK; first += DH_ROWS_AT_ONCE) {
    dh_singles *rows = (dh_singles *)(result + first * DH_PANEL);
    dh_singles sums[DH_ROWS_AT_ONCE][DH_ROW_VECTORS];
    DH_UNROLL for (dh_index i = 0; i < DH_ROWS_AT_ONCE; i++) {
      DH_UNROLL for (dh_index k = 0; k < DH_ROW_VECTORS; k++) {
        sums[i][k] = rows[i * DH_ROW_VECTORS + k];
      }
      dh_prefetch(next + (first + i) * DH_BLOCK, 0);
      dh_prefetch(next + (first + i) * DH_BLOCK, DH_LINE);
    }
    for (dh_index depth = 0; depth < DH_BLOCK; depth++) {
      DH_UNROLL for (dh_index i = 0; i < DH_ROWS_AT_ONCE; i++) {
        dh_add_row(sums[i], block[(first + i) * row_step + depth * depth_step],
                   table + depth * DH_PANEL);
      }
    }
    DH_UNROLL for (dh_index i = 0; i < DH_ROWS_AT_ONCE; i++) {
      DH_UNROLL for (dh_index k = 0; k < DH_ROW_VECTORS; k++) {
        rows[i * DH_ROW_VECTORS + k] = sums[i][k];
      }
    }
  }
}

DH_INLINE void dh_multiply_block(const float *block, bool transposed, const float *table,
                                 float *result, const float *next) {
  if (transposed) {
    dh_multiply_block_by(block, DH_BLOCK, 1, table, result, next);
  } else {
    dh_multiply_block_by(block, 1, DH_BLOCK, table, result, next);
  }
}

#endif
