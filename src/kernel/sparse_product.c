/* Sparse data times a thin matrix, which is laid out as a table: row by row, so that an
 * entry finds all its columns side by side. */
#include "kernel/sparse.h"

#include "kernel/micro.h"
#include "kernel/multiply.h"

enum { CHUNK = 512, TABLE_PIECES = 16, PIECES_PER_LANE = 16 };

typedef struct {
  const dh_data *data;
  dh_axis axis; /* a row for each of its indices */
  double *cells;
  dh_index rows, width; /* 8 or 16 wide */
} table;

static table new_table(const dh_data *data, dh_axis axis, dh_index columns, double *work) {
  double *cells = work + (axis == DH_PER_VARIABLE ? 0 : data->n_vars * DH_SPARSE_WIDTH);
  return (table){data, axis, cells, dh_axis_length(data, axis), dh_round_up(columns, 8)};
}

/* The view is diag(scale) (stored - offset offset') diag(scale), side by side. */
static double row_scale(const table *side, dh_index i) {
  const double *scale =
      side->axis == DH_PER_VARIABLE ? side->data->multiplier : side->data->obs_weight;
  return scale != NULL ? scale[i] : 1;
}

static double row_offset(const table *side, dh_index i) {
  return side->axis == DH_PER_VARIABLE ? dh_deferred_center(side->data, i) : 1;
}

/* One sweep over a table's rows. Each is read from `source`, or else completed as the
 * output of a pass; and then written to `target`, or else made ready as the next input. */
typedef struct {
  const table *side;
  const double *source;
  double *target;
  dh_index columns;
  const double *centring;          /* of the pass that filled the table */
  double (*sums)[DH_SPARSE_WIDTH]; /* each piece's part of the next centring */
} sweep;

DH_INLINE void fill_row(const sweep *job, dh_index i, const dh_index width) {
  double *row = job->side->cells + i * width;
  const double scale = row_scale(job->side, i), offset = row_offset(job->side, i);
  if (job->source != NULL) {
    for (dh_index j = 0; j < width; j++) {
      row[j] = j < job->columns ? job->source[i + j * job->side->rows] * scale : 0;
    }
  } else {
    const double factor = job->target != NULL ? scale : scale * scale;
    DH_SIMD for (dh_index j = 0; j < width; j++) {
      row[j] = (row[j] - offset * job->centring[j]) * factor;
    }
  }
}

DH_INLINE void sweep_rows(const sweep *job, dh_range rows, const dh_index width, double *sums) {
  const table *side = job->side;
  double total[DH_SPARSE_WIDTH] = {0};
  for (dh_index i = rows.first; i < rows.first + rows.count; i++) {
    const double *row = side->cells + i * width, offset = row_offset(side, i);
    fill_row(job, i, width);
    if (job->target != NULL) {
      for (dh_index j = 0; j < job->columns; j++) {
        job->target[i + j * side->rows] = row[j];
      }
    } else {
      DH_SIMD for (dh_index j = 0; j < width; j++) { total[j] += offset * row[j]; }
    }
  }
  dh_copy(sums, total, DH_SPARSE_WIDTH);
}

static void sweep_piece(const void *shared, dh_index piece) {
  const sweep *job = shared;
  const dh_range rows = dh_share(job->side->rows, piece, TABLE_PIECES);
  if (job->side->width == 8) {
    sweep_rows(job, rows, 8, job->sums[piece]);
  } else {
    sweep_rows(job, rows, DH_SPARSE_WIDTH, job->sums[piece]);
  }
}

/* Replaces `centring` by that of the next pass. */
static void sweep_table(const dh_context *context, const table *side, const double *source,
                        double *target, dh_index columns, double centring[DH_SPARSE_WIDTH]) {
  double sums[TABLE_PIECES][DH_SPARSE_WIDTH];
  dh_parallel_for(context, TABLE_PIECES, DH_STREAM_COST * (double)(side->rows * side->width),
                  sweep_piece, &(sweep){side, source, target, columns, centring, sums});
  dh_zero(centring, DH_SPARSE_WIDTH);
  for (dh_index piece = 0; piece < TABLE_PIECES; piece++) {
    dh_add_scaled(centring, 1, sums[piece], DH_SPARSE_WIDTH);
  }
}

typedef struct {
  const dh_kernel *kernel;
  const dh_data *data;
  const table *input, *output;
  dh_range lines;
  dh_index lanes;
} sparse_job;

