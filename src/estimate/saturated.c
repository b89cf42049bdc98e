/* With P the precision, a row's missing cells m have covariance P[m, m]^-1 given the rest. So each
 * pattern needs one system, as large as what it lacks. Where most cells are missing, the system is
 * instead the covariance S of the seen cells, and the missing ones are their regression on those.
 */
#include "estimate/saturated.h"

#include "kernel/data.h"
#include "kernel/micro.h"
#include "kernel/multiply.h"

#include <R_ext/Lapack.h>
#include <float.h>

/* Patterns are summed in this many shares, whatever the number of threads. */
enum { SHARES = 8 };

/* There is a poll after about this many multiply-adds. */
static const double work_between_polls = 1e9;

/* A variance given the others under this share of its own means that EM is running into a singular
 * covariance, where the likelihood has no bound. */
static const double singular_share = 1e-9;

/* A step this long, relative to the covariance, is far from linear. */
static const double long_step = 0.25;

typedef struct {
  const dh_incomplete_rows *rows;
  double total;                /* of the weights */
  double *whitening;           /* the metric: W with W' covariance W = I */
  double *root;                /* the inverse of W */
  double *precision;           /* n_vars x n_vars */
  const double *swept;         /* that, or the covariance */
  double *filled, *pulls;      /* n_vars x n_obs: the residuals, and the precision times them */
  double *sums, *logs, *batch; /* for each share */
  dh_index batch_cells;
  dh_range batches;
} saturated_job;

/* Sets W, and returns the covariance's log determinant; NaN if it is singular. */
static double whiten(const double *covariance, dh_index p, double *whitening) {
  const int order = (int)p;
  int info = 0;
  double log_determinant = 0;
  dh_copy(whitening, covariance, p * p);
  F77_CALL(dpotrf)("U", &order, whitening, &order, &info FCONE);
  for (dh_index j = 0; j < p && info == 0; j++) {
    const double own = whitening[j + j * p] * whitening[j + j * p];
    log_determinant += own > singular_share * covariance[j + j * p] ? log(own) : NAN;
    dh_zero(whitening + j * p + j + 1, p - j - 1);
  }
  if (info == 0) {
    F77_CALL(dtrtri)("U", "N", &order, whitening, &order, &info FCONE FCONE);
  }
  return info == 0 ? log_determinant : NAN;
}

/* matrix (p x p) += factor * a b', where both are p x depth. */
static void add_outer(const dh_context *context, const double *a, const double *b, dh_index p,
                      dh_index depth, double factor, double *matrix) {
  double *turned = dh_doubles(depth * p);
  for (dh_index at = 0; at < p * depth; at++) {
    turned[at / p + at % p * depth] = factor * b[at];
  }
  dh_add_product(context, &(dh_product){a, turned, matrix, p, depth, p, p, p, depth, false});
}

/* Sets the precision of what is orthogonal to the effects, and returns the log determinant. */
static double set_precision(const saturated_job *job, const double *covariance) {
  const dh_incomplete_rows *rows = job->rows;
  const dh_index p = rows->n_vars, count = rows->n_effects;
  double *root = dh_doubles(p * p);
  double log_determinant = whiten(covariance, p, root);
  dh_zero(job->precision, p * p);
  add_outer(rows->context, root, root, p, p, 1, job->precision);
  if (count > 0) {
    double *solved = dh_doubles(p * count), *scaled = dh_doubles(p * count);
    double *information = dh_doubles(count * count), *inverse = dh_doubles(count * count);
    dh_multiply(rows->context, job->precision, rows->effects, p, p, count, solved);
    dh_cross(rows->context, rows->effects, solved, count, p, count, information);
    log_determinant +=
        dh_invert_system(rows->context, information, count, dh_zeros(count), count, inverse);
    dh_multiply(rows->context, solved, inverse, p, count, count, scaled);
    add_outer(rows->context, scaled, solved, p, count, -1, job->precision);
  }
  return log_determinant;
}

