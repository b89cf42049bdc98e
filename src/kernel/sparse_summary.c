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
  if (data->stored_only) {
    return data->center;
  }
  double *center = count_zeros(data);
  bool any = false;
  for (dh_index j = 0; j < data->n_vars; j++) {
    center[j] = center[j] == 0 && stays_near_center(data, j) ? data->center[j] : 0;
    any = any || center[j] != 0;
  }
  return any ? center : NULL;
}

typedef struct {
  const dh_data *data;
  dh_index shares;
  const dh_summary *summary;
  dh_axis axis;
  const double *zero_square;
  double *squares;
} line_pass;

/* Threads can share the lines only if each line has a result to itself. */
static void for_all_lines(const dh_context *context, line_pass *pass, dh_axis axis, dh_task *task) {
  const dh_data *data = pass->data;
  const double entries = data->line_start[dh_axis_length(data, dh_line_axis(data))];
  pass->shares = axis == dh_line_axis(data) ? dh_lanes(context) : 1;
  dh_parallel_for(context, pass->shares, DH_STREAM_COST * entries, task, pass);
}

static dh_index share_start(const line_pass *pass, dh_index share) {
  const dh_range lines = {0, dh_axis_length(pass->data, dh_line_axis(pass->data))};
  return dh_share_start(pass->data->line_start, lines, share, pass->shares);
}

/* Totals held here stay in registers. Returns false, recording nothing, if a cell is missing. */
static bool summarise_variable(const dh_data *data, const dh_summary *summary, dh_index j) {
  const double reference = summary->reference[j];
  double sum = summary->deviation_sum[j], largest = summary->largest_deviation[j];
  for (dh_index at = data->line_start[j]; at < data->line_start[j + 1]; at++) {
    const double deviation = dh_stored_value(data, at) - reference;
    sum += deviation;
    largest = fabs(deviation) > largest ? fabs(deviation) : largest;
  }
  if (!isnan(sum)) {
    summary->deviation_sum[j] = sum;
    summary->largest_deviation[j] = largest;
  }
  return !isnan(sum);
}

static void summarise_share(const void *shared, dh_index share) {
  const line_pass *pass = shared;
  const dh_data data = *pass->data;
  const dh_index last = share_start(pass, share + 1);
  for (dh_index line = share_start(pass, share); line < last; line++) {
    if (data.layout == DH_SPARSE_BY_VARIABLE && summarise_variable(&data, pass->summary, line)) {
      continue;
    }
    for (dh_index at = data.line_start[line]; at < data.line_start[line + 1]; at++) {
      const dh_index j = dh_entry_variable(&data, line, at);
      dh_record_deviation(pass->summary, j,
                          dh_stored_value(&data, at) - pass->summary->reference[j]);
    }
  }
}

void dh_sparse_summarise(const dh_context *context, const dh_data *data,
                         const dh_summary *summary) {
  const double *zeros = count_zeros(data);
  for (dh_index j = 0; j < data->n_vars; j++) {
    const double count = data->stored_only ? 0 : zeros[j];
    summary->n_missing[j] = zeros[j] - count;
    summary->deviation_sum[j] = -count * summary->reference[j];
    summary->largest_deviation[j] = count > 0 ? fabs(summary->reference[j]) : 0;
  }
  const dh_index lines = data->stored_only ? dh_axis_length(data, dh_line_axis(data)) : 0;
  for (dh_index line = 0; line < lines; line++) {
    for (dh_index at = data->line_start[line]; at < data->line_start[line + 1]; at++) {
      const double cell = dh_stored_value(data, at);
      summary->reference[dh_entry_variable(data, line, at)] = isfinite(cell) ? cell : 0;
    }
  }
  for_all_lines(context, &(line_pass){data, .summary = summary}, DH_PER_VARIABLE, summarise_share);
}

static double squared_weight(const dh_data *data, dh_index obs) {
  return data->obs_weight != NULL ? data->obs_weight[obs] * data->obs_weight[obs] : 1;
}

static void correct_squares(const void *shared, dh_index share) {
  const line_pass *pass = shared;
  const dh_data data = *pass->data;
  const bool along_lines = pass->axis == dh_line_axis(&data);
  const dh_index last = share_start(pass, share + 1);
  for (dh_index line = share_start(pass, share); line < last; line++) {
    double total = along_lines ? pass->squares[line] : 0;
    for (dh_index at = data.line_start[line]; at < data.line_start[line + 1]; at++) {
      const dh_index j = dh_entry_variable(&data, line, at);
      const dh_index i = data.layout == DH_SPARSE_BY_VARIABLE ? data.index[at] : line;
      const double cell = (dh_stored_value(&data, at) - data.center[j]) * data.multiplier[j];
      const double change = squared_weight(&data, i) * (cell * cell - pass->zero_square[j]);
      if (along_lines) {
        total += change;
      } else {
        pass->squares[data.index[at]] += change;
      }
    }
    if (along_lines) {
      pass->squares[line] = total;
    }
  }
}

void dh_sparse_sum_squares(const dh_context *context, const dh_data *data, dh_axis axis,
                           double *result) {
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
  line_pass pass = {data, .axis = axis, .zero_square = zero_square};
  pass.squares = result;
  for_all_lines(context, &pass, axis, correct_squares);
}
