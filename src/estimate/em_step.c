/* A whole step of EM. Each variable's residuals are regressed on the factors and a constant, over
 * the rows that have seen it, and the factors are then standardised. */
#include "estimate/em.h"

#include "estimate/median.h"
#include "kernel/multiply.h"

#include <float.h>

/* Residuals come from sums of squares, unless some variable's are this many times its noise. They
 * would then have lost too many digits, and come from the cells. */
static const double cancelling_ratio = 1e7;

/* A quantity counts as more than rounding at this many times the error of one operation. */
static const double rounding_margin = 100;

/* A noise variance is at least this share of the variable's variance given the others, which ends a
 * Heywood case. */
static const double heywood_share = 1e-4;

/* A set's variances cannot be clipped one by one, so its deviance gains tr(diag(barrier) Psi^-1)
 * for each row, as in likelihood.c. A variable's barrier is this share of its typical noise, or
 * `heywood_share` of its variance given the others if that is less, and at least its floor. */
static const double barrier_share = 1e-5;

/* Weighted sums over each variable's seen rows, of expected products with its residual. */
typedef struct {
  double *products; /* n_vars x regressors */
  double *squares;  /* n_vars */
  double rounding;  /* that they leave in the deviance */
} residual_sums;

/* The second moments of the complete rows' regressors, or without `means` of their errors. */
static double *complete_moments(const dh_observed *observed, const dh_posterior *factors,
                                bool means) {
  const dh_index n = observed->n_obs, count = dh_n_factors(observed), order = count + 1;
  double *moments = dh_zeros(order * order), *roots = dh_doubles(n);
  if (observed->rows.count == n) {
    return moments;
  }
  for (dh_index i = 0; i < n; i++) {
    roots[i] = sqrt(observed->weight[i]);
  }
  dh_put_rows(roots, n, 1, observed->rows, dh_zeros(observed->rows.count));
  if (means) {
    const dh_data view = dh_matrix_view(factors->solutions, n, order, roots);
    dh_quiet_gram(observed->context, &view, moments);
  }
  const double weight = dh_dot(roots, roots, n);
  for (dh_index k = 0; k < count; k++) {
    dh_add_scaled(moments + k * order, weight, factors->common + k * count, count);
  }
  return moments;
}

typedef struct {
  const dh_observed *observed;
  const dh_moments *moments;
  const double *coefficients;
  double *images;
} moments_job;

static void add_seen_moments(const void *shared, dh_index part) {
  const moments_job *job = shared;
  const dh_observed *observed = job->observed;
  const dh_index p = observed->n_vars, count = dh_n_factors(observed);
  const dh_range own = dh_share(observed->columns.count, part, dh_lanes(observed->context));
  for (dh_index i = own.first; i < own.first + own.count; i++) {
    const double *packed = job->moments->sums + i * dh_packed_width(count);
    const double *coefficients = job->coefficients + observed->columns.at[i] - 1;
    double *image = job->images + observed->columns.at[i] - 1;
    for (dh_index k = 0; k < count + job->moments->means; k++) {
      const double coefficient = coefficients[k * p];
      double sum = 0;
      for (dh_index l = 0; l < k; l++, packed++) {
        sum += *packed * coefficients[l * p];
        image[l * p] += *packed * coefficient;
      }
      image[k * p] += sum + *packed++ * coefficient;
    }
  }
}

/* Each variable's moments, over the rows that have seen it, times its coefficients. */
static const double *times_moments(const dh_observed *observed, const dh_model *model,
                                   const dh_expectation *found, const double *complete) {
  const dh_index p = observed->n_vars, order = dh_n_factors(observed) + 1;
  const dh_index count = observed->columns.count;
  double *images = dh_doubles(p * order), *total = dh_doubles(order * order);
  double *holed = dh_doubles(count * order), *of_complete = dh_doubles(count * order);
  dh_copy(total, complete, order * order);
  dh_add_unpacked(found->moments.total, order, total);
  total[order * order - 1] *= found->moments.means;
  if (count < p) {
    dh_multiply(observed->context, model->coefficients, total, p, order, order, images);
  }
  dh_take_rows(model->coefficients, p, order, observed->columns, holed);
  dh_multiply(observed->context, holed, complete, count, order, order, of_complete);
  dh_put_rows(images, p, order, observed->columns, of_complete);
  dh_parallel_for(observed->context, dh_lanes(observed->context),
                  DH_STREAM_COST * (double)(count * order * order), add_seen_moments,
                  &(moments_job){observed, &found->moments, model->coefficients, images});
  return images;
}