static dh_index count_listed(const dh_incomplete_rows *rows, dh_index pattern) {
  return rows->missing.line_start[pattern + 1] - rows->missing.line_start[pattern];
}

/* A lane holds a pattern's block, padded with the identity to `order`. */
static void load_lane(const saturated_job *job, dh_index pattern, dh_index order, double *lane) {
  const dh_incomplete_rows *rows = job->rows;
  const int *missing = rows->missing.index + rows->missing.line_start[pattern];
  const dh_index count = count_listed(rows, pattern);
  for (dh_index a = 0; a <= order; a++) {
    for (dh_index b = 0; b <= a; b++, lane += DH_BATCH) {
      *lane = a < count ? job->swept[missing[b] + missing[a] * rows->n_vars] : a == b;
    }
  }
}

/* Sweeping has left minus the inverse. Fills the pattern's rows, adds their conditional covariances
 * to the upper triangle of `sums`, and returns their part of the log determinants. */
static double use_lane(const saturated_job *job, dh_index pattern, const double *lane,
                       const double *pivots, double *sums) {
  const dh_incomplete_rows *rows = job->rows;
  const int *missing = rows->missing.index + rows->missing.line_start[pattern];
  const dh_index count = count_listed(rows, pattern), p = rows->n_vars;
  double weight = 0, log_determinant = 0;
  for (dh_index i = rows->pattern_start[pattern]; i < rows->pattern_start[pattern + 1]; i++) {
    const double *pulls = job->pulls + i * p, *cell = lane;
    double *filled = job->filled + i * p;
    weight += rows->weight[i];
    for (dh_index a = 0; a < count; a++, cell += DH_BATCH) {
      double sum = 0;
      for (dh_index b = 0; b < a; b++, cell += DH_BATCH) {
        sum += *cell * pulls[missing[b]];
        filled[missing[b]] += *cell * pulls[missing[a]];
      }
      filled[missing[a]] += sum + *cell * pulls[missing[a]];
    }
  }
  for (dh_index a = 0; a < count; a++) {
    log_determinant += log(pivots[a * DH_BATCH]);
    for (dh_index b = 0; b <= a; b++, lane += DH_BATCH) {
      sums[missing[b] + missing[a] * p] -= weight * *lane;
    }
  }
  return weight * log_determinant;
}

static void fill_share(const void *shared, dh_index share) {
  const saturated_job *job = shared;
  const dh_incomplete_rows *rows = job->rows;
  double *batch = job->batch + share * job->batch_cells;
  for (dh_index k = share; k < job->batches.count; k += SHARES) {
    const dh_index first = (job->batches.first + k) * DH_BATCH;
    const dh_index last = dh_min(first + DH_BATCH, rows->n_patterns) - 1;
    const dh_index order = count_listed(rows, last);
    double *pivots = batch + DH_BATCH * dh_packed_width(order);
    for (dh_index lane = 0; lane < DH_BATCH; lane++) {
      load_lane(job, dh_min(first + lane, last), order, batch + lane);
    }
    rows->context->kernel->sweep(batch, order, pivots, pivots + DH_BATCH * (order + 1));
    for (dh_index lane = 0; lane <= last - first; lane++) {
      job->logs[share] += use_lane(job, first + lane, batch + lane, pivots + lane,
                                   job->sums + share * rows->n_vars * rows->n_vars);
    }
  }
}

/* The residuals from `mean` at the seen cells, and zero at the others. */
static void set_residuals(const dh_incomplete_rows *rows, const double *mean, double *residuals) {
  const dh_index p = rows->n_vars;
  for (dh_index at = 0; at < p * rows->n_obs; at += p) {
    for (dh_index j = 0; j < p; j++) {
      residuals[at + j] = isnan(rows->cells[at + j]) ? 0 : rows->cells[at + j] - mean[j];
    }
  }
}

