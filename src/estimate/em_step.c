/* A whole step: the axes on which it is taken, and the M step. */
#include "estimate/em.h"

#include "eigen/basis.h"
#include "eigen/singular.h"
#include "eigen/symmetric.h"
#include "estimate/median.h"
#include "kernel/multiply.h"

static bool is_finite(const double *values, dh_index count) {
  for (dh_index i = 0; i < count; i++) {
    if (!isfinite(values[i])) {
      return false;
    }
  }
  return true;
}

static void all_pairs(const double *matrix, dh_index order, double *values, double *vectors) {
  const dh_symmetric workspace = dh_symmetric_workspace(order);
  dh_leading_pairs(&workspace, matrix, order, order, DH_BY_VALUE, order, values, vectors);
}

/* While a far stronger component is still being fitted, a weak one shrinks to nothing, and could
 * not grow back. So each is held up. */
static void floor_strengths(const dh_observed *observed, const dh_whitened *whitened) {
  const dh_index p = observed->n_vars;
  uint64_t seed = 1;
  for (dh_index k = 0; k < observed->rank; k++) {
    double *column = whitened->loadings + k * p;
    if (whitened->strengths[k] < observed->lowest_strength) {
      for (dh_index j = 0; j < p && whitened->strengths[k] < DH_TINY; j++) {
        column[j] = observed->is_active[j] ? dh_scattered(&seed) : 0;
      }
      const double factor = sqrt(observed->lowest_strength / dh_dot(column, column, p));
      DH_SIMD for (dh_index j = 0; j < p; j++) { column[j] *= factor; }
      whitened->strengths[k] = observed->lowest_strength;
    }
  }
}

/* The prior is diagonal on the whitened principal axes, so the step is taken there. Sets the
 * `values` along them. */
static dh_whitened on_principal_axes(const dh_observed *observed, const dh_factor_model *model,
                                     double *values) {
  const dh_index rank = observed->rank;
  const double *roots = dh_precision_roots(observed, model);
  const dh_data view = dh_matrix_view(model->loadings, observed->n_vars, rank, roots);
  double *gram = dh_doubles(rank * rank), *axes = dh_doubles(rank * rank);
  dh_quiet_gram(observed->context, &view, gram);
  all_pairs(gram, rank, values, axes);
  const dh_whitened whitened = dh_whiten_loadings(observed, model, roots, axes);
  floor_strengths(observed, &whitened);
  return whitened;
}

static const double *leverages(const dh_observed *observed, const dh_whitened *whitened,
                               const double *values) {
  const dh_index p = observed->n_vars;
  double *leverage = dh_zeros(p);
  for (dh_index k = 0; k < observed->rank; k++) {
    const double *column = whitened->loadings + k * p, share = 1 / (1 + fmax(values[k], 0));
    DH_SIMD for (dh_index j = 0; j < p; j++) { leverage[j] += share * column[j] * column[j]; }
  }
  return leverage;
}

/* Each variable's regression on the factors and a constant, over the rows that have seen it. */
typedef struct {
  double *coefficients; /* n_vars x (rank + 1) */
  double *residual;     /* n_vars: the squares left */
  double *moments;      /* of all rows' factors and that constant */
} regressions;

/* The second moments of the complete rows' `design`, which is their factors and a constant. */
static double *complete_moments(const dh_observed *observed, const dh_posterior *factors,
                                const double *design) {
  const dh_index n = observed->n_obs, rank = observed->rank, order = rank + 1;
  double *moments = dh_zeros(order * order);
  if (observed->rows.count == n) {
    return moments;
  }
  double *roots = dh_doubles(n);
  for (dh_index i = 0; i < n; i++) {
    roots[i] = sqrt(observed->weight[i]);
  }
  dh_put_rows(roots, n, 1, observed->rows, dh_zeros(observed->rows.count));
  const dh_data view = dh_matrix_view(design, n, order, roots);
  dh_quiet_gram(observed->context, &view, moments);
  for (dh_index k = 0; k < rank; k++) {
    dh_add_scaled(moments + k * order, moments[order * order - 1], factors->common + k * rank,
                  rank);
  }
  return moments;
}

