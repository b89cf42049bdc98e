/* Passes that touch only the stored entries of sparse data. */
#ifndef DH_SPARSE_H
#define DH_SPARSE_H

#include "kernel/data.h"

/* The most columns of a product: two cache lines for each entry read. */
enum { DH_SPARSE_WIDTH = 16 };

/* Other sparse views are read a block at a time, at the cost of dense data. */
static inline bool dh_is_plain_sparse(const dh_data *data) {
  return data->layout != DH_DENSE && (data->n_removed == 0 || data->defers_removal);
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

bool dh_increases(const int *values, dh_index count);

/* The first position in [low, high) of an increasing array that holds `wanted` or more. */
dh_index dh_first_at_least(const int *sorted, dh_index low, dh_index high, dh_index wanted);

/* The first line of a share, if each is to have as many entries. */
dh_index dh_share_start(const int *line_start, dh_range lines, dh_index share, dh_index shares);

/* As many lines from `first` on as can be multiplied between two polls. */
dh_range dh_round_of_lines(const int *line_start, dh_index first, dh_index n_lines);

/* The positions of the entries of `line` whose index lies in `indices`. */
dh_range dh_sparse_entries(const dh_data *data, dh_index line, dh_range indices);

/* These three leave out what is removed. The first is dh_data_product() for at most
 * DH_SPARSE_WIDTH columns. */
void dh_sparse_product(const dh_context *context, const dh_data *data, dh_axis axis,
                       const double *thin, dh_index columns, double *work, double *result);

void dh_sparse_gram_product(const dh_context *context, const dh_data *data, const double *thin,
                            dh_index columns, double *work, double *result);

void dh_sparse_sum_squares(const dh_context *context, const dh_data *data, dh_axis axis,
                           double *result);

/* Completes a summary that has its references, and zeros elsewhere. */
void dh_sparse_summarise(const dh_context *context, const dh_data *data, const dh_summary *summary);

#endif