static void sweep_patterns(saturated_job *job) {
  const dh_incomplete_rows *rows = job->rows;
  const dh_index p = rows->n_vars, batches = dh_pieces(rows->n_patterns, DH_BATCH);
  dh_zero(job->sums, SHARES * p * p);
  dh_zero(job->logs, SHARES);
  const double each = DH_BATCH * pow((double)count_listed(rows, rows->n_patterns - 1) + 4, 3);
  const dh_index round = SHARES * (1 + (dh_index)(work_between_polls / each / SHARES));
  for (dh_index first = 0; first < batches; first += round) {
    job->batches = (dh_range){first, dh_min(round, batches - first)};
    dh_parallel_for(rows->context, SHARES, each * (double)job->batches.count, fill_share, job);
    dh_poll(rows->context, DH_STAGE_PASS, 0);
  }
}

/* Sets the residuals, with the missing cells' conditional means, and leaves the weighted sum of
 * their conditional covariances in `sums`. Returns that of the swept blocks' log determinants. */
static double fill_rows(saturated_job *job, const double *covariance) {
  const dh_incomplete_rows *rows = job->rows;
  const dh_index p = rows->n_vars, n = rows->n_obs;
  const bool by_seen = rows->missing.lists_seen;
  set_residuals(rows, covariance + p * p, by_seen ? job->pulls : job->filled);
  if (by_seen) {
    dh_zero(job->filled, p * n);
  } else {
    dh_multiply(rows->context, job->precision, job->filled, p, p, n, job->pulls);
  }
  job->swept = by_seen ? covariance : job->precision;
  sweep_patterns(job);
  for (dh_index share = 1; share < SHARES; share++) {
    job->logs[0] += job->logs[share];
    dh_add_scaled(job->sums, 1, job->sums + share * p * p, p * p);
  }
  double *negative = dh_zeros(p * p), *half = dh_doubles(p * p);
  for (dh_index at = 0; at < p * p; at++) {
    job->sums[at] = job->sums[dh_min(at % p, at / p) + dh_max(at % p, at / p) * p];
    negative[at] = -covariance[at];
  }
  if (by_seen) {
    dh_multiply(rows->context, negative, job->filled, p, p, n, job->pulls);
    dh_copy(job->filled, job->pulls, p * n);
    dh_multiply(rows->context, negative, job->sums, p, p, p, half);
    dh_multiply(rows->context, half, covariance, p, p, p, job->sums);
    dh_add_scaled(job->sums, job->total, covariance, p * p);
  }
  return job->logs[0];
}

/* With Q = I - effects effects', the covariance becomes Q covariance Q + effects effects', and the
 * mean's `shift` Q shift. */
static void fix_along_effects(const dh_incomplete_rows *rows, double *covariance, double *shift) {
  const dh_index p = rows->n_vars;
  double *half = dh_doubles(p);
  for (dh_index k = 0; k < rows->n_effects; k++) {
    const double *effect = rows->effects + k * p;
    dh_multiply(rows->context, covariance, effect, p, p, 1, half);
    dh_add_scaled(half, -(dh_dot(half, effect, p) + 1) / 2, effect, p);
    add_outer(rows->context, half, effect, p, 1, -1, covariance);
    add_outer(rows->context, effect, half, p, 1, -1, covariance);
    dh_add_scaled(shift, -dh_dot(shift, effect, p), effect, p);
  }
}

