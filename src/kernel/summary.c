/* Means, ranges, missing counts and sums of squares. */
#include "kernel/data.h"
#include "kernel/multiply.h"
#include "kernel/sparse.h"
#include "kernel/stream.h"

typedef struct {
  const dh_kernel *kernel;
  const dh_summary *summary;
} summary_pass;

/* Cells `first` onwards of one variable, missing ones included. */
static void record_cells(const summary_pass *pass, const dh_slice *slice, dh_index j,
                         dh_index first) {
  for (dh_index i = first; i < slice->summed.count; i++) {
    dh_record_deviation(pass->summary, slice->kept.first + j,
                        slice->values[j * slice->kept_stride + i * slice->summed_stride]);
  }
}

/* Takes the totals of a variable's first `done` cells, unless one was missing. */
static void record_totals(const summary_pass *pass, const dh_slice *slice, dh_index j,
                          dh_index done, double sum, double largest) {
  const dh_index variable = slice->kept.first + j;
  if (!isnan(sum)) {
    pass->summary->deviation_sum[variable] += sum;
    if (largest > pass->summary->largest_deviation[variable]) {
      pass->summary->largest_deviation[variable] = largest;
    }
  }
  record_cells(pass, slice, j, isnan(sum) ? 0 : done);
}

/* A line holds 8 observations of one variable. */
static void summarise_runs(const summary_pass *pass, const dh_slice *slice) {
  const dh_index lines = slice->summed.count / DH_LINE;
  for (dh_index j = 0; j < slice->kept.count; j++) {
    double sum[DH_LINE] = {0}, largest[DH_LINE] = {0};
    pass->kernel->fold(slice->values + j * slice->kept_stride, lines, DH_LINE, sum, largest);
    for (int k = 1; k < DH_LINE; k++) {
      sum[0] += sum[k];
      largest[0] = largest[k] > largest[0] ? largest[k] : largest[0];
    }
    record_totals(pass, slice, j, lines * DH_LINE, sum[0], largest[0]);
  }
}

/* A line holds one observation of 8 variables. */
static void summarise_across(const summary_pass *pass, const dh_slice *slice) {
  dh_index j = 0;
  for (; j + DH_LINE <= slice->kept.count; j += DH_LINE) {
    double sum[DH_LINE] = {0}, largest[DH_LINE] = {0};
    pass->kernel->fold(slice->values + j, slice->summed.count, slice->summed_stride, sum, largest);
    for (int k = 0; k < DH_LINE; k++) {
      record_totals(pass, slice, j + k, slice->summed.count, sum[k], largest[k]);
    }
  }
  for (; j < slice->kept.count; j++) {
    record_cells(pass, slice, j, 0);
  }
}

static void summarise_slice(const void *shared, const dh_slice *slice) {
  (slice->kept_stride == 1 ? summarise_across : summarise_runs)(shared, slice);
}

static double first_finite(const dh_context *context, const dh_data *data, dh_index variable) {
  for (dh_index i = 0; i < data->n_obs; i++) {
    double cell = 0;
    dh_load(context, data, &(dh_block){&cell, {i, 1}, {variable, 1}, 1, 1, 0});
    if (isfinite(cell)) {
      return cell;
    }
  }
  return 0;
}

void dh_summarise(const dh_context *context, const dh_data *data, const dh_summary *summary) {
  double *ones = dh_doubles(data->n_vars);
  for (dh_index j = 0; j < data->n_vars; j++) {
    ones[j] = 1;
    summary->deviation_sum[j] = summary->largest_deviation[j] = summary->n_missing[j] = 0;
    summary->reference[j] = 0;
  }
  dh_data stored = *data;
  stored.center = summary->reference;
  stored.multiplier = ones;
  stored.obs_weight = NULL;
  stored.n_removed = 0;
  for (dh_index j = 0; j < data->n_vars; j++) {
    summary->reference[j] = first_finite(context, &stored, j);
  }
  if (data->layout == DH_DENSE) {
    dh_traverse(context, &stored, DH_PER_VARIABLE, summarise_slice,
                &(summary_pass){context->kernel, summary});
  } else {
    dh_sparse_summarise(context, &stored, summary);
  }
}

void dh_add_squares(const dh_slice *slice, double *squares) {
  double *result = squares + slice->kept.first;
  if (slice->kept_stride != 1) {
    for (dh_index j = 0; j < slice->kept.count; j++) {
      const double *cells = slice->values + j * slice->kept_stride;
      result[j] += dh_dot(cells, cells, slice->summed.count);
    }
    return;
  }
  const dh_index count = slice->kept.count;
  const dh_index stride = slice->summed_stride;
  dh_index i = 0;
  /* Four lines at a time, as the sums go through memory. */
  for (; i + 4 <= slice->summed.count; i += 4) {
    const double *a = slice->values + i * stride, *b = a + stride, *c = b + stride, *d = c + stride;
    DH_SIMD for (dh_index j = 0; j < count; j++) {
      result[j] += (a[j] * a[j] + b[j] * b[j]) + (c[j] * c[j] + d[j] * d[j]);
    }
  }
  for (; i < slice->summed.count; i++) {
    const double *cells = slice->values + i * stride;
    DH_SIMD for (dh_index j = 0; j < count; j++) { result[j] += cells[j] * cells[j]; }
  }
}
