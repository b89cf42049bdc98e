/* The loops that run at the speed of memory. Each kernel compiles them for its
 * own instruction set: they go a cache line at a time, which compilers turn
 * into vector code. `ahead` is the distance, in cells, to what to prefetch. */
#ifndef DH_STREAM_H
#define DH_STREAM_H

#include "kernel/micro.h"

#include <math.h>

enum { DH_LINE = 8 };

/* A register's worth of cells, at any address. A kernel sets the count before it includes this. */
#if defined(DH_VECTOR_CELLS) && defined(__GNUC__)
typedef double dh_vector __attribute__((vector_size(8 * DH_VECTOR_CELLS), aligned(8), may_alias));
#else
#undef DH_VECTOR_CELLS
#define DH_VECTOR_CELLS 1
typedef double dh_vector;
#endif

/* A run of at least a cache line ends with a whole one, which may overlap the one before. */
DH_INLINE void dh_convert_line(const double *restrict source, double *restrict target,
                               const double *restrict center, const double *restrict multiplier,
                               dh_index count, dh_index ahead, const int center_step) {
  if (count < DH_LINE) {
    dh_prefetch(source, ahead);
    for (dh_index i = 0; i < count; i++) {
      target[i] = (source[i] - center[i * center_step]) * multiplier[i * center_step];
    }
    return;
  }
  for (dh_index next = 0; next < count; next += DH_LINE) {
    const dh_index i = dh_min(next, count - DH_LINE);
    dh_prefetch(source + i, ahead);
    DH_SIMD for (int k = 0; k < DH_LINE; k++) {
      const dh_index j = (i + k) * center_step;
      target[i + k] = (source[i + k] - center[j]) * multiplier[j];
    }
  }
}

DH_INLINE void dh_convert_run(const dh_run *given) {
  const dh_run run = *given;
  for (dh_index line = 0; line < run.lines; line++) {
    const double *source = run.source + line * run.source_step;
    double *target = run.target + line * run.target_step;
    if (run.one_variable) {
      dh_convert_line(source, target, run.center + line, run.multiplier + line, run.count,
                      run.ahead, 0);
    } else {
      dh_convert_line(source, target, run.center, run.multiplier, run.count, run.ahead, 1);
    }
  }
}

DH_INLINE void dh_convert_integer_run(const dh_run *given, const int *cells) {
  const dh_run run = *given;
  for (dh_index line = 0; line < run.lines; line++) {
    const int *source = cells + line * run.source_step;
    double *target = run.target + line * run.target_step;
    /* A cache line holds twice as many of these as of doubles. */
    for (dh_index i = 0; i < run.count; i += (dh_index)2 * DH_LINE) {
      dh_prefetch(source + i, run.ahead / 2);
    }
    if (run.one_variable) {
      const double center = run.center[line], multiplier = run.multiplier[line];
      DH_SIMD for (dh_index i = 0; i < run.count; i++) {
        target[i] = (dh_integer_cell(source[i]) - center) * multiplier;
      }
    } else {
      DH_SIMD for (dh_index i = 0; i < run.count; i++) {
        target[i] = (dh_integer_cell(source[i]) - run.center[i]) * run.multiplier[i];
      }
    }
  }
}

DH_INLINE void dh_fold_lines(const double *restrict cells, dh_index lines, dh_index stride,
                             double *restrict sum, double *restrict largest) {
  for (dh_index i = 0; i < lines; i++) {
    /* A vector at a time and unrolled, or the totals would go through memory. */
    DH_UNROLL for (int first = 0; first < DH_LINE; first += DH_VECTOR_CELLS) {
      DH_SIMD for (int k = 0; k < DH_VECTOR_CELLS; k++) {
        const double cell = cells[i * stride + first + k], size = fabs(cell);
        sum[first + k] += cell;
        largest[first + k] = size > largest[first + k] ? size : largest[first + k];
      }
    }
  }
}

/* Sums of alternate entries stay in registers, and hide each other's latency. */
DH_INLINE void dh_gather_width(dh_entries entries, const double *restrict table,
                               double *restrict row, const int width) {
  const int count = width / DH_VECTOR_CELLS;
  dh_vector even[2 * DH_LINE / DH_VECTOR_CELLS], odd[2 * DH_LINE / DH_VECTOR_CELLS];
  DH_UNROLL for (int k = 0; k < count; k++) {
    even[k] = ((const dh_vector *)row)[k];
    odd[k] = (dh_vector){0};
  }
  dh_index at = 0;
  for (; at + 1 < entries.count; at += 2) {
    const double first = entries.values[at], second = entries.values[at + 1];
    const dh_vector *picked = (const dh_vector *)(table + (dh_index)entries.index[at] * width);
    const dh_vector *next = (const dh_vector *)(table + (dh_index)entries.index[at + 1] * width);
    DH_UNROLL for (int k = 0; k < count; k++) { even[k] += first * picked[k]; }
    DH_UNROLL for (int k = 0; k < count; k++) { odd[k] += second * next[k]; }
  }
  if (at < entries.count) {
    const dh_vector *picked = (const dh_vector *)(table + (dh_index)entries.index[at] * width);
    DH_UNROLL for (int k = 0; k < count; k++) { even[k] += entries.values[at] * picked[k]; }
  }
  DH_UNROLL for (int k = 0; k < count; k++) { ((dh_vector *)row)[k] = even[k] + odd[k]; }
}

DH_INLINE void dh_gather_rows(dh_entries entries, const double *restrict table,
                              double *restrict row) {
  if (entries.width == DH_LINE) {
    dh_gather_width(entries, table, row, DH_LINE);
  } else {
    dh_gather_width(entries, table, row, 2 * DH_LINE);
  }
}

DH_INLINE void dh_scatter_rows(dh_entries entries, const double *restrict row,
                               double *restrict table) {
  for (dh_index at = 0; at < entries.count; at++) {
    const double value = entries.values[at];
    double *picked = table + entries.index[at] * entries.width;
    for (dh_index line = 0; line < entries.width; line += DH_LINE) {
      DH_SIMD for (int k = 0; k < DH_LINE; k++) { picked[line + k] += value * row[line + k]; }
    }
  }
}

/* Observations from `first` on, one at a time. */
DH_INLINE void dh_pack_strip(const dh_run *run, dh_index stride, const int width, dh_index first) {
  for (dh_index i = first; i < run->count; i++) {
    dh_prefetch(run->source + i % width * stride + i / DH_LINE * DH_LINE, run->ahead);
    for (int j = 0; j < width; j++) {
      run->target[i * width + j] =
          (run->source[i + j * stride] - run->center[j]) * run->multiplier[j];
    }
  }
}

#endif
