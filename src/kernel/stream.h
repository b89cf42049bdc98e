/* The loops that run at the speed of memory. Each kernel compiles them for its
 * own instruction set: they go a cache line at a time, which compilers turn
 * into vector code. `ahead` is the distance, in cells, to what to prefetch. */
#ifndef DH_STREAM_H
#define DH_STREAM_H

#include "kernel/micro.h"

#include <math.h>

enum { DH_LINE = 8 };

DH_INLINE void dh_convert_run(const dh_run *run) {
  const double *restrict source = run->source;
  double *restrict target = run->target;
  const dh_index count = run->count, ahead = run->ahead;
  const dh_index whole = count / DH_LINE * DH_LINE;
  const double *restrict center = run->center, *restrict multiplier = run->multiplier;
  if (run->one_variable) {
    const double shift = *center, factor = *multiplier;
    for (dh_index i = 0; i < whole; i += DH_LINE) {
      dh_prefetch(source + i, ahead);
      DH_SIMD for (int k = 0; k < DH_LINE; k++) {
        target[i + k] = (source[i + k] - shift) * factor;
      }
    }
  } else {
    for (dh_index i = 0; i < whole; i += DH_LINE) {
      dh_prefetch(source + i, ahead);
      DH_SIMD for (int k = 0; k < DH_LINE; k++) {
        target[i + k] = (source[i + k] - center[i + k]) * multiplier[i + k];
      }
    }
  }
  dh_prefetch(source + whole, ahead);
  for (dh_index i = whole; i < count; i++) {
    const dh_index j = run->one_variable ? 0 : i;
    target[i] = (source[i] - center[j]) * multiplier[j];
  }
}

DH_INLINE void dh_fold_lines(const double *restrict cells, dh_index lines, dh_index stride,
                             double *restrict sum, double *restrict largest) {
  for (dh_index i = 0; i < lines; i++) {
    DH_SIMD for (int k = 0; k < DH_LINE; k++) {
      const double cell = cells[i * stride + k], size = fabs(cell);
      sum[k] += cell;
      largest[k] = size > largest[k] ? size : largest[k];
    }
  }
}

/* The rows are scattered over a table that is larger than the near caches. */
DH_INLINE void dh_prefetch_entry(dh_entries entries, dh_index at, const double *table) {
  dh_prefetch(table, (dh_index)entries.index[dh_min(at + 16, entries.count - 1)] * DH_LINE);
}

DH_INLINE void dh_gather_rows(dh_entries entries, const double *restrict table,
                              double *restrict row) {
  for (dh_index at = 0; at < entries.count; at++) {
    const double value = entries.values[at],
                 *picked = table + (dh_index)entries.index[at] * DH_LINE;
    dh_prefetch_entry(entries, at, table);
    DH_SIMD for (int k = 0; k < DH_LINE; k++) { row[k] += value * picked[k]; }
  }
}

DH_INLINE void dh_scatter_rows(dh_entries entries, const double *restrict row,
                               double *restrict table) {
  for (dh_index at = 0; at < entries.count; at++) {
    const double value = entries.values[at];
    double *picked = table + (dh_index)entries.index[at] * DH_LINE;
    dh_prefetch_entry(entries, at, table);
    DH_SIMD for (int k = 0; k < DH_LINE; k++) { picked[k] += value * row[k]; }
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
