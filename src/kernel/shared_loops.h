/* The entry points that differ between kernels only in the instructions they are
 * compiled to. A kernel defines TARGET and DH_VECTOR_CELLS, and then includes this. */
#ifndef DH_SHARED_LOOPS_H
#define DH_SHARED_LOOPS_H

#include "kernel/batch.h"
#include "kernel/single.h"
#include "kernel/unaligned.h"

static TARGET void convert(const dh_run *run) {
  DH_UNALIGNED();
  dh_convert_run(run);
}

static TARGET void convert_integers(const dh_run *run, const int *source) {
  DH_UNALIGNED();
  dh_convert_integer_run(run, source);
}

static TARGET void fold(const double *cells, dh_index lines, dh_index stride, double *sum,
                        double *largest) {
  DH_UNALIGNED();
  dh_fold_lines(cells, lines, stride, sum, largest);
}

static TARGET void gather(dh_entries entries, const double *table, double *row) {
  DH_UNALIGNED();
  dh_gather_rows(entries, table, row);
}

static TARGET void scatter(dh_entries entries, const double *row, double *table) {
  DH_UNALIGNED();
  dh_scatter_rows(entries, row, table);
}

static TARGET void gather_single(const dh_single_lines *matrix, dh_range lines, const float *table,
                                 float *result) {
  DH_UNALIGNED();
  dh_gather_lines(matrix, lines, table, result);
}

static TARGET void block_single(const float *block, bool transposed, const float *table,
                                float *result, const float *next) {
  DH_UNALIGNED();
  dh_multiply_block(block, transposed, table, result, next);
}

static TARGET void add_rows(const double *table, dh_index stride, dh_index width, const int *rows,
                            dh_index count, double factor, double *sum) {
  DH_UNALIGNED();
  dh_add_table_rows(table, stride, width, rows, count, factor, sum);
}

static TARGET void sweep(double *matrices, dh_index order, double *pivots, double *work) {
  DH_UNALIGNED();
  dh_sweep_batch(matrices, order, pivots, work);
}

#define DH_SHARED_LOOPS                                                                            \
  .convert = convert, .convert_integers = convert_integers, .fold = fold, .gather = gather,        \
  .scatter = scatter, .gather_single = gather_single, .block_single = block_single,                \
  .add_rows = add_rows, .sweep = sweep

#endif
