/* X'X from packed panels of observations. A panel is cut into strips, each one
 * vector wide, and serves as both operands of the micro-kernel. For XX', read "observations"
 * for "variables" throughout, and the reverse. */
#include "kernel/data.h"
#include "kernel/micro.h"
#include "kernel/multiply.h"

#include <R_ext/BLAS.h>

enum {
  PANEL_OBS = 384, /* a strip stays in the first-level cache */
  BAND_VARS = 96,  /* a band of strips stays in the second */
  FEW_VARS = 480,  /* up to here each thread can afford its own sums */
  MAX_SUMS = 8,    /* and there are at most this many */
  BLAS_STRIP = 8,  /* variables loaded at a time for dsyrk */
  RUNS_AT_ONCE = 16,
  MIRROR_BLOCK = 32
};

static const double work_between_polls = 1e9;

typedef struct {
  const dh_data *view;
  bool transposed;
  dh_index n_obs, n_vars;
} sides;

typedef struct {
  const dh_context *context;
  const sides *data;
  dh_range obs;
  double *packed, *gram;
  dh_index bands_done;
} panel;

static dh_range band_variables(const sides *data, dh_index band) {
  return (dh_range){band * BAND_VARS, dh_min(BAND_VARS, data->n_vars - band * BAND_VARS)};
}

/* The panel's observations `part` of one band. */
static void pack_part(const panel *job, dh_range vars, dh_range part) {
  const bool blas = job->context->blas_gram;
  const dh_index width = blas ? BLAS_STRIP : job->context->kernel->width;
  const dh_index end = vars.first + vars.count, slab = job->data->view->slab;
  const dh_index stride = blas ? job->data->n_vars : width;
  const dh_range obs = {job->obs.first + part.first, part.count};
  for (dh_index j = vars.first; j < end; j += width) {
    double *values = job->packed + (blas ? j : j * job->obs.count) + part.first * stride;
    const dh_range strip = {j, dh_min(width, end - j)};
    const dh_block block =
        job->data->transposed
            ? (dh_block){values, strip, obs, 1, stride, slab > 1 ? part.count * slab : width}
            : (dh_block){values, obs, strip, stride, 1, width * slab * (slab > 1 ? 1 : 2)};
    dh_load(job->context, job->data->view, &block);
  }
}

/* Where a strip cuts across the stored runs, a few runs are read to their ends at a time. */
static void pack_band(const void *shared, dh_index band) {
  const panel *job = shared;
  const bool cuts_runs = job->data->transposed && job->data->view->slab > 1;
  const dh_index size = cuts_runs ? RUNS_AT_ONCE : job->obs.count;
  for (dh_index first = 0; first < job->obs.count; first += size) {
    pack_part(job, band_variables(job->data, band),
              (dh_range){first, dh_min(size, job->obs.count - first)});
  }
}

/* One band of rows of the lower triangle. The longest bands go first, which
 * evens out the threads. */
static void multiply_band(const void *shared, dh_index from_end) {
  const panel *job = shared;
  const dh_kernel *kernel = job->context->kernel;
  const dh_index n_vars = job->data->n_vars, depth = job->obs.count, width = kernel->width;
  const dh_range rows =
      band_variables(job->data, dh_pieces(n_vars, BAND_VARS) - 1 - job->bands_done - from_end);
  const dh_index end = rows.first + rows.count;
  dh_tile tile = {.a_group = width * depth,
                  .a_step = width,
                  .b_step = width,
                  .b_column = 1,
                  .c_column = n_vars,
                  .depth = depth};
  for (dh_index j = 0; j < end; j += width) {
    tile.b = job->packed + j * depth;
    tile.columns = (int)dh_min(width, end - j);
    for (dh_index i = dh_max(j, rows.first); i < end; i += kernel->tile_rows) {
      tile.a = job->packed + i * depth;
      tile.c = job->gram + i + j * n_vars;
      tile.rows = (int)dh_min(kernel->tile_rows, end - i);
      kernel->outer(&tile);
    }
  }
}

static void multiply_with_blas(const panel *job) {
  const int n_vars = (int)job->data->n_vars, depth = (int)job->obs.count;
  const double one = 1;
  F77_CALL(dsyrk)
  ("L", "N", &n_vars, &depth, &one, job->packed, &n_vars, &one, job->gram, &n_vars FCONE FCONE);
}

static dh_index panel_size(const sides *data) {
  return dh_round_up(data->n_vars, 8) * dh_min(PANEL_OBS, data->n_obs);
}

/* In rounds, since one panel of a very wide matrix can take seconds. */
static void multiply_panel(panel *job, double done) {
  const dh_index bands = dh_pieces(job->data->n_vars, BAND_VARS);
  const double band_work = (double)(job->obs.count * job->data->n_vars) * BAND_VARS / 2;
  const dh_index round =
      dh_lanes(job->context) * (dh_index)(1 + work_between_polls / band_work / 2);
  for (job->bands_done = 0; job->bands_done < bands; job->bands_done += round) {
    const dh_index count = dh_min(round, bands - job->bands_done);
    dh_parallel_for(job->context, count, band_work * (double)count, multiply_band, job);
    dh_poll(job->context, DH_STAGE_GRAM, done);
  }
}