static dh_mapped step(void *state, const double *position, double *image) {
  saturated_job *job = state;
  const dh_incomplete_rows *rows = job->rows;
  const dh_index p = rows->n_vars, n = rows->n_obs;
  dh_mapped mapped = {.height = job->total * set_precision(job, position)};
  if (!isfinite(mapped.height)) {
    return (dh_mapped){.failed = true};
  }
  mapped.height = fill_rows(job, position) + (rows->missing.lists_seen ? 0 : mapped.height);
  double *shift = image + p * p, *roots = dh_doubles(n);
  for (dh_index i = 0; i < n; i++) {
    roots[i] = sqrt(rows->weight[i]);
  }
  dh_data filled = dh_matrix_view(job->filled, n, p, roots);
  filled.slab = 1;
  dh_quiet_gram(rows->context, &filled, image);
  mapped.height += dh_dot(image, job->precision, p * p);
  dh_multiply(rows->context, job->filled, rows->weight, p, n, 1, shift);
  dh_add_scaled(image, 1, job->sums, p * p);
  for (dh_index j = 0; j < p; j++) {
    shift[j] *= rows->center_estimated / job->total;
    for (dh_index i = 0; i <= j; i++) {
      image[i + j * p] = image[j + i * p] = image[i + j * p] / job->total - shift[i] * shift[j];
    }
  }
  fix_along_effects(rows, image, shift);
  dh_add_scaled(shift, 1, position + p * p, p);
  const double dimension = (double)(p - rows->n_effects);
  mapped.far = fabs(dh_dot(image, job->precision, p * p) / dimension - 1) > long_step;
  mapped.slack =
      1e3 * DBL_EPSILON * job->total * sqrt(dh_dot(job->precision, job->precision, p * p));
  mapped.failed = !isfinite(mapped.height);
  return mapped;
}

static void set_metric(void *state, double *position) {
  const saturated_job *job = state;
  const dh_index p = job->rows->n_vars;
  whiten(position, p, job->whitening);
  dh_cross(job->rows->context, job->whitening, position, p, p, p, job->root);
}

/* Takes the covariance's part C to factor A' C A, and the mean's m to A' m. */
static void transform(const saturated_job *job, const double *a, double factor, double *move) {
  const dh_index p = job->rows->n_vars;
  double *half = dh_doubles(p * (p + 1));
  dh_cross(job->rows->context, a, move, p, p, p + 1, half);
  dh_multiply(job->rows->context, half, a, p, p, p, move);
  for (dh_index at = 0; at < p * (p + 1); at++) {
    move[at] = at < p * p ? move[at] * factor : half[at];
  }
}

/* By the information of one complete row. */
static void measure(const void *state, double *move) {
  transform(state, ((const saturated_job *)state)->whitening, sqrt(0.5), move);
}

static void unmeasure(const void *state, double *move) {
  transform(state, ((const saturated_job *)state)->root, sqrt(2.0), move);
}

static double distance(const void *state, const double *measured) {
  const saturated_job *job = state;
  const dh_index size = job->rows->n_vars * (job->rows->n_vars + 1);
  return sqrt(2 * job->total * dh_dot(measured, measured, size) / (double)size);
}

dh_fixed_point dh_fit_saturated(const dh_incomplete_rows *rows, dh_goal goal, double *parameters) {
  const dh_index p = rows->n_vars, largest = count_listed(rows, rows->n_patterns - 1);
  saturated_job job = {.rows = rows,
                       .whitening = dh_doubles(p * p),
                       .root = dh_doubles(p * p),
                       .precision = dh_doubles(p * p),
                       .filled = dh_doubles(p * rows->n_obs),
                       .pulls = dh_doubles(p * rows->n_obs),
                       .sums = dh_doubles(SHARES * p * p),
                       .logs = dh_doubles(SHARES),
                       .batch_cells = DH_BATCH * (dh_packed_width(largest) + 2 * (largest + 1))};
  job.batch = dh_doubles(SHARES * job.batch_cells);
  for (dh_index i = 0; i < rows->n_obs; i++) {
    job.total += rows->weight[i];
  }
  fix_along_effects(rows, parameters, dh_zeros(p));
  const dh_map map = {p * (p + 1), &job, step, set_metric, measure, unmeasure, distance, NULL};
  return dh_find_fixed_point(rows->context, &map, goal, parameters);
}