static residual_sums sum_residuals(const dh_observed *observed, const dh_model *model,
                                   const dh_expectation *found, const double *complete) {
  const dh_index n = observed->n_obs, p = observed->n_vars, order = dh_n_factors(observed) + 1;
  residual_sums sums = {dh_doubles(p * order), dh_doubles(p), 0};
  const dh_scratch *held = dh_latest_scratch();
  bool from_cells = false;
  for (dh_index j = 0; j < p; j++) {
    from_cells |= observed->squares[j] > cancelling_ratio * observed->seen[j] * model->noise[j];
  }
  const double *images = NULL;
  if (from_cells) {
    const dh_expectation errors = dh_expect_factors(observed, model, false, false);
    images =
        times_moments(observed, model, &errors, complete_moments(observed, &errors.factors, false));
    observed->residuals(observed->source, found->factors.solutions, model->coefficients, order,
                        sums.products, sums.squares);
  } else {
    double *weighted = dh_doubles(n * order);
    dh_scale_rows(found->factors.solutions, observed->weight, n, order, weighted);
    observed->pass(observed->source, DH_PER_VARIABLE, NULL, weighted, order, sums.products);
    dh_copy(sums.squares, observed->squares, p);
    images = times_moments(observed, model, found, complete);
  }
  const double twice = from_cells ? 0 : 2;
  for (dh_index at = 0; at < p * order; at += p) {
    DH_SIMD for (dh_index j = 0; j < p; j++) {
      sums.squares[j] +=
          model->coefficients[at + j] * (images[at + j] - twice * sums.products[at + j]);
      sums.products[at + j] -= images[at + j];
    }
  }
  for (dh_index j = 0; j < p; j++) {
    const double ratio = observed->squares[j] / model->noise[j];
    sums.rounding += observed->seen[j] + (from_cells ? sqrt(ratio * observed->seen[j]) : ratio);
  }
  sums.rounding *= rounding_margin * DBL_EPSILON;
  dh_release_scratch(held);
  return sums;
}

/* The deviance of the seen cells and the priors, but for the noise's prior and the sets' part. It
 * is the expected deviance of the complete data, less the entropy of the factors. */
static double deviance_of(const dh_observed *observed, const dh_model *model,
                          const dh_expectation *found, const double *squares,
                          const double *complete, const double *moments) {
  const dh_index count = dh_n_factors(observed), order = count + 1, holed = observed->columns.count;
  /* In extended precision where there is such, as steps are compared by these long sums. */
  long double deviance = model->prior_height - (double)count * moments[order * order - 1];
  for (dh_index j = 0; j < observed->n_vars; j++) {
    if (observed->is_active[j] && observed->sets.place[j] < 0) {
      deviance += observed->seen[j] * log(model->noise[j]) + squares[j] / model->noise[j];
    }
  }
  for (dh_index i = 0; i < observed->n_obs; i++) {
    deviance += observed->weight[i] * found->factors.log_determinants[i];
  }
  for (dh_index k = 0; k < observed->rank; k++) {
    deviance += moments[k + k * order];
  }
  for (dh_index i = 0; i < holed; i++) {
    const double *packed = found->moments.sums + i * dh_packed_width(count);
    for (dh_index k = 0; k < observed->rank; k++) {
      deviance += model->loading_variance[i + k * holed] *
                  (packed[dh_packed_at(k, k)] + complete[k + k * order] -
                   observed->seen[observed->columns.at[i] - 1]);
    }
  }
  return (double)deviance;
}

/* The prior pulls on each incomplete variable's coefficients, and its penalty counts as noise. */
static void add_priors(const dh_observed *observed, const dh_model *model, residual_sums *sums) {
  for (dh_index k = 0; k <= dh_n_factors(observed); k++) {
    for (dh_index i = 0; i < observed->columns.count && model->prior_precision[k] > 0; i++) {
      const dh_index j = observed->columns.at[i] - 1;
      if (observed->loading_prior_weight[j] > 0) {
        const double off = dh_off_prior(observed, model, j, k);
        const double pull = observed->loading_prior_weight[j] * model->prior_precision[k] * off;
        sums->products[j + k * observed->n_vars] -= pull;
        sums->squares[j] += pull * off;
      }
    }
  }
}

