/* Sparse data in single precision, compressed along both sides, so that each pass only
 * reads its table. */
#include "kernel/rough.h"
#include "kernel/sparse.h"

enum { SUM_PIECES = 8, PIECES_PER_LANE = 16, LINES_AT_ONCE = 64 };

typedef struct {
  const dh_data *data;
  const double *line_scale, *index_scale;
  dh_index n_lines, length, lanes;
  int *cursors; /* length x lanes: a lane's count for each turned line, then its place there */
  int *turned_index;
  float *values, *turned_values;
} copy_job;

static dh_index lane_start(const copy_job *job, dh_index lane) {
  return dh_share_start(job->data->line_start, (dh_range){0, job->n_lines}, lane, job->lanes);
}

static void count_entries(const void *shared, dh_index lane) {
  const copy_job *job = shared;
  const int *starts = job->data->line_start, *index = job->data->index;
  int *counts = job->cursors + lane * job->length;
  for (dh_index i = 0; i < job->length; i++) {
    counts[i] = 0;
  }
  const dh_index end = starts[lane_start(job, lane + 1)];
  for (dh_index at = starts[lane_start(job, lane)]; at < end; at++) {
    counts[index[at]]++;
  }
}

static void place_entries(const void *shared, dh_index lane) {
  const copy_job *job = shared;
  const dh_data data = *job->data;
  int *cursors = job->cursors + lane * job->length;
  const dh_index last = lane_start(job, lane + 1);
  for (dh_index line = lane_start(job, lane); line < last; line++) {
    const dh_index end = data.line_start[line + 1];
    for (dh_index at = data.line_start[line]; at < end; at++) {
      const dh_index other = data.index[at], place = cursors[other]++;
      const double center =
          data.entry_center != NULL ? data.entry_center[dh_entry_variable(&data, line, at)] : 0;
      const float value = dh_single((dh_stored_value(&data, at) - center) * job->line_scale[line] *
                                    job->index_scale[other]);
      job->values[at] = job->turned_values[place] = value;
      job->turned_index[place] = (int)line;
    }
  }
}

/* Turns the counts into places, and returns where each turned line starts. */
static const int *lay_out(const copy_job *job) {
  int *line_start = dh_allocate(job->length + 1, sizeof(int)), placed = 0;
  for (dh_index line = 0; line < job->length; line++) {
    line_start[line] = placed;
    for (dh_index lane = 0; lane < job->lanes; lane++) {
      const int count = job->cursors[line + lane * job->length];
      job->cursors[line + lane * job->length] = placed;
      placed += count;
    }
  }
  line_start[job->length] = placed;
  return line_start;
}

void dh_copy_sparse(const dh_context *context, const dh_data *data, const double *scale,
                    dh_rough *rough) {
  dh_rough_side *variables = &rough->variables, *observations = &rough->observations;
  *variables =
      (dh_rough_side){.count = data->n_vars, .offsets = dh_allocate(data->n_vars, sizeof(float))};
  *observations =
      (dh_rough_side){.count = data->n_obs, .offsets = dh_allocate(data->n_obs, sizeof(float))};
  double *var_scale = dh_doubles(data->n_vars), *obs_scale = dh_doubles(data->n_obs);
  for (dh_index j = 0; j < data->n_vars; j++) {
    var_scale[j] = data->multiplier[j] * scale[j];
    variables->offsets[j] = dh_single(dh_deferred_center(data, j) * var_scale[j]);
  }
  for (dh_index i = 0; i < data->n_obs; i++) {
    obs_scale[i] = data->obs_weight != NULL ? data->obs_weight[i] : 1;
    observations->offsets[i] = dh_single(obs_scale[i]);
  }
  const bool by_variable = data->layout == DH_SPARSE_BY_VARIABLE;
  dh_rough_side *stored = by_variable ? variables : observations;
  dh_rough_side *turned = by_variable ? observations : variables;
  const dh_index n_entries = data->line_start[stored->count];
  copy_job job = {data,
                  by_variable ? var_scale : obs_scale,
                  by_variable ? obs_scale : var_scale,
                  stored->count,
                  turned->count,
                  dh_lanes(context),
                  .cursors = NULL};
  job.cursors = dh_allocate(job.length * job.lanes, sizeof(int));
  job.turned_index = dh_allocate(n_entries, sizeof(int));
  job.values = dh_allocate(n_entries, sizeof(float));
  job.turned_values = dh_allocate(n_entries, sizeof(float));
  const double work = DH_STREAM_COST * (double)n_entries;
  dh_parallel_for(context, job.lanes, work, count_entries, &job);
  stored->lines = (dh_single_lines){data->line_start, data->index, job.values};
  turned->lines = (dh_single_lines){lay_out(&job), job.turned_index, job.turned_values};
  dh_poll(context, DH_STAGE_PASS, 0);
  dh_parallel_for(context, job.lanes, work, place_entries, &job);
}

