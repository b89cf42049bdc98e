/* Sparse data in single precision, compressed along both sides, so that each pass only reads its
 * table. The side that the caller stored is read in place. The other is a copy of half its size. */
#include "kernel/rough.h"
#include "kernel/sparse.h"

#include <string.h>

enum { SUM_PIECES = 8, PIECES_PER_LANE = 16, LINES_AT_ONCE = 64, BAND = UINT16_MAX + 1 };

/* Entries and factors within this of 1 can be multiplied in single precision, in any order. */
static const double widest_ratio = 1e12;

static bool suits_single(double value) {
  const double size = fabs(value);
  return (size < widest_ratio) & ((size > 1 / widest_ratio) | (size == 0));
}

typedef struct {
  const dh_data *data;
  const double *line_scale, *index_scale;
  dh_index length, lanes;
  dh_range band;
  int *cursors; /* length x lanes: a lane's count for each turned line, then its place there */
  uint16_t *turned_index;
  float *turned_values;
  bool *suited; /* for each lane: whether its entries suit single precision as they stand */
} copy_job;

static dh_index lane_start(const copy_job *job, dh_index lane) {
  return dh_share_start(job->data->line_start, job->band, lane, job->lanes);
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

DH_INLINE float scaled_entry(const copy_job *job, const dh_data *data, dh_index line, dh_index at) {
  const double center =
      data->entry_center != NULL ? data->entry_center[dh_entry_variable(data, line, at)] : 0;
  return dh_single((dh_stored_value(data, at) - center) * job->line_scale[line] *
                   job->index_scale[data->index[at]]);
}

static void place_entries(const void *shared, dh_index lane) {
  const copy_job *job = shared;
  const dh_data data = *job->data;
  int *cursors = job->cursors + lane * job->length;
  const dh_index last = lane_start(job, lane + 1);
  bool suited = job->suited[lane];
  for (dh_index line = lane_start(job, lane); line < last; line++) {
    const dh_index end = data.line_start[line + 1];
    for (dh_index at = data.line_start[line]; at < end; at++) {
      const dh_index place = cursors[data.index[at]]++;
      job->turned_values[place] = scaled_entry(job, &data, line, at);
      job->turned_index[place] = (uint16_t)(line - job->band.first);
      suited &= suits_single(dh_stored_value(&data, at));
    }
  }
  job->suited[lane] = suited;
}

/* Turns the counts into places, and returns where each turned line starts. */
static const int *lay_out(const copy_job *job) {
  int *line_start = dh_allocate(job->length + 1, sizeof(int));
  int placed = job->data->line_start[job->band.first];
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

/* Returns whether every entry suits single precision as it stands. */
static bool turn_entries(const dh_context *context, copy_job job, dh_index n_lines,
                         dh_rough_side *turned) {
  const int *starts = job.data->line_start;
  job.cursors = dh_allocate(job.length * job.lanes, sizeof(int));
  job.turned_index = dh_allocate(starts[n_lines], sizeof(uint16_t));
  job.turned_values = dh_allocate(starts[n_lines], sizeof(float));
  job.suited = dh_allocate(job.lanes, sizeof(bool));
  for (dh_index lane = 0; lane < job.lanes; lane++) {
    job.suited[lane] = true;
  }
  turned->n_bands = dh_pieces(n_lines, BAND);
  turned->bands = dh_allocate(turned->n_bands, sizeof(dh_single_lines));
  for (dh_index band = 0; band < turned->n_bands; band++) {
    job.band = (dh_range){band * BAND, dh_min(BAND, n_lines - band * BAND)};
    const double entries = starts[job.band.first + job.band.count] - starts[job.band.first];
    dh_parallel_for(context, job.lanes, DH_STREAM_COST * entries, count_entries, &job);
    turned->bands[band] = (dh_single_lines){lay_out(&job), .short_index = job.turned_index,
                                            .short_values = job.turned_values};
    dh_poll(context, DH_STAGE_PASS, 0);
    dh_parallel_for(context, job.lanes, DH_STREAM_COST * entries, place_entries, &job);
  }
  bool suited = true;
  for (dh_index lane = 0; lane < job.lanes; lane++) {
    suited = suited && job.suited[lane];
  }
  return suited;
}

/* NULL if one of them does not suit single precision. */
static const float *single_factors(const double *factors, dh_index count) {
  float *singles = dh_allocate(count, sizeof(float));
  for (dh_index i = 0; i < count; i++) {
    if (!suits_single(factors[i])) {
      return NULL;
    }
    singles[i] = (float)factors[i];
  }
  return singles;
}

/* Entries that cannot be read in place are copied, with their factors. */
static void read_stored(const copy_job *job, bool suited, dh_rough_side *stored) {
  const dh_data *data = job->data;
  stored->n_bands = 1;
  stored->bands = dh_allocate(1, sizeof(dh_single_lines));
  *stored->bands = (dh_single_lines){data->line_start, data->index, .values = data->real};
  stored->before = single_factors(job->index_scale, job->length);
  stored->after = single_factors(job->line_scale, stored->count);
  if (suited && data->real != NULL && data->entry_center == NULL && stored->before != NULL &&
      stored->after != NULL) {
    return;
  }
  double *values = dh_doubles(data->line_start[stored->count]);
  for (dh_index line = 0; line < stored->count; line++) {
    for (dh_index at = data->line_start[line]; at < data->line_start[line + 1]; at++) {
      values[at] = scaled_entry(job, data, line, at);
    }
  }
  stored->bands->values = values;
  stored->before = stored->after = NULL;
}

/* The centre and then each removed component. */
static void set_offsets(const dh_data *data, const double *scale, const double *obs_scale,
                        dh_rough *rough) {
  const dh_index n = data->n_obs, p = data->n_vars, count = rough->n_offsets;
  float *of_variables = rough->variables.offsets = dh_allocate(p * count, sizeof(float));
  float *of_observations = rough->observations.offsets = dh_allocate(n * count, sizeof(float));
  for (dh_index j = 0; j < p; j++) {
    of_variables[j * count] =
        dh_single(dh_deferred_center(data, j) * (data->multiplier[j] * scale[j]));
  }
  for (dh_index i = 0; i < n; i++) {
    of_observations[i * count] = dh_single(obs_scale[i]);
  }
  for (dh_index k = 1; k < count; k++) {
    for (dh_index j = 0; j < p; j++) {
      of_variables[j * count + k] = dh_single(data->basis[j + (k - 1) * p] * scale[j]);
    }
    for (dh_index i = 0; i < n; i++) {
      of_observations[i * count + k] = dh_single(data->scores[i + (k - 1) * n] * obs_scale[i]);
    }
  }
}

void dh_copy_sparse(const dh_context *context, const dh_data *data, const double *scale,
                    dh_rough *rough) {
  double *var_scale = dh_doubles(data->n_vars), *obs_scale = dh_doubles(data->n_obs);
  for (dh_index j = 0; j < data->n_vars; j++) {
    var_scale[j] = data->multiplier[j] * scale[j];
  }
  for (dh_index i = 0; i < data->n_obs; i++) {
    obs_scale[i] = data->obs_weight != NULL ? data->obs_weight[i] : 1;
  }
  rough->variables.count = data->n_vars;
  rough->observations.count = data->n_obs;
  rough->n_offsets = 1 + data->n_removed;
  rough->offset_sums = dh_new_table(SUM_PIECES * rough->n_offsets);
  set_offsets(data, scale, obs_scale, rough);
  const bool by_variable = data->layout == DH_SPARSE_BY_VARIABLE;
  dh_rough_side *stored = by_variable ? &rough->variables : &rough->observations;
  dh_rough_side *turned = by_variable ? &rough->observations : &rough->variables;
  const copy_job job = {data, by_variable ? var_scale : obs_scale,
                        by_variable ? obs_scale : var_scale, turned->count,
                        .lanes = dh_lanes(context)};
  read_stored(&job, turn_entries(context, job, stored->count, turned), stored);
}

typedef struct {
  const dh_kernel *kernel;
  const dh_rough_side *from, *to;
  dh_index n_offsets;
  float *table, *result;
  float *sums; /* of offset times row, for each piece; the total goes in the first */
  dh_index shares, band;
  dh_range lines;
} sparse_pass;

static void add_row(float *restrict sum, float factor, const float *restrict row) {
  for (int k = 0; k < DH_PANEL; k++) {
    sum[k] += factor * row[k];
  }
}

/* Sums in short runs, which keeps the rounding down, and readies the rows for the entries. */
static void sum_piece(const void *shared, dh_index piece) {
  const sparse_pass *pass = shared;
  const dh_index count = pass->n_offsets;
  const dh_range rows = dh_share(pass->from->count, piece, SUM_PIECES);
  const float *before = pass->to->before;
  float *totals = pass->sums + piece * count * DH_PANEL;
  memset(totals, 0, (size_t)(count * DH_PANEL) * sizeof(float));
  for (dh_index first = rows.first; first < rows.first + rows.count; first += LINES_AT_ONCE) {
    const dh_index end = dh_min(first + LINES_AT_ONCE, rows.first + rows.count);
    for (dh_index k = 0; k < count; k++) {
      float sum[DH_PANEL] = {0};
      for (dh_index i = first; i < end; i++) {
        add_row(sum, pass->from->offsets[i * count + k], pass->table + i * DH_PANEL);
      }
      add_row(totals + k * DH_PANEL, 1, sum);
    }
    for (dh_index i = first; i < end && before != NULL; i++) {
      const float factor = before[i];
      for (int k = 0; k < DH_PANEL; k++) {
        pass->table[i * DH_PANEL + k] *= factor;
      }
    }
  }
}

static void finish_row(const sparse_pass *pass, dh_index line, const float *gathered) {
  float row[DH_PANEL] = {0}, *result = pass->result + line * DH_PANEL;
  add_row(row, pass->to->after != NULL ? pass->to->after[line] : 1, gathered);
  if (pass->band > 0) {
    add_row(row, 1, result);
  }
  for (dh_index k = 0; k < pass->n_offsets && pass->band == 0; k++) {
    add_row(row, -pass->to->offsets[line * pass->n_offsets + k], pass->sums + k * DH_PANEL);
  }
  memcpy(result, row, sizeof(row));
}

static void gather_share(const void *shared, dh_index share) {
  const sparse_pass *pass = shared;
  const dh_single_lines *lines = pass->to->bands + pass->band;
  const dh_index last = dh_share_start(lines->line_start, pass->lines, share + 1, pass->shares);
  dh_index first = dh_share_start(lines->line_start, pass->lines, share, pass->shares);
  float gathered[LINES_AT_ONCE * DH_PANEL];
  for (; first < last; first += LINES_AT_ONCE) {
    const dh_range run = {first, dh_min(LINES_AT_ONCE, last - first)};
    pass->kernel->gather_single(lines, run, pass->table + pass->band * BAND * DH_PANEL, gathered);
    for (dh_index i = 0; i < run.count; i++) {
      finish_row(pass, first + i, gathered + i * DH_PANEL);
    }
  }
}

static void multiply(const dh_context *context, const dh_rough *rough, const dh_rough_side *from,
                     const dh_rough_side *to, float *table, float *result) {
  const dh_index count = rough->n_offsets;
  sparse_pass pass = {context->kernel,
                      from,
                      to,
                      count,
                      table,
                      result,
                      rough->offset_sums,
                      .shares = PIECES_PER_LANE * dh_lanes(context)};
  dh_parallel_for(context, SUM_PIECES, DH_STREAM_COST * 8.0 * (double)(from->count * count),
                  sum_piece, &pass);
  for (dh_index at = count; at < SUM_PIECES * count; at++) {
    add_row(pass.sums + at % count * DH_PANEL, 1, pass.sums + at * DH_PANEL);
  }
  for (pass.band = 0; pass.band < to->n_bands; pass.band++) {
    const int *starts = to->bands[pass.band].line_start;
    for (dh_index line = 0; line < to->count; line += pass.lines.count) {
      pass.lines = dh_round_of_lines(starts, line, to->count);
      const double entries = starts[line + pass.lines.count] - starts[line];
      dh_parallel_for(context, pass.shares, DH_STREAM_COST * entries, gather_share, &pass);
      dh_poll(context, DH_STAGE_PASS, 0);
    }
  }
}

void dh_apply_sparse(const dh_context *context, const dh_rough *rough, float *table,
                     float *result) {
  multiply(context, rough, &rough->variables, &rough->observations, table, rough->scores);
  multiply(context, rough, &rough->observations, &rough->variables, rough->scores, result);
}