/* Up to CHUNK entries of a line from `first`, converted into `buffer` if need be. */
DH_INLINE dh_entries read_entries(const sparse_job *job, dh_index line, dh_index first,
                                  dh_index end, double buffer[CHUNK]) {
  const dh_data *data = job->data;
  const dh_index count = dh_min(CHUNK, end - first);
  if (data->real != NULL && data->entry_center == NULL) {
    return (dh_entries){data->real + first, data->index + first, count, job->input->width};
  }
  for (dh_index k = 0; k < count; k++) {
    buffer[k] = dh_stored_value(data, first + k);
    if (data->entry_center != NULL) {
      buffer[k] -= data->entry_center[dh_entry_variable(data, line, first + k)];
    }
  }
  return (dh_entries){buffer, data->index + first, count, job->input->width};
}

static void gather_task(const void *shared, dh_index lane) {
  const sparse_job *job = shared;
  const dh_index first = dh_share_start(job->data->line_start, job->lines, lane, job->lanes);
  const dh_index last = dh_share_start(job->data->line_start, job->lines, lane + 1, job->lanes);
  const dh_index width = job->output->width;
  double buffer[CHUNK];
  dh_zero(job->output->cells + first * width, (last - first) * width);
  for (dh_index line = first; line < last; line++) {
    const dh_index end = job->data->line_start[line + 1];
    for (dh_index at = job->data->line_start[line]; at < end; at += CHUNK) {
      job->kernel->gather(read_entries(job, line, at, end, buffer), job->input->cells,
                          job->output->cells + line * width);
    }
  }
}

/* Each lane owns some rows of the output, so no two write to the same place. */
static void scatter_task(const void *shared, dh_index lane) {
  const sparse_job *job = shared;
  const dh_range owned = dh_share(job->output->rows, lane, job->lanes);
  const dh_index width = job->output->width;
  double buffer[CHUNK];
  if (job->lines.first == 0) {
    dh_zero(job->output->cells + owned.first * width, owned.count * width);
  }
  for (dh_index line = job->lines.first; line < job->lines.first + job->lines.count; line++) {
    const dh_range entries = dh_sparse_entries(job->data, line, owned);
    const dh_index end = entries.first + entries.count;
    for (dh_index at = entries.first; at < end; at += CHUNK) {
      job->kernel->scatter(read_entries(job, line, at, end, buffer),
                           job->input->cells + line * width, job->output->cells);
    }
  }
}

/* output = the stored entries times input. */
static void multiply_stored(const dh_context *context, const table *input, const table *output) {
  sparse_job job = {context->kernel, input->data, input, output, {0, 0}, 0};
  const dh_data *data = job.data;
  const dh_index n_lines = dh_axis_length(data, dh_line_axis(data));
  const bool gather = output->axis == dh_line_axis(data);
  job.lanes = dh_lanes(context) * (gather ? PIECES_PER_LANE : 1);
  for (dh_index line = 0; line < n_lines; line += job.lines.count) {
    job.lines = dh_round_of_lines(data->line_start, line, n_lines);
    const dh_index end = line + job.lines.count;
    dh_parallel_for(context, job.lanes, 64.0 * (data->line_start[end] - data->line_start[line]),
                    gather ? gather_task : scatter_task, &job);
    dh_poll(context, DH_STAGE_PASS, 0);
  }
}

void dh_sparse_product(const dh_context *context, const dh_data *data, dh_axis axis,
                       const double *thin, dh_index columns, double *work, double *result) {
  const table input = new_table(data, dh_other_axis(axis), columns, work);
  const table output = new_table(data, axis, columns, work);
  double centring[DH_SPARSE_WIDTH] = {0};
  sweep_table(context, &input, thin, NULL, columns, centring);
  multiply_stored(context, &input, &output);
  sweep_table(context, &output, NULL, result, columns, centring);
}

void dh_sparse_gram_product(const dh_context *context, const dh_data *data, const double *thin,
                            dh_index columns, double *work, double *result) {
  const table variables = new_table(data, DH_PER_VARIABLE, columns, work);
  const table scores = new_table(data, DH_PER_OBSERVATION, columns, work);
  double centring[DH_SPARSE_WIDTH] = {0};
  sweep_table(context, &variables, thin, NULL, columns, centring);
  multiply_stored(context, &variables, &scores);
  sweep_table(context, &scores, NULL, NULL, columns, centring);
  multiply_stored(context, &scores, &variables);
  sweep_table(context, &variables, NULL, result, columns, centring);
}