typedef struct {
  const dh_kernel *kernel;
  const dh_rough_side *from, *to;
  const float *table;
  float *result;
  float (*sums)[DH_PANEL]; /* of offset times row, for each piece; the total goes in the first */
  dh_range lines;
  dh_index shares;
} sparse_pass;

static void add_row(float *restrict sum, float factor, const float *restrict row) {
  for (int k = 0; k < DH_PANEL; k++) {
    sum[k] += factor * row[k];
  }
}

/* In short runs, which keeps the rounding of a long sum down. */
static void sum_piece(const void *shared, dh_index piece) {
  const sparse_pass *pass = shared;
  const dh_range rows = dh_share(pass->from->count, piece, SUM_PIECES);
  float total[DH_PANEL] = {0};
  for (dh_index first = rows.first; first < rows.first + rows.count; first += LINES_AT_ONCE) {
    float sum[DH_PANEL] = {0};
    for (dh_index i = first; i < dh_min(first + LINES_AT_ONCE, rows.first + rows.count); i++) {
      add_row(sum, pass->from->offsets[i], pass->table + i * DH_PANEL);
    }
    add_row(total, 1, sum);
  }
  add_row(pass->sums[piece], 1, total);
}

static void gather_share(const void *shared, dh_index share) {
  const sparse_pass *pass = shared;
  const dh_single_lines *lines = &pass->to->lines;
  const dh_index last = dh_share_start(lines->line_start, pass->lines, share + 1, pass->shares);
  dh_index first = dh_share_start(lines->line_start, pass->lines, share, pass->shares);
  for (; first < last; first += LINES_AT_ONCE) {
    const dh_range run = {first, dh_min(LINES_AT_ONCE, last - first)};
    pass->kernel->gather_single(lines, run, pass->table, pass->result);
    for (dh_index i = first; i < first + run.count; i++) {
      add_row(pass->result + i * DH_PANEL, -pass->to->offsets[i], pass->sums[0]);
    }
  }
}

static void multiply(const dh_context *context, const dh_rough_side *from, const dh_rough_side *to,
                     const float *table, float *result) {
  float sums[SUM_PIECES][DH_PANEL] = {{0}};
  sparse_pass pass = {context->kernel, from, to,     table,
                      result,          sums, {0, 0}, PIECES_PER_LANE * dh_lanes(context)};
  dh_parallel_for(context, SUM_PIECES, DH_STREAM_COST * 8.0 * (double)from->count, sum_piece,
                  &pass);
  for (int piece = 1; piece < SUM_PIECES; piece++) {
    add_row(sums[0], 1, sums[piece]);
  }
  const int *starts = to->lines.line_start;
  for (dh_index line = 0; line < to->count; line += pass.lines.count) {
    pass.lines = dh_round_of_lines(starts, line, to->count);
    const double entries = starts[line + pass.lines.count] - starts[line];
    dh_parallel_for(context, pass.shares, DH_STREAM_COST * entries, gather_share, &pass);
    dh_poll(context, DH_STAGE_PASS, 0);
  }
}

void dh_apply_sparse(const dh_context *context, const dh_rough *rough, const float *table,
                     float *result) {
  multiply(context, &rough->variables, &rough->observations, table, rough->scores);
  multiply(context, &rough->observations, &rough->variables, rough->scores, result);
}