/* Returns the next coefficients, and leaves the squares that they do not explain. */
static double *regress_variables(const dh_observed *observed, const dh_model *model,
                                 const dh_expectation *found, const double *complete,
                                 const double *moments, const residual_sums *sums) {
  const dh_index p = observed->n_vars, count = observed->columns.count;
  const dh_index order = dh_n_factors(observed) + 1;
  double *changes = dh_doubles(p * order);
  const dh_scratch *kept = dh_latest_scratch();
  double *held = dh_zeros(order), *inverse = dh_doubles(order * order);
  double *shared = dh_zeros((order + 1) * (order + 1));
  double *right_sides = dh_doubles(count * order), *prior_scale = dh_doubles(count);
  for (dh_index k = 0; k < order; k++) {
    /* A prior of no width holds an effect's coefficient, or a mean that was given. */
    const bool is_free = k < observed->rank || (k == order - 1 && observed->center_estimated);
    held[k] = is_free ? 0 : 1 / DH_TINY;
    dh_copy(shared + k * (order + 1), complete + k * order, order);
    shared[k + k * (order + 1)] += held[k] + DH_RIDGE * moments[k + k * order];
  }
  if (count < p) {
    dh_invert_system(observed->context, moments, order, held, order, inverse);
    dh_multiply(observed->context, sums->products, inverse, p, order, order, changes);
  }
  dh_take_rows(sums->products, p, order, observed->columns, right_sides);
  dh_take_rows(observed->loading_prior_weight, p, 1, observed->columns, prior_scale);
  const dh_systems systems = {.count = count,
                              .order = order,
                              .shared = shared,
                              .prior = model->prior_precision,
                              .prior_scale = prior_scale,
                              .right_sides = right_sides,
                              .solutions = dh_doubles(count * order),
                              .log_determinants = dh_doubles(count),
                              .explained = dh_doubles(count)};
  dh_solve_systems(observed->context, &systems, found->moments.sums);
  dh_put_rows(changes, p, order, observed->columns, systems.solutions);
  for (dh_index at = 0; at < p * order; at += p) {
    DH_SIMD for (dh_index j = 0; j < p; j++) {
      changes[at + j] = observed->is_active[j] ? changes[at + j] : 0;
      sums->squares[j] -= changes[at + j] * sums->products[at + j];
      changes[at + j] += model->coefficients[at + j];
    }
  }
  dh_release_scratch(kept);
  return changes;
}

/* Each variable's noise over its variance given the others, in a complete row: 1 - leverage. */
static const double *own_shares(const dh_observed *observed, const dh_model *model,
                                const dh_posterior *factors) {
  const dh_index p = observed->n_vars, count = dh_n_factors(observed);
  double *shares = dh_zeros(p);
  const dh_scratch *held = dh_latest_scratch();
  double *images = dh_doubles(p * count);
  dh_multiply(observed->context, model->coefficients, factors->common, p, count, count, images);
  for (dh_index at = 0; at < p * count; at += p) {
    DH_SIMD for (dh_index j = 0; j < p; j++) {
      shares[j] += images[at + j] * model->coefficients[at + j];
    }
  }
  for (dh_index j = 0; j < p; j++) {
    /* A paired variable's leverage is only roughly this, and may pass 1. */
    const double least = observed->sets.place[j] < 0 ? DBL_EPSILON : heywood_share;
    shares[j] = fmax(1 - shares[j] / model->noise[j], least);
  }
  dh_release_scratch(held);
  return shares;
}

/* Each variable's variance times the median share of noise, which is the centre of its prior. */
static double *typical_noise(const dh_observed *observed, const double *squares) {
  double *typical = dh_doubles(observed->n_vars);
  dh_index count = 0;
  for (dh_index j = 0; j < observed->n_vars; j++) {
    if (observed->is_active[j]) {
      typical[count++] = fmax(squares[j] / observed->seen[j] / observed->variance[j], 0);
    }
  }
  const double share = dh_median(typical, count);
  for (dh_index j = 0; j < observed->n_vars; j++) {
    typical[j] = share * observed->variance[j];
  }
  return typical;
}

/* The noise's prior is an inverse gamma about `typical`, which a variable that is truly quiet could
 * never leave. So its log density is continued as a line in log noise, from where its slope is that
 * of this many observations. A variable with many more than that keeps its own noise. */
