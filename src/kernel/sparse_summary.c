/* Sums over sparse data: the stored entries one by one, the zeros all at once. */
#include "kernel/sparse.h"

static double *count_zeros(const dh_data *data) {
  const bool by_variable = data->layout == DH_SPARSE_BY_VARIABLE;
  double *zeros = dh_doubles(data->n_vars);
  for (dh_index j = 0; j < data->n_vars; j++) {
    zeros[j] =
        (double)(data->n_obs - (by_variable ? data->line_start[j + 1] - data->line_start[j] : 0));
  }
  for (dh_index at = 0; !by_variable && at < data->line_start[data->n_obs]; at++) {
    zeros[data->index[at]]--;
  }
  return zeros;
}

/* For a variable with an entry in every observation. If one entry is far from the centre,
 * the variable's spread is too large for the centre to cost many digits. */
static bool stays_near_center(const dh_data *data, dh_index variable) {
  for (dh_index i = 0; i < data->n_obs; i++) {
    const dh_index at = data->layout == DH_SPARSE_BY_VARIABLE
                            ? data->line_start[variable] + i
                            : dh_sparse_entries(data, i, (dh_range){variable, 1}).first;
    if (fabs(dh_stored_value(data, at) - data->center[variable]) >
        fabs(data->center[variable]) / 8) {
      return false;
    }
  }
  return true;
}

const double *dh_sparse_entry_center(const dh_data *data) {
  double *center = count_zeros(data);
  bool any = false;
  for (dh_index j = 0; j < data->n_vars; j++) {
    center[j] = center[j] == 0 && stays_near_center(data, j) ? data->center[j] : 0;
    any = any || center[j] != 0;
  }
  return any ? center : NULL;
}

void dh_sparse_summarise(const dh_data *data, const dh_summary *summary) {
  const double *zeros = count_zeros(data);
  for (dh_index j = 0; j < data->n_vars; j++) {
    summary->deviation_sum[j] = -zeros[j] * summary->reference[j];
    summary->largest_deviation[j] = zeros[j] > 0 ? fabs(summary->reference[j]) : 0;
  }
  for (dh_index line = 0; line < dh_axis_length(data, dh_line_axis(data)); line++) {
    for (dh_index at = data->line_start[line]; at < data->line_start[line + 1]; at++) {
      const dh_index j = dh_entry_variable(data, line, at);
      dh_record_deviation(summary, j, dh_stored_value(data, at) - summary->reference[j]);
    }
  }
}

static double squared_weight(const dh_data *data, dh_index obs) {
  return data->obs_weight != NULL ? data->obs_weight[obs] * data->obs_weight[obs] : 1;
}

void dh_sparse_sum_squares(const dh_data *data, dh_axis axis, double *result) {
  /* Start as if every cell were zero, then correct the stored ones. */
  double *zero_square = dh_doubles(data->n_vars);
  double over_variables = 0, over_observations = 0;
  for (dh_index j = 0; j < data->n_vars; j++) {
    const double zero = dh_deferred_center(data, j) * data->multiplier[j];
    zero_square[j] = zero * zero;
    over_variables += zero_square[j];
  }
  for (dh_index i = 0; i < data->n_obs; i++) {
    over_observations += squared_weight(data, i);
  }
  for (dh_index k = 0; k < dh_axis_length(data, axis); k++) {
    result[k] = axis == DH_PER_VARIABLE ? zero_square[k] * over_observations
                                        : squared_weight(data, k) * over_variables;
  }
  for (dh_index line = 0; line < dh_axis_length(data, dh_line_axis(data)); line++) {
    for (dh_index at = data->line_start[line]; at < data->line_start[line + 1]; at++) {
      const dh_index j = dh_entry_variable(data, line, at);
      const dh_index i = data->layout == DH_SPARSE_BY_VARIABLE ? data->index[at] : line;
      const double cell = (dh_stored_value(data, at) - data->center[j]) * data->multiplier[j];
      result[axis == DH_PER_VARIABLE ? j : i] +=
          squared_weight(data, i) * (cell * cell - zero_square[j]);
    }
  }
}
