/* Not LAPACK: that may not be called from threads, and a call costs more than a system of this
 * size. Systems are solved DH_BATCH at a time, side by side in the lanes of a vector. */
#include "estimate/systems.h"

#include "kernel/micro.h"
#include "kernel/sparse.h"

/* A slice of a tile of packed matrices stays in the nearest cache while a tile of lines sums over
 * it. */
enum { TILE = 64, SLICE = 64, ROUND_CELLS = 1 << 19 };

/* A questionnaire has only a tile or two of variables, so threads share them in smaller parts. */
static dh_index parts_of(const dh_context *context, dh_index count) {
  return dh_max(dh_pieces(count, TILE), dh_min(2 * dh_lanes(context), dh_pieces(count, DH_BATCH)));
}

/* Taking the missing part off a total leaves this much rounding, which must not pass for
 * information or for its lack. */
static const double subtraction_error = 1e-13;

/* Packed matrices one after another, and the total of each tile of them. */
typedef struct {
  double *cells, *totals;
  dh_range range; /* the lines or positions that they stand for */
} table;

typedef struct {
  const dh_context *context;
  const dh_systems *systems;
  const double *own;
  const dh_design *design;
  const dh_moments *moments;
  dh_index width;
  double *shared, *batches;
  table positions, lines;
} systems_job;

static dh_range tile_of(dh_range range, dh_index tile) {
  return (dh_range){range.first + tile * TILE, dh_min(TILE, range.count - tile * TILE)};
}

static table new_table(dh_index count, dh_index width) {
  return (table){dh_doubles(count * width), dh_doubles(dh_pieces(count, TILE) * width), {0, count}};
}

static void total_tile(const systems_job *job, const table *source, dh_index tile) {
  int all[TILE];
  for (int i = 0; i < TILE; i++) {
    all[i] = i;
  }
  double *total = source->totals + tile * job->width;
  dh_zero(total, job->width);
  job->context->kernel->add_rows(source->cells + tile * TILE * job->width, job->width, job->width,
                                 all, tile_of(source->range, tile).count, 1, total);
}

/* What a line has seen of one tile: by its seen `rows`, or its missing ones if fewer. */
typedef struct {
  int rows[TILE + 1], count;
  bool missing;
} selection;

/* `holes` is the line's first at or after the tile; returns the first after it. */
static const int *select_rows(dh_range tile, const int *holes, const int *end, selection *chosen) {
  uint64_t flags = 0;
  int count = 0;
  for (; holes < end && *holes < tile.first + tile.count; holes++) {
    chosen->rows[count++] = *holes - (int)tile.first;
    flags |= UINT64_C(1) << (*holes - tile.first);
  }
  chosen->missing = 2 * (dh_index)count < tile.count;
  if (!chosen->missing) {
    count = 0;
    for (int i = 0; i < tile.count; i++) {
      chosen->rows[count] = i;
      count += (int)(~flags >> i & 1);
    }
  }
  chosen->count = count;
  return holes;
}

static void add_selections(const systems_job *job, const table *source, int tile,
                           const selection *chosen, dh_index n_lines, double *sums) {
  const dh_kernel *kernel = job->context->kernel;
  const dh_index width = job->width;
  const double *cells = source->cells + (dh_index)tile * TILE * width;
  for (dh_index at = 0; at < width; at += SLICE) {
    const dh_index length = dh_min(SLICE, width - at);
    for (dh_index i = 0; i < n_lines; i++) {
      double *sum = sums + i * width + at;
      if (chosen[i].missing) {
        kernel->add_rows(source->totals + at, width, length, &tile, 1, 1, sum);
      }
      kernel->add_rows(cells + at, width, length, chosen[i].rows, chosen[i].count,
                       chosen[i].missing ? -1 : 1, sum);
    }
  }
}

static void add_listed(const systems_job *job, const table *source, const dh_holes *seen,
                       dh_index line, double *sum) {
  const dh_index first = source->range.first, end = seen->line_start[line + 1];
  dh_index at = dh_first_at_least(seen->index, seen->line_start[line], end, first);
  while (at < end && seen->index[at] < first + source->range.count) {
    int rows[TILE], count = 0;
    for (; at < end && count < TILE && seen->index[at] < first + source->range.count; at++) {
      rows[count++] = seen->index[at] - (int)first;
    }
    job->context->kernel->add_rows(source->cells, job->width, job->width, rows, count, 1, sum);
  }
}