static const double strongest_pull = 20;

/* Sets each mean squared residual, shrunk by its prior, and each variable's `barrier`. `typical`
 * becomes the centre towards which that prior now pulls. EM moves a quiet variable's noise slowly,
 * by the square of one less its leverage, so its step is lengthened. Returns the prior's part of
 * the deviance. */
static double step_noise(const dh_observed *observed, const double *last, const double *squares,
                         const double *shares, double *typical, double *barrier, double *noise) {
  double height = 0;
  for (dh_index j = 0; j < observed->n_vars; j++) {
    const double count = observed->noise_prior_count[j], given_others = last[j] / shares[j];
    const double floor = fmax(observed->floor[j], observed->copy_share * typical[j]);
    barrier[j] = fmax(floor, fmin(barrier_share * typical[j], heywood_share * given_others));
    if (count > 0) {
      const double ratio = fmax(typical[j], floor) / last[j];
      const double bounded = fmin(ratio, 1 + strongest_pull / count);
      height += count * (bounded - log(bounded)) + strongest_pull * log(ratio / bounded);
      typical[j] = fmin(typical[j], bounded * last[j]);
    }
    const double pooled = (fmax(squares[j], 0) + count * typical[j]) / (observed->seen[j] + count);
    const double step = log(fmax(pooled, floor) / last[j]), size = fabs(step);
    const double longer = last[j] * exp(copysign(fmax(size, fmin(size / shares[j], 1)), step));
    noise[j] = fmax(longer, fmax(floor, fmin(heywood_share * given_others, 2 * last[j])));
    noise[j] = observed->is_active[j] ? noise[j] : 1;
  }
  return height;
}

/* Sets the factors' `mean`, followed by a 1; returns a root of their covariance, with zeros in the
 * other rows. Both then act on the coefficients. */
static double *factor_spread(const dh_observed *observed, const double *moments, double *mean) {
  const dh_index rank = observed->rank, last = dh_n_factors(observed), order = last + 1;
  const double total = moments[order * order - 1];
  double *spread = dh_doubles(rank * rank), *axes = dh_doubles(rank * rank);
  double *values = dh_doubles(rank), *root = dh_zeros(order * rank);
  for (dh_index k = 0; k < order; k++) {
    const bool moves = (observed->center_estimated && k < rank) || k == last;
    mean[k] = moves ? moments[k + last * order] / total : 0;
  }
  for (dh_index k = 0; k < rank; k++) {
    for (dh_index l = 0; l < rank; l++) {
      spread[l + k * rank] = moments[l + k * order] / total - mean[l] * mean[k];
    }
  }
  dh_all_pairs(spread, rank, values, axes);
  for (dh_index k = 0; k < rank; k++) {
    dh_add_scaled(root + k * order, sqrt(fmax(values[k], 0)), axes + k * rank, rank);
  }
  return root;
}

/* The whitened least-squares coefficients of each column of `matrix` on those of `basis`. */
static double *regress_columns(const dh_observed *observed, const dh_model *model,
                               const double *basis, dh_index count, const double *matrix,
                               dh_index columns) {
  const dh_index p = observed->n_vars;
  double *result = dh_doubles(count * columns);
  const dh_scratch *held = dh_latest_scratch();
  double *solved = dh_doubles(p * count), *gram = dh_doubles(count * count);
  double *inverse = dh_doubles(count * count), *overlap = dh_doubles(count * columns);
  dh_scale_rows(basis, model->roots, p, count, solved);
  dh_scale_rows(solved, model->roots, p, count, solved);
  dh_symmetric_cross(observed->context, solved, basis, count, p, gram);
  dh_cross(observed->context, solved, matrix, count, p, columns, overlap);
  dh_invert_system(observed->context, gram, count, dh_zeros(count), count, inverse);
  dh_multiply(observed->context, inverse, overlap, count, count, columns, result);
  dh_release_scratch(held);
  return result;
}

/* Any rotation of the factors would do. Returns the one that makes `map` (rank x rank), from the
 * old loadings to the new, lower triangular. A weak column then holds nothing of a stronger one. */
