/* The loops for many small systems. Like those of stream.h, each kernel compiles them. */
#ifndef DH_BATCH_H
#define DH_BATCH_H

#include "kernel/stream.h"

DH_INLINE void dh_add_slices(const double *restrict table, dh_index stride, const int *rows,
                             dh_index count, double factor, double *restrict sum,
                             const int vectors) {
  dh_vector totals[DH_LINE];
  DH_UNROLL for (int k = 0; k < vectors; k++) { totals[k] = (dh_vector){0}; }
  for (dh_index i = 0; i < count; i++) {
    const dh_vector *row = (const dh_vector *)(table + rows[i] * stride);
    DH_UNROLL for (int k = 0; k < vectors; k++) { totals[k] += row[k]; }
  }
  DH_UNROLL for (int k = 0; k < vectors; k++) { ((dh_vector *)sum)[k] += factor * totals[k]; }
}

/* As many columns at a time as the registers hold, and then a cache line at a time. */
DH_INLINE void dh_add_table_rows(const double *table, dh_index stride, dh_index width,
                                 const int *rows, dh_index count, double factor, double *sum) {
  const dh_index slice = (dh_index)DH_LINE * DH_VECTOR_CELLS;
  dh_index at = 0;
  for (; count > 0 && at + slice <= width; at += slice) {
    dh_add_slices(table + at, stride, rows, count, factor, sum + at, DH_LINE);
  }
  for (; count > 0 && at < width; at += DH_LINE) {
    dh_add_slices(table + at, stride, rows, count, factor, sum + at, DH_LINE / DH_VECTOR_CELLS);
  }
}

/* Goodnight's (1979) sweep of one pivot, on as many systems as a vector has lanes. */
DH_INLINE void dh_sweep_pivot(dh_vector *restrict matrix, dh_index order, dh_index pivot,
                              dh_vector *restrict column) {
  const dh_index step = DH_BATCH / DH_VECTOR_CELLS;
  dh_vector *pivot_row = matrix + pivot * (pivot + 1) / 2 * step;
  for (dh_index i = 0; i <= order; i++) {
    column[i] = i <= pivot ? pivot_row[i * step] : matrix[(i * (i + 1) / 2 + pivot) * step];
  }
  /* Arrays of one, as a plain vector variable crashes GCC 12 for Windows at -O0. */
  dh_vector inverse[1], ratio[1];
  inverse[0] = 1 / column[pivot];
  dh_vector *row = matrix;
  for (dh_index i = 0; i <= order; i++) {
    ratio[0] = column[i] * inverse[0];
    for (dh_index j = 0; j <= i; j++) {
      row[j * step] -= ratio[0] * column[j];
    }
    if (i > pivot) {
      row[pivot * step] = ratio[0];
    }
    row += (i + 1) * step;
  }
  for (dh_index j = 0; j < pivot; j++) {
    pivot_row[j * step] = column[j] * inverse[0];
  }
  pivot_row[pivot * step] = -inverse[0];
}

DH_INLINE void dh_sweep_batch(double *matrices, dh_index order, double *pivots, double *work) {
  for (dh_index lane = 0; lane < DH_BATCH; lane += DH_VECTOR_CELLS) {
    for (dh_index pivot = 0; pivot < order; pivot++) {
      dh_sweep_pivot((dh_vector *)(matrices + lane), order, pivot, (dh_vector *)work);
      *(dh_vector *)(pivots + pivot * DH_BATCH + lane) = ((const dh_vector *)work)[pivot];
    }
  }
}

#endif
