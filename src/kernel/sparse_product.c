#include "kernel/sparse.h"

#include "kernel/micro.h"
#include "kernel/multiply.h"

enum { WIDTH = DH_SPARSE_WIDTH, CHUNK = 512, ENTRIES_BETWEEN_POLLS = 1 << 24 };

static dh_index first_at_least(const int *index, dh_index low, dh_index high, dh_index wanted) {
  /* Most searches end at one end of the line, and a miss in cache is dear. */
  if (wanted <= 0 || low == high) {
    return low;
  }
  if (index[high - 1] < wanted) {
    return high;
  }
  while (low < high) {
    const dh_index middle = low + (high - low) / 2;
    if (index[middle] < wanted) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

dh_range dh_sparse_entries(const dh_data *data, dh_index line, dh_range indices) {
  const dh_index end = data->line_start[line + 1];
  const dh_index first = first_at_least(data->index, data->line_start[line], end, indices.first);
  return (dh_range){first,
                    first_at_least(data->index, first, end, indices.first + indices.count) - first};
}

/* `input` and `output` are row-major, WIDTH wide. */
typedef struct {
  const dh_kernel *kernel;
  const dh_data *data;
  const double *input;
  double *output;
  dh_range lines;
  dh_index n_output, lanes;
} sparse_job;

static dh_range share(dh_range whole, dh_index lane, dh_index lanes) {
  const dh_index first = whole.count * lane / lanes;
  return (dh_range){whole.first + first, whole.count * (lane + 1) / lanes - first};
}

/* Up to CHUNK entries of a line from `first`, converted into `buffer` if need be. */
static dh_entries read_entries(const dh_data *data, dh_index line, dh_index first, dh_index end,
                               double buffer[CHUNK]) {
  const dh_index count = dh_min(CHUNK, end - first);
  if (data->real != NULL && data->entry_center == NULL) {
    return (dh_entries){data->real + first, data->index + first, count};
  }
  for (dh_index k = 0; k < count; k++) {
    buffer[k] = dh_stored_value(data, first + k);
    if (data->entry_center != NULL) {
      buffer[k] -= data->entry_center[dh_entry_variable(data, line, first + k)];
    }
  }
  return (dh_entries){buffer, data->index + first, count};
}

static void gather_task(const void *shared, dh_index lane) {
  const sparse_job *job = shared;
  const dh_range lines = share(job->lines, lane, job->lanes);
  double buffer[CHUNK];
  for (dh_index line = lines.first; line < lines.first + lines.count; line++) {
    const dh_index end = job->data->line_start[line + 1];
    for (dh_index at = job->data->line_start[line]; at < end; at += CHUNK) {
      job->kernel->gather(read_entries(job->data, line, at, end, buffer), job->input,
                          job->output + line * WIDTH);
    }
  }
}

/* Each lane owns some rows of the output, so no two write to the same place. */
static void scatter_task(const void *shared, dh_index lane) {
  const sparse_job *job = shared;
  const dh_range owned = share((dh_range){0, job->n_output}, lane, job->lanes);
  double buffer[CHUNK];
  for (dh_index line = job->lines.first; line < job->lines.first + job->lines.count; line++) {
    const dh_range entries = dh_sparse_entries(job->data, line, owned);
    const dh_index end = entries.first + entries.count;
    for (dh_index at = entries.first; at < end; at += CHUNK) {
      job->kernel->scatter(read_entries(job->data, line, at, end, buffer),
                           job->input + line * WIDTH, job->output);
    }
  }
}

static void multiply_stored(const dh_context *context, dh_axis axis, sparse_job *job) {
  const dh_data *data = job->data;
  const dh_index n_lines = dh_axis_length(data, dh_line_axis(data));
  const bool gather = axis == dh_line_axis(data);
  job->lanes = dh_lanes(context) * (gather ? 16 : 1);
  for (dh_index line = 0; line < n_lines; line += job->lines.count) {
    const dh_index end = first_at_least(data->line_start, line + 1, n_lines,
                                        (dh_index)data->line_start[line] + ENTRIES_BETWEEN_POLLS);
    job->lines = (dh_range){line, end - line};
    dh_parallel_for(context, job->lanes, 64.0 * (data->line_start[end] - data->line_start[line]),
                    gather ? gather_task : scatter_task, job);
    dh_poll(context, DH_STAGE_PASS, 0);
  }
}

static double entry_or_one(const double *values, dh_index i) {
  return values != NULL ? values[i] : 1;
}

void dh_sparse_product(const dh_context *context, const dh_data *data, dh_axis axis,
                       const double *thin, dh_index columns, double *work, double *result) {
  const bool per_variable = axis == DH_PER_VARIABLE;
  const dh_index n_output = dh_axis_length(data, axis);
  const dh_index n_input = dh_axis_length(data, dh_other_axis(axis));
  const double *input_scale = per_variable ? data->obs_weight : data->multiplier;
  const double *output_scale = per_variable ? data->multiplier : data->obs_weight;
  double *input = work, *output = work + n_input * WIDTH;
  double centring[WIDTH] = {0}; /* It subtracts the rank-one matrix 1 center'. */
  dh_zero(work, (n_input + n_output) * WIDTH);
  for (dh_index i = 0; i < n_input; i++) {
    for (dh_index j = 0; j < columns; j++) {
      input[i * WIDTH + j] = thin[i + j * n_input] * entry_or_one(input_scale, i);
    }
    dh_add_scaled(centring, per_variable ? 1 : dh_deferred_center(data, i), input + i * WIDTH,
                  WIDTH);
  }
  sparse_job job = {.kernel = context->kernel,
                    .data = data,
                    .input = input,
                    .output = output,
                    .n_output = n_output};
  multiply_stored(context, axis, &job);
  for (dh_index i = 0; i < n_output; i++) {
    dh_add_scaled(output + i * WIDTH, per_variable ? -dh_deferred_center(data, i) : -1, centring,
                  WIDTH);
    for (dh_index j = 0; j < columns; j++) {
      result[i + j * n_output] = output[i * WIDTH + j] * entry_or_one(output_scale, i);
    }
  }
}