/* Many variables: the threads share each panel and split the triangle. */
static void split_variables(const dh_context *context, const sides *data, double *gram) {
  const dh_index bands = dh_pieces(data->n_vars, BAND_VARS);
  panel job = {context, data, {0, 0}, dh_doubles(panel_size(data)), gram, 0};
  for (dh_index first = 0; first < data->n_obs; first += PANEL_OBS) {
    job.obs = (dh_range){first, dh_min(PANEL_OBS, data->n_obs - first)};
    const double cells = (double)job.obs.count * (double)data->n_vars;
    dh_parallel_for(context, bands, 32 * cells, pack_band, &job);
    const double done = (double)(first + job.obs.count) / (double)data->n_obs;
    if (context->blas_gram) {
      multiply_with_blas(&job);
      dh_poll(context, DH_STAGE_GRAM, done);
    } else {
      multiply_panel(&job, done);
    }
  }
}

static void lane_task(const void *shared, dh_index lane) {
  panel job = ((const panel *)shared)[lane];
  const dh_index bands = dh_pieces(job.data->n_vars, BAND_VARS);
  const dh_index end = job.obs.first + job.obs.count;
  for (dh_index first = job.obs.first; first < end; first += PANEL_OBS) {
    job.obs = (dh_range){first, dh_min(PANEL_OBS, end - first)};
    for (dh_index band = 0; band < bands; band++) {
      pack_band(&job, band);
      multiply_band(&job, bands - 1 - band);
    }
  }
}

/* Few variables: each thread sums its own observations, and none waits. */
static void split_observations(const dh_context *context, const sides *data, double *gram) {
  const dh_index cells = data->n_vars * data->n_vars;
  /* Set by the data alone, so that any number of threads gives the same bits. */
  const dh_index lanes =
      dh_min(MAX_SUMS, 2 * dh_pieces(data->n_obs, 32 * dh_max(data->n_vars, 200)));
  const double work_per_obs = (double)cells / 2 + 32 * (double)data->n_vars;
  const dh_index round =
      lanes * dh_round_up((dh_index)(work_between_polls / 2 / work_per_obs), PANEL_OBS);
  panel *jobs = dh_allocate(lanes, sizeof(panel));
  /* In one block, which can then have large pages. */
  const dh_index lane_size = panel_size(data) + dh_round_up(cells, 8);
  double *block = dh_doubles(lanes * lane_size);
  for (dh_index lane = 0; lane < lanes; lane++) {
    double *packed = block + lane * lane_size;
    jobs[lane] = (panel){context, data, {0, 0}, packed, packed + panel_size(data), 0};
    dh_zero(jobs[lane].gram, cells);
  }
  for (dh_index first = 0; first < data->n_obs; first += round) {
    const dh_index count = dh_min(round, data->n_obs - first);
    for (dh_index lane = 0; lane < lanes; lane++) {
      const dh_index skipped = count * lane / lanes;
      jobs[lane].obs = (dh_range){first + skipped, count * (lane + 1) / lanes - skipped};
    }
    /* Packed multiply-adds are several times cheaper than the usual ones. */
    dh_parallel_for(context, lanes, (double)count * work_per_obs / 8, lane_task, jobs);
    dh_poll(context, DH_STAGE_GRAM, (double)(first + count) / (double)data->n_obs);
  }
  for (dh_index lane = 0; lane < lanes; lane++) {
    dh_add_scaled(gram, 1, jobs[lane].gram, cells);
  }
}

/* Threaded because first touching fresh memory is slow. */
static void clear_columns(const void *shared, dh_index band) {
  const panel *job = shared;
  const dh_range columns = band_variables(job->data, band);
  dh_zero(job->gram + columns.first * job->data->n_vars, columns.count * job->data->n_vars);
}

static void mirror_columns(const void *shared, dh_index block) {
  const panel *job = shared;
  const dh_index n = job->data->n_vars, first = block * MIRROR_BLOCK;
  const dh_index end = dh_min(first + MIRROR_BLOCK, n);
  for (dh_index i = 0; i < end; i++) {
    for (dh_index j = dh_max(first, i + 1); j < end; j++) {
      job->gram[i + j * n] = job->gram[j + i * n];
    }
  }
}

static void add_gram(const dh_context *context, const sides *data, double *gram) {
  const dh_index n = data->n_vars;
  if (n <= FEW_VARS && !context->blas_gram) {
    split_observations(context, data, gram);
  } else {
    split_variables(context, data, gram);
  }
  dh_parallel_for(context, dh_pieces(n, MIRROR_BLOCK), 16 * (double)n * (double)n, mirror_columns,
                  &(panel){.data = data, .gram = gram});
}

static void form_gram(const dh_context *context, const sides *data, double *gram) {
  const dh_index n = data->n_vars;
  dh_parallel_for(context, dh_pieces(n, BAND_VARS), 16 * (double)n * (double)n, clear_columns,
                  &(panel){.data = data, .gram = gram});
  add_gram(context, data, gram);
}

void dh_add_gram(const dh_context *context, const dh_data *data, double *gram) {
  add_gram(context, &(sides){data, false, data->n_obs, data->n_vars}, gram);
}

void dh_gram(const dh_context *context, const dh_data *data, double *gram) {
  form_gram(context, &(sides){data, false, data->n_obs, data->n_vars}, gram);
}

void dh_observation_gram(const dh_context *context, const dh_data *data, double *gram) {
  form_gram(context, &(sides){data, true, data->n_vars, data->n_obs}, gram);
}