/* Each incomplete variable has its own moments, and the prior on its loadings. */
static void regress_holed(const dh_observed *observed, const dh_expectation *found,
                          const double *complete, const double *held, const double *sums,
                          double *coefficients) {
  const dh_index p = observed->n_vars, count = observed->columns.count, order = observed->rank + 1;
  double *shared = dh_zeros((order + 1) * (order + 1)), *prior = dh_doubles(order);
  double *right_sides = dh_doubles(count * order), *prior_scale = dh_doubles(count);
  for (dh_index k = 0; k < order; k++) {
    dh_copy(shared + k * (order + 1), complete + k * order, order);
    shared[k + k * (order + 1)] += held[k];
    prior[k] = k < observed->rank ? 1 / found->prior_variance[k] : 0;
  }
  dh_take_rows(sums, p, order, observed->columns, right_sides);
  dh_take_rows(observed->loading_prior_weight, p, 1, observed->columns, prior_scale);
  const dh_systems systems = {.count = count,
                              .order = order,
                              .shared = shared,
                              .prior = prior,
                              .prior_scale = prior_scale,
                              .right_sides = right_sides,
                              .solutions = dh_doubles(count * order),
                              .log_determinants = dh_doubles(count),
                              .explained = dh_doubles(count)};
  dh_solve_systems(observed->context, &systems, found->moments.sums);
  dh_put_rows(coefficients, p, order, observed->columns, systems.solutions);
}

static regressions regress_variables(const dh_observed *observed, const dh_expectation *found) {
  const dh_index n = observed->n_obs, p = observed->n_vars, order = observed->rank + 1;
  const regressions fitted = {dh_doubles(p * order), dh_doubles(p), dh_doubles(order * order)};
  const dh_scratch *kept = dh_latest_scratch();
  double *design = dh_doubles(n * order), *sums = dh_doubles(p * order);
  double *held = dh_zeros(order), *inverse = dh_doubles(order * order);
  for (dh_index at = 0; at < n * order; at++) {
    design[at] = at < n * observed->rank ? found->factors.solutions[at] : 1;
  }
  const double *complete = complete_moments(observed, &found->factors, design);
  for (dh_index at = 0; at < n * order; at += n) {
    DH_SIMD for (dh_index i = 0; i < n; i++) { design[at + i] *= observed->weight[i]; }
  }
  observed->pass(observed->source, DH_PER_VARIABLE, NULL, design, order, sums);
  dh_copy(fitted.moments, complete, order * order);
  dh_add_unpacked(found->moments.total, order, fitted.moments);
  /* A prior of no width holds the mean at zero. */
  held[order - 1] = observed->center_estimated ? 0 : 1 / DH_TINY;
  dh_invert_system(observed->context, fitted.moments, order, held, order, inverse);
  dh_multiply(observed->context, sums, inverse, p, order, order, fitted.coefficients);
  regress_holed(observed, found, complete, held, sums, fitted.coefficients);
  dh_copy(fitted.residual, observed->squares, p);
  for (dh_index at = 0; at < p * order; at += p) {
    DH_SIMD for (dh_index j = 0; j < p; j++) {
      fitted.residual[j] -= fitted.coefficients[at + j] * sums[at + j];
    }
  }
  dh_release_scratch(kept);
  return fitted;
}

static double median_noise_share(const dh_observed *observed, const double *residual) {
  double *shares = dh_doubles(observed->n_vars);
  dh_index count = 0;
  for (dh_index j = 0; j < observed->n_vars; j++) {
    if (observed->is_active[j]) {
      shares[count++] = fmax(residual[j] / observed->squares[j], 0);
    }
  }
  return dh_median(shares, count);
}

typedef struct {
  const dh_observed *observed;
  const double *last, *residual, *leverage;
  double share, *noise;
} noise_job;

/* Each mean squared residual, shrunk by its prior to the median share of noise. EM moves a quiet
 * variable's noise slowly, by the square of one less its leverage, so its step is lengthened. */