/* Adds to each of at most TILE `sums` what that line has seen of the table. */
static void add_all_seen(const systems_job *job, const table *source, const dh_holes *holes,
                         dh_range lines, double *sums) {
  if (holes->lists_seen) {
    for (dh_index i = 0; i < lines.count; i++) {
      add_listed(job, source, holes, lines.first + i, sums + i * job->width);
    }
    return;
  }
  const int *next[TILE], *starts = holes->line_start + lines.first;
  selection chosen[TILE];
  for (dh_index i = 0; i < lines.count; i++) {
    next[i] = holes->index +
              dh_first_at_least(holes->index, starts[i], starts[i + 1], source->range.first);
  }
  for (int tile = 0; tile < dh_pieces(source->range.count, TILE); tile++) {
    for (dh_index i = 0; i < lines.count; i++) {
      next[i] = select_rows(tile_of(source->range, tile), next[i], holes->index + starts[i + 1],
                            chosen + i);
    }
    add_selections(job, source, tile, chosen, lines.count, sums);
  }
}

static void fill_positions(const void *shared, dh_index tile) {
  const systems_job *job = shared;
  const dh_index order = job->systems->order, count = job->design->positions;
  const dh_range range = tile_of(job->positions.range, tile);
  for (dh_index at = range.first; at < range.first + range.count; at++) {
    const double *basis = job->design->basis + at;
    double *cells = job->positions.cells + at * job->width, *last = cells + dh_packed_at(order, 0);
    dh_zero(last, job->width - dh_packed_at(order, 0));
    for (dh_index i = 0; i < order; i++) {
      last[i] = basis[i * count];
    }
    for (dh_index i = 0; i < order; i++) {
      double *row = cells + dh_packed_at(i, 0);
      DH_SIMD for (dh_index j = 0; j <= i; j++) { row[j] = last[i] * last[j]; }
      row[i] += job->design->diagonal[at + i * count];
    }
    for (dh_index i = 0; i < order; i++) {
      last[i] *= basis[order * count];
    }
  }
  total_tile(job, &job->positions, tile);
}

static void load_lane(const systems_job *job, dh_index line, const double *own, double *lane) {
  const dh_systems *systems = job->systems;
  const dh_index order = systems->order, last = dh_packed_at(order, 0);
  for (dh_index k = 0; k <= last + order; k++) {
    lane[k * DH_BATCH] = job->shared[k] + own[k];
  }
  for (dh_index i = 0; i < order; i++) {
    lane[dh_packed_at(i, i) * DH_BATCH] += systems->prior_scale[line] * systems->prior[i];
    lane[(last + i) * DH_BATCH] =
        systems->right_sides[line + i * systems->count] - lane[(last + i) * DH_BATCH];
  }
  lane[(last + order) * DH_BATCH] = 0;
}

/* A product of pivots would overflow, and a log of each is slow. */
static double log_product(const double *pivots, dh_index order) {
  double sum = 0, product = 1;
  for (dh_index i = 0; i < order; i++) {
    product *= pivots[i * DH_BATCH] > 0 ? pivots[i * DH_BATCH] : NAN;
    if (!(product > 1e-50 && product < 1e50)) {
      sum += log(product);
      product = 1;
    }
  }
  return sum + log(product);
}

/* The swept matrix holds minus the inverse, and in its last row the solution. Leaves the inverse
 * and the solution in `packed`. */
static void store_lane(const systems_job *job, dh_index line, const double *lane,
                       const double *pivots, double *packed) {
  const dh_systems *systems = job->systems;
  const dh_index order = systems->order, last = dh_packed_at(order, 0);
  systems->log_determinants[line] = log_product(pivots, order);
  const double one = isnan(systems->log_determinants[line]) ? NAN : 1;
  for (dh_index k = 0; k < last; k++) {
    packed[k] = -one * lane[k * DH_BATCH];
  }
  dh_zero(packed + last, job->width - last);
  for (dh_index i = 0; i < order; i++) {
    packed[last + i] = one * lane[(last + i) * DH_BATCH];
    systems->solutions[line + i * systems->count] = packed[last + i];
    if (systems->variances != NULL) {
      systems->variances[line + i * systems->count] = packed[dh_packed_at(i, i)];
    }
  }
  systems->explained[line] = -one * lane[(last + order) * DH_BATCH];
  if (systems->inverses != NULL) {
    dh_copy(systems->inverses + line * job->width, packed, job->width);
  }
}

static void weigh_moments(const systems_job *job, dh_index line, double *packed) {
  const dh_index order = job->systems->order;
  const double weight = job->moments->weight[line];
  double *mean = packed + dh_packed_at(order, 0);
  dh_zero(mean, job->moments->means ? 0 : order);
  for (dh_index i = 0; i < order; i++) {
    double *row = packed + dh_packed_at(i, 0);
    DH_SIMD for (dh_index j = 0; j <= i; j++) { row[j] = weight * (row[j] + mean[i] * mean[j]); }
  }
  mean[order] = 1;
  for (dh_index i = 0; i <= order; i++) {
    mean[i] *= weight;
  }
}

static dh_index batch_cells(const systems_job *job) {
  return DH_BATCH * (job->width + 2 * (job->systems->order + 1));
}

