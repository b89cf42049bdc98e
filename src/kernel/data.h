/* A view of the caller's data as an n_obs x n_vars matrix, transformed as it is
 * read and never copied. Cell (i, j) of the view is
 *
 *   obs_weight[i] ((x[i, j] - center[j]) multiplier[j] - (scores basis')[i, j]).
 */
#ifndef DH_DATA_H
#define DH_DATA_H

#include "kernel/context.h"

#include <limits.h>
#include <math.h>

typedef enum { DH_DENSE, DH_SPARSE_BY_VARIABLE, DH_SPARSE_BY_OBSERVATION } dh_layout;

/* The side of the view that has one result for each of its indices. */
typedef enum { DH_PER_OBSERVATION, DH_PER_VARIABLE } dh_axis;

typedef struct {
  dh_layout layout;
  dh_index n_obs, n_vars;
  /* At most one is set; neither for a sparse pattern of ones. */
  const double *real;
  const int *integer;
  /* Dense data is a stack of slabs, each `slab` x n_vars. So slab is n_obs with
   * variables in columns, 1 with variables in rows, and between for the inner
   * modes of a tensor. */
  dh_index slab;
  /* Sparse data is compressed, with increasing indices within each line. */
  const int *line_start, *index;
  const double *center, *multiplier;
  /* Sparse data is centred after a product, which loses the digits of a large
   * mean. Only a variable without zeros can have one, and is then centred entry by
   * entry: this holds its centre, and 0 for the others. NULL if there is none. */
  const double *entry_center;
  bool stored_only;             /* sparse data: other cells are missing, and read as the centre */
  const double *obs_weight;     /* or NULL */
  const double *scores, *basis; /* n_obs x n_removed and n_vars x n_removed */
  dh_index n_removed;
  bool defers_removal; /* sparse data: they are small enough to take off after a product */
  /* Dense data only: values to read in place of some cells, such as missing ones. They are
   * compressed by variable; patch_start is NULL if there are none. */
  const int *patch_start, *patch_index;
  const double *patch_values;
} dh_data;

/* Cell (obs.first + i, vars.first + j) is values[i obs_stride + j var_stride].
 * One of the two strides is 1. */
typedef struct {
  double *values;
  dh_range obs, vars;
  dh_index obs_stride, var_stride;
  dh_index ahead; /* stored cells from this block to the next one, to prefetch */
} dh_block;

static inline double dh_stored_value(const dh_data *data, dh_index at) {
  if (data->real != NULL) {
    return data->real[at];
  }
  return data->integer != NULL ? dh_integer_cell(data->integer[at]) : 1;
}

/* Where dense data stores a cell. */
static inline dh_index dh_cell_position(const dh_data *data, dh_index obs, dh_index variable) {
  const dh_index within = obs % data->slab;
  return (obs - within) * data->n_vars + within + variable * data->slab;
}

static inline dh_index dh_axis_length(const dh_data *data, dh_axis axis) {
  return axis == DH_PER_VARIABLE ? data->n_vars : data->n_obs;
}

static inline dh_axis dh_other_axis(dh_axis axis) {
  return axis == DH_PER_VARIABLE ? DH_PER_OBSERVATION : DH_PER_VARIABLE;
}

/* A plain matrix as a view, with a factor for each row unless `row_factor` is NULL. */
dh_data dh_matrix_view(const double *cells, dh_index rows, dh_index columns,
                       const double *row_factor);

/* Fills a block from the view. Safe inside a parallel region. */
void dh_load(const dh_context *context, const dh_data *data, const dh_block *block);

/* A block seen from an axis: `kept` indexes the results, `summed` is reduced.
 * One of the two strides is 1. */
typedef struct {
  const double *values;
  dh_range kept, summed;
  dh_index kept_stride, summed_stride;
} dh_slice;

/* Shows every cell to `visit` once. Slices that share kept indices arrive in
 * order and never at once, so results need no lock and do not depend on the
 * number of threads. */
typedef void dh_visitor(const void *shared, const dh_slice *slice);
void dh_traverse(const dh_context *context, const dh_data *data, dh_axis axis, dh_visitor *visit,
                 const void *shared);

/* result = X thin (per observation) or X' thin (per variable), for `columns`
 * columns. `work` holds dh_data_product_workspace() doubles. Unless it is NULL, `squares`
 * gets the sum of squared cells for each index of the axis. */
dh_index dh_data_product_workspace(const dh_data *data);
void dh_data_product(const dh_context *context, const dh_data *data, dh_axis axis,
                     const double *thin, dh_index columns, double *work, double *result,
                     double *squares);

/* result = X'X thin, which may overwrite `thin`. `work` holds dh_gram_product_workspace()
 * doubles. Sparse data takes at most DH_SPARSE_WIDTH columns. */
dh_index dh_gram_product_workspace(const dh_data *data, dh_index columns);
void dh_gram_product(const dh_context *context, const dh_data *data, const double *thin,
                     dh_index columns, double *work, double *result);

/* Adds a slice's squared cells to `squares`, which covers the whole axis. */
void dh_add_squares(const dh_slice *slice, double *squares);

/* Statistics of each stored variable, about its first finite value so that a
 * large mean costs no accuracy. Every field has length n_vars. */
typedef struct {
  double *reference, *deviation_sum, *largest_deviation, *n_missing;
} dh_summary;
void dh_summarise(const dh_context *context, const dh_data *data, const dh_summary *summary);

static inline void dh_record_deviation(const dh_summary *summary, dh_index j, double deviation) {
  if (isnan(deviation)) {
    summary->n_missing[j]++;
    return;
  }
  summary->deviation_sum[j] += deviation;
  if (fabs(deviation) > summary->largest_deviation[j]) {
    summary->largest_deviation[j] = fabs(deviation);
  }
}

/* For each observation, its largest absolute cell and that cell's variable, counted from 1. Both
 * are 0 if every cell is. The view must have no weights. Sparse data costs little more than its
 * entries. */
typedef struct {
  double *size;
  int *variable;
} dh_largest;
void dh_find_largest(const dh_context *context, const dh_data *data, const dh_largest *largest);

/* gram (n_vars x n_vars) = X'X, both triangles; and gram += X'X. */
void dh_gram(const dh_context *context, const dh_data *data, double *gram);
void dh_add_gram(const dh_context *context, const dh_data *data, double *gram);

/* dh_gram() as a small part of other work, whose report of progress it leaves standing. */
static inline void dh_quiet_gram(const dh_context *context, const dh_data *data, double *gram) {
  dh_context quiet = *context;
  quiet.report = NULL;
  dh_gram(&quiet, data, gram);
}

/* gram (n_obs x n_obs) = XX', both triangles. */
void dh_observation_gram(const dh_context *context, const dh_data *data, double *gram);

#endif
