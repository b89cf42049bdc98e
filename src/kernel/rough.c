#include "kernel/rough.h"

#include <string.h>

enum { BLOCKS_BETWEEN_POLLS = 1 << 15 };

float *dh_new_table(dh_index rows) {
  return memset(dh_allocate(rows * DH_PANEL, sizeof(float)), 0,
                (size_t)(rows * DH_PANEL) * sizeof(float));
}

/* Work on `count` lines of `length` blocks each, of which `first` is set for each round. */
typedef struct {
  const dh_context *context;
  const dh_rough *rough;
  dh_index count, length, first;
  /* To copy: */
  const dh_data *data;
  const double *scale;
  /* To multiply: */
  bool transposed;
  const float *table;
  float *result;
} block_job;

static void for_each_line(block_job *job, dh_task *task) {
  const dh_index round = dh_lanes(job->context) * dh_pieces(BLOCKS_BETWEEN_POLLS, job->length);
  for (job->first = 0; job->first < job->count; job->first += round) {
    const dh_index count = dh_min(round, job->count - job->first);
    dh_parallel_for(job->context, count, 8.0 * DH_BLOCK_CELLS * (double)(count * job->length), task,
                    job);
    dh_poll(job->context, DH_STAGE_PASS, 0);
  }
}

static void copy_line(const void *shared, dh_index index) {
  const block_job *job = shared;
  const dh_data *data = job->data;
  const dh_index line = job->first + index, across = data->slab > 1 ? DH_BLOCK : 1;
  const dh_range vars = {line * DH_BLOCK, dh_min(DH_BLOCK, data->n_vars - line * DH_BLOCK)};
  for (dh_index k = 0; k < job->length; k++) {
    _Alignas(64) double cells[DH_BLOCK_CELLS];
    const dh_range obs = {k * DH_BLOCK, dh_min(DH_BLOCK, data->n_obs - k * DH_BLOCK)};
    const dh_index down = DH_BLOCK / across;
    dh_load(job->context, data,
            &(dh_block){cells, obs, vars, down, across, 2 * (dh_index)DH_BLOCK});
    float *block = job->rough->blocks + (line * job->length + k) * DH_BLOCK_CELLS;
    memset(block, 0, DH_BLOCK_CELLS * sizeof(float));
    for (dh_index j = 0; j < vars.count; j++) {
      const double scale = job->scale[vars.first + j];
      for (dh_index i = 0; i < obs.count; i++) {
        block[i + j * DH_BLOCK] = dh_single(cells[i * down + j * across] * scale);
      }
    }
  }
}

static void copy_dense(const dh_context *context, const dh_data *data, const double *scale,
                       dh_rough *rough) {
  block_job job = {
      context,      rough,         rough->rows / DH_BLOCK, dh_pieces(data->n_obs, DH_BLOCK),
      .data = data, .scale = scale};
  rough->blocks = dh_allocate(job.count * job.length * DH_BLOCK_CELLS, sizeof(float));
  for_each_line(&job, copy_line);
}

dh_rough dh_rough_matrix(const dh_context *context, const double *matrix, dh_index n,
                         const double *scale) {
  const dh_data view = dh_matrix_view(matrix, n, n, scale);
  dh_rough rough = {.rows = dh_round_up(n, DH_BLOCK)};
  copy_dense(context, &view, scale, &rough);
  return rough;
}

dh_rough dh_rough_data(const dh_context *context, const dh_data *data, const double *scale) {
  dh_rough rough = {.rows = dh_round_up(data->n_vars, DH_BLOCK),
                    .inner_rows = dh_round_up(data->n_obs, DH_BLOCK)};
  rough.scores = dh_new_table(rough.inner_rows);
  (data->layout == DH_DENSE ? copy_dense : dh_copy_sparse)(context, data, scale, &rough);
  return rough;
}

static void multiply_line(const void *shared, dh_index index) {
  const block_job *job = shared;
  const dh_index line = job->first + index;
  const dh_index step = DH_BLOCK_CELLS * (job->transposed ? 1 : job->count);
  const float *first =
      job->rough->blocks + line * DH_BLOCK_CELLS * (job->transposed ? job->length : 1);
  float *result = memset(job->result + line * DH_TABLE_BLOCK, 0, DH_TABLE_BLOCK * sizeof(float));
  for (dh_index k = 0; k < job->length; k++) {
    job->context->kernel->block_single(first + k * step, job->transposed,
                                       job->table + k * DH_TABLE_BLOCK, result,
                                       first + dh_min(k + 2, job->length - 1) * step);
  }
}

void dh_rough_apply(const dh_context *context, const dh_rough *rough, float *table, float *result) {
  if (rough->blocks == NULL) {
    dh_apply_sparse(context, rough, table, result);
    return;
  }
  const dh_index outer = rough->rows / DH_BLOCK, inner = rough->inner_rows / DH_BLOCK;
  if (inner > 0) {
    for_each_line(
        &(block_job){context, rough, inner, outer, .table = table, .result = rough->scores},
        multiply_line);
  }
  for_each_line(&(block_job){context, rough, outer, inner > 0 ? inner : outer, .transposed = true,
                             .table = inner > 0 ? rough->scores : table, .result = result},
                multiply_line);
}