static void solve_tile(const void *shared, dh_index tile) {
  const systems_job *job = shared;
  const dh_index width = job->width, order = job->systems->order;
  const dh_range lines = tile_of(job->lines.range, tile);
  double *packed = job->lines.cells + tile * TILE * width;
  double *batch = job->batches + tile * batch_cells(job), *pivots = batch + DH_BATCH * width;
  dh_zero(packed, lines.count * width);
  for (dh_index i = 0; job->own != NULL && i < lines.count; i++) {
    dh_copy(packed + i * width, job->own + (lines.first + i) * dh_packed_width(order - 1),
            dh_packed_at(order, 0));
  }
  if (job->design != NULL) {
    add_all_seen(job, &job->positions, &job->design->by_line, lines, packed);
  }
  for (dh_index first = 0; first < lines.count; first += DH_BATCH) {
    for (dh_index lane = 0; lane < DH_BATCH; lane++) {
      const dh_index i = dh_min(first + lane, lines.count - 1);
      load_lane(job, lines.first + i, packed + i * width, batch + lane);
    }
    job->context->kernel->sweep(batch, order, pivots, pivots + DH_BATCH * (order + 1));
    for (dh_index i = first; i < dh_min(first + DH_BATCH, lines.count); i++) {
      store_lane(job, lines.first + i, batch + i - first, pivots + i - first, packed + i * width);
      if (job->moments != NULL) {
        weigh_moments(job, lines.first + i, packed + i * width);
      }
    }
  }
  if (job->moments != NULL) {
    total_tile(job, &job->lines, tile);
  }
}

static void sum_moments(const void *shared, dh_index part) {
  const systems_job *job = shared;
  const dh_index count = job->positions.range.count;
  const dh_range positions = dh_share(count, part, parts_of(job->context, count));
  double *sums = job->moments->sums + positions.first * job->width;
  dh_zero(sums, job->lines.range.first == 0 ? positions.count * job->width : 0);
  add_all_seen(job, &job->lines, &job->moments->by_position, positions, sums);
}

static void add_totals(const systems_job *job, const table *source, double *total) {
  for (int tile = 0; tile < dh_pieces(source->range.count, TILE); tile++) {
    job->context->kernel->add_rows(source->totals, job->width, job->width, &tile, 1, 1, total);
  }
}

static void pack_shared(systems_job *job) {
  const dh_index order = job->systems->order;
  double *whole = dh_zeros(job->width);
  job->shared = dh_doubles(job->width);
  add_totals(job, &job->positions, whole);
  for (dh_index i = 0; i <= order; i++) {
    for (dh_index j = 0; j <= i; j++) {
      job->shared[dh_packed_at(i, j)] = job->systems->shared[i + j * (order + 1)];
    }
    double *diagonal = job->shared + dh_packed_at(i, i);
    *diagonal += subtraction_error * (*diagonal + whole[dh_packed_at(i, i)]);
  }
}

static void solve_in_rounds(systems_job *job) {
  const dh_context *context = job->context;
  const dh_index count = job->systems->count, positions = job->positions.range.count;
  /* Set by the sizes alone, and short enough to poll between. */
  const dh_index tiles = dh_max(2, ROUND_CELLS / (TILE * job->width * (1 + positions / 4096)));
  const dh_index round = dh_min(tiles * TILE, count);
  pack_shared(job);
  job->lines = new_table(round, job->width);
  job->batches = dh_doubles(dh_pieces(round, TILE) * batch_cells(job));
  for (dh_index first = 0; first < count; first += round) {
    job->lines.range = (dh_range){first, dh_min(round, count - first)};
    const double cells = (double)(job->lines.range.count * job->width);
    dh_parallel_for(context, dh_pieces(job->lines.range.count, TILE),
                    cells * (4.0 * DH_STREAM_COST + (double)positions), solve_tile, job);
    if (job->moments != NULL) {
      add_totals(job, &job->lines, job->moments->total);
      dh_parallel_for(context, parts_of(context, positions), cells * (double)positions, sum_moments,
                      job);
    }
    dh_poll(context, DH_STAGE_PASS, 0);
  }
}

void dh_solve_systems(const dh_context *context, const dh_systems *systems, const double *own) {
  solve_in_rounds(&(systems_job){context, systems, own, .width = dh_packed_width(systems->order)});
}

void dh_regress_lines(const dh_context *context, const dh_systems *systems, const dh_design *design,
                      const dh_moments *moments) {
  systems_job job = {context, systems, design->own,
                     design,  moments, .width = dh_packed_width(systems->order)};
  job.positions = new_table(design->positions, job.width);
  dh_parallel_for(context, dh_pieces(design->positions, TILE),
                  DH_STREAM_COST * (double)(design->positions * job.width), fill_positions, &job);
  if (moments != NULL) {
    dh_zero(moments->total, job.width);
  }
  solve_in_rounds(&job);
}