static double *triangular_turn(const double *map, dh_index rank) {
  double *turn = dh_doubles(rank * rank);
  for (dh_index k = 0; k < rank; k++) {
    double *column = turn + k * rank;
    for (dh_index l = 0; l < rank; l++) {
      column[l] = map[k + l * rank];
    }
    for (dh_index l = 0; l < 2 * k; l++) {
      const double *earlier = turn + l % k * rank;
      dh_add_scaled(column, -dh_dot(earlier, column, rank), earlier, rank);
    }
    const double length = sqrt(dh_dot(column, column, rank));
    for (dh_index l = 0; l < rank; l++) {
      column[l] /= length;
    }
  }
  return turn;
}

/* The parameter expansion of Liu, Rubin and Wu (1998): the factors get mean 0 and variance 1 again.
 * Without it a strong component's scale barely moves. Sets the `next` loadings and means, on the
 * axes that the last ones had, and with nothing along the effects. */
static void standardise_factors(const dh_observed *observed, const dh_model *model,
                                const double *moments, double *coefficients, double *next) {
  const dh_context *context = observed->context;
  const dh_index p = observed->n_vars, rank = observed->rank, order = dh_n_factors(observed) + 1;
  const dh_index n_effects = observed->n_effects;
  if (n_effects > 0) {
    double *along =
        regress_columns(observed, model, observed->effects, n_effects, coefficients, order);
    for (dh_index at = 0; at < n_effects * order; at++) {
      along[at] *= at < n_effects * (order - 1) || observed->center_estimated ? -1 : 0;
    }
    dh_add_product(context, &(dh_product){observed->effects, along, coefficients, p, n_effects, p,
                                          p, order, n_effects, false});
  }
  double *mean = dh_doubles(order), *map = dh_doubles(rank * rank),
         *whole = dh_doubles(order * rank);
  const double *root = factor_spread(observed, moments, mean);
  dh_multiply(context,
              regress_columns(observed, model, model->coefficients, rank, coefficients, order),
              root, rank, order, rank, map);
  const double *turn = triangular_turn(map, rank);
  for (dh_index k = 0; k < rank; k++) {
    dh_zero(map + k * rank, rank);
    for (dh_index l = 0; l < rank; l++) {
      dh_add_scaled(map + k * rank, model->axes[k + l * rank], turn + l * rank, rank);
    }
  }
  dh_multiply(context, root, map, order, rank, rank, whole);
  dh_multiply(context, coefficients, whole, p, order, rank, next);
  dh_multiply(context, coefficients, mean, p, order, 1, next + dh_means_at(observed));
}

/* The priors' variances are those of an average row, so the step does not quite descend on the
 * deviance. It may rise by this much for each coefficient that they hold. */
static const double prior_slack = 1e-3;

dh_mapped dh_em_step(const dh_observed *observed, const double *parameters, double *next) {
  const dh_index p = observed->n_vars, order = dh_n_factors(observed) + 1;
  const dh_model model = dh_prepare_model(observed, parameters);
  if (!model.valid) {
    return (dh_mapped){.failed = true};
  }
  const dh_expectation found = dh_expect_factors(observed, &model, true, false);
  const double *complete = complete_moments(observed, &found.factors, true);
  double *moments = dh_doubles(order * order), *barrier = dh_doubles(p);
  dh_copy(moments, complete, order * order);
  dh_add_unpacked(found.moments.total, order, moments);
  residual_sums sums = sum_residuals(observed, &model, &found, complete);
  dh_mapped result = {.slack = sums.rounding};
  result.height = deviance_of(observed, &model, &found, sums.squares, complete, moments);
  if (!isfinite(result.height)) {
    return (dh_mapped){.failed = true};
  }
  add_priors(observed, &model, &sums);
  double *coefficients = regress_variables(observed, &model, &found, complete, moments, &sums);
  double *typical = typical_noise(observed, sums.squares);
  double *noise = next + dh_noise_at(observed);
  result.height +=
      step_noise(observed, model.noise, sums.squares, own_shares(observed, &model, &found.factors),
                 typical, barrier, noise);
  result.height += dh_step_sets(observed, &model, &found, barrier, typical, coefficients, noise,
                                next + dh_pairs_at(observed));
  standardise_factors(observed, &model, moments, coefficients, next);
  for (dh_index j = 0; j < p; j++) {
    result.slack += prior_slack * (observed->loading_prior_weight[j] * (double)order +
                                   observed->noise_prior_count[j]);
  }
  result.failed = !isfinite(result.height + dh_dot(next, next, dh_n_parameters(observed)));
  return result;
}
