/* Passes that touch only the stored entries of sparse data. */
#ifndef DH_SPARSE_H
#define DH_SPARSE_H

#include "kernel/data.h"

/* Columns per product: one cache line for each entry read. */
enum { DH_SPARSE_WIDTH = 8 };

/* Other sparse views are read a block at a time, at the cost of dense data. */
static inline bool dh_is_plain_sparse(const dh_data *data) {
  return data->layout != DH_DENSE && data->n_removed == 0 && data->missing == DH_MISSING_AS_NAN;
}

static inline dh_axis dh_line_axis(const dh_data *data) {
  return data->layout == DH_SPARSE_BY_VARIABLE ? DH_PER_VARIABLE : DH_PER_OBSERVATION;
}

/* The value for data->entry_center. */
const double *dh_sparse_entry_center(const dh_data *data);

/* The part of a variable's centre that is left for after the sum. */
static inline double dh_deferred_center(const dh_data *data, dh_index variable) {
  return data->center[variable] - (data->entry_center != NULL ? data->entry_center[variable] : 0);
}

static inline dh_index dh_entry_variable(const dh_data *data, dh_index line, dh_index at) {
  return data->layout == DH_SPARSE_BY_VARIABLE ? line : data->index[at];
}

/* The positions of the entries of `line` whose index lies in `indices`. */
dh_range dh_sparse_entries(const dh_data *data, dh_index line, dh_range indices);

/* dh_data_product() for at most DH_SPARSE_WIDTH columns. */
void dh_sparse_product(const dh_context *context, const dh_data *data, dh_axis axis,
                       const double *thin, dh_index columns, double *work, double *result);

void dh_sparse_sum_squares(const dh_data *data, dh_axis axis, double *result);

/* Completes a summary that has its references, and zeros elsewhere. */
void dh_sparse_summarise(const dh_data *data, const dh_summary *summary);

#endif
