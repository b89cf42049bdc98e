/* Means, ranges, missing counts and sums of squares. */
#include "kernel/data.h"
#include "kernel/multiply.h"
#include "kernel/sparse.h"

static inline double larger(double a, double b) { return a > b ? a : b; }

static inline void accumulate(double *sum, double *largest, double cell) {
  *sum += cell;
  *largest = larger(*largest, fabs(cell));
}

/* Four sums at once hide the latency of addition. Returns false, having
 * recorded nothing, if a cell is missing. */
static bool summarise_complete(const dh_summary *summary, dh_index variable, const double *cells,
                               dh_index count, dh_index stride) {
  double sum[4] = {0}, largest[4] = {0};
  dh_index i = 0;
  for (; i + 4 <= count; i += 4) {
    accumulate(sum, largest, cells[i * stride]);
    accumulate(sum + 1, largest + 1, cells[(i + 1) * stride]);
    accumulate(sum + 2, largest + 2, cells[(i + 2) * stride]);
    accumulate(sum + 3, largest + 3, cells[(i + 3) * stride]);
  }
  for (; i < count; i++) {
    accumulate(sum, largest, cells[i * stride]);
  }
  const double total = (sum[0] + sum[1]) + (sum[2] + sum[3]);
  if (isnan(total)) {
    return false;
  }
  summary->deviation_sum[variable] += total;
  summary->largest_deviation[variable] =
      larger(summary->largest_deviation[variable],
             larger(larger(largest[0], largest[1]), larger(largest[2], largest[3])));
  return true;
}

static void summarise_slice(const void *shared, const dh_slice *slice) {
  for (dh_index j = 0; j < slice->kept.count; j++) {
    const double *cells = slice->values + j * slice->kept_stride;
    const dh_index variable = slice->kept.first + j;
    if (!summarise_complete(shared, variable, cells, slice->summed.count, slice->summed_stride)) {
      for (dh_index i = 0; i < slice->summed.count; i++) {
        dh_record_deviation(shared, variable, cells[i * slice->summed_stride]);
      }
    }
  }
}

static double first_finite(const dh_data *data, dh_index variable) {
  for (dh_index i = 0; i < data->n_obs; i++) {
    double cell = 0;
    dh_load(data, &(dh_block){&cell, {i, 1}, {variable, 1}, 1, 1});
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
  stored.missing = DH_MISSING_AS_NAN;
  for (dh_index j = 0; j < data->n_vars; j++) {
    summary->reference[j] = first_finite(&stored, j);
  }
  if (data->layout == DH_DENSE) {
    dh_traverse(context, &stored, DH_PER_VARIABLE, summarise_slice, summary);
  } else {
    dh_sparse_summarise(&stored, summary);
  }
}

static void square_slice(const void *shared, const dh_slice *slice) {
  double *result = *(double *const *)shared + slice->kept.first;
  if (slice->kept_stride != 1) {
    for (dh_index j = 0; j < slice->kept.count; j++) {
      const double *cells = slice->values + j * slice->kept_stride;
      result[j] += dh_dot(cells, cells, slice->summed.count);
    }
    return;
  }
  const dh_index count = slice->kept.count;
  for (dh_index i = 0; i < slice->summed.count; i++) {
    const double *cells = slice->values + i * slice->summed_stride;
    DH_SIMD for (dh_index j = 0; j < count; j++) { result[j] += cells[j] * cells[j]; }
  }
}

void dh_sum_squares(const dh_context *context, const dh_data *data, dh_axis axis, double *result) {
  if (dh_is_plain_sparse(data)) {
    dh_sparse_sum_squares(data, axis, result);
    return;
  }
  dh_zero(result, dh_axis_length(data, axis));
  dh_traverse(context, data, axis, square_slice, &result);
}