static void step_some_noise(const void *shared, dh_index part) {
  const noise_job *job = shared;
  const dh_observed *observed = job->observed;
  const dh_range own = dh_share(observed->n_vars, part, dh_lanes(observed->context));
  for (dh_index j = own.first; j < own.first + own.count; j++) {
    const double count = observed->noise_prior_count[j], seen = observed->seen[j];
    const double prior = count * job->share * observed->squares[j] / seen;
    const double pooled = (fmax(job->residual[j], 0) + prior) / (seen + count);
    const double step = log(fmax(pooled, observed->floor[j]) / job->last[j]), size = fabs(step);
    const double longer = fmax(size, fmin(size / fmax(1 - job->leverage[j], DH_TINY), 1));
    job->noise[j] = observed->is_active[j]
                        ? fmax(job->last[j] * exp(copysign(longer, step)), observed->floor[j])
                        : 1;
  }
}

static void step_noise(const dh_observed *observed, const double *last, const double *residual,
                       const double *leverage, double *noise) {
  const double share = median_noise_share(observed, residual);
  dh_parallel_for(observed->context, dh_lanes(observed->context),
                  8.0 * DH_STREAM_COST * (double)observed->n_vars, step_some_noise,
                  &(noise_job){observed, last, residual, leverage, share, noise});
}

/* Sets the factors' `mean`, followed by a 1; returns a root of their covariance over a row of
 * zeros. Both then act on the coefficients. */
static double *factor_spread(const dh_observed *observed, const double *moments, double *mean) {
  const dh_index rank = observed->rank, order = rank + 1;
  const double total = moments[order * order - 1];
  double *spread = dh_doubles(rank * rank), *axes = dh_doubles(rank * rank);
  double *values = dh_doubles(rank), *root = dh_zeros(order * rank);
  for (dh_index k = 0; k < order; k++) {
    mean[k] = observed->center_estimated || k == rank ? moments[k + rank * order] / total : 0;
  }
  for (dh_index k = 0; k < rank; k++) {
    for (dh_index l = 0; l < rank; l++) {
      spread[l + k * rank] = moments[l + k * order] / total - mean[l] * mean[k];
    }
  }
  all_pairs(spread, rank, values, axes);
  for (dh_index k = 0; k < rank; k++) {
    dh_add_scaled(root + k * order, sqrt(fmax(values[k], 0)), axes + k * rank, rank);
  }
  return root;
}

/* The parameter expansion of Liu, Rubin and Wu (1998): the factors get mean 0 and variance 1 again.
 * Without it a strong component's scale barely moves. Any rotation of them would do as well, so
 * they are turned to match the `last` model's. */
static void standardise_factors(const dh_observed *observed, const regressions *fitted,
                                const dh_factor_model *last, const dh_stepped_model *next) {
  const dh_context *context = observed->context;
  const dh_index p = observed->n_vars, rank = observed->rank, order = rank + 1;
  double *mean = dh_doubles(order), *precision = dh_doubles(p);
  double *overlap = dh_doubles(order * rank), *turn = dh_doubles(rank * rank);
  const double *root = factor_spread(observed, fitted->moments, mean);
  for (dh_index j = 0; j < p; j++) {
    precision[j] = 1 / last->noise[j];
  }
  const dh_data weighted = dh_matrix_view(fitted->coefficients, p, order, precision);
  dh_data_product(context, &weighted, DH_PER_VARIABLE, last->loadings, rank, NULL, overlap, NULL);
  dh_cross(context, root, overlap, rank, order, rank, turn);
  dh_nearest_turn(context, turn, rank);
  dh_multiply(context, root, turn, order, rank, rank, overlap);
  dh_multiply(context, fitted->coefficients, overlap, p, order, rank, next->loadings);
  dh_multiply(context, fitted->coefficients, mean, p, order, 1, next->mean);
}

bool dh_em_step(const dh_observed *observed, const dh_factor_model *model, double highest,
                dh_stepped_model *next) {
  double *values = dh_doubles(observed->rank);
  const dh_whitened whitened = on_principal_axes(observed, model, values);
  const dh_expectation found = dh_expect_factors(observed, model, &whitened, true);
  next->deviance = found.deviance;
  if (!(found.deviance <= highest)) {
    return false;
  }
  const regressions fitted = regress_variables(observed, &found);
  if (!is_finite(fitted.residual, observed->n_vars)) {
    return false;
  }
  step_noise(observed, model->noise, fitted.residual, leverages(observed, &whitened, values),
             next->noise);
  standardise_factors(observed, &fitted, model, next);
  return true;
}
