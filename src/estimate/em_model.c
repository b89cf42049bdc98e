/* The parameters on the axes of their prior, and that prior, which is learnt from all variables. */
#include "estimate/em.h"

#include "eigen/basis.h"
#include "eigen/symmetric.h"
#include "kernel/multiply.h"

/* Newton's method for a prior's variance has ended once a step is under this share of it. */
enum { MOST_NEWTON_STEPS = 50 };
static const double newton_tolerance = 1e-6;

void dh_scale_rows(const double *matrix, const double *factors, dh_index rows, dh_index columns,
                   double *result) {
  for (dh_index at = 0; at < rows * columns; at += rows) {
    DH_SIMD for (dh_index i = 0; i < rows; i++) { result[at + i] = matrix[at + i] * factors[i]; }
  }
}

void dh_all_pairs(const double *matrix, dh_index order, double *values, double *vectors) {
  const dh_symmetric workspace = dh_symmetric_workspace(order);
  dh_leading_pairs(&workspace, matrix, order, order, DH_BY_VALUE, order, values, vectors);
}

/* The loadings' mean is shrunk to zero as if by rank + 2 more variables, so that their scatter
 * about it is never singular. */
static double pooled_count(const dh_observed *observed) {
  return (double)(observed->n_active + observed->rank + 2);
}

/* Sets the principal axes of the whitened loadings about their mean, and the loadings on those. */
static void turn_to_axes(const dh_observed *observed, const double *loadings, dh_model *model) {
  const dh_index p = observed->n_vars, rank = observed->rank;
  const dh_scratch *held = dh_latest_scratch();
  double *scatter = dh_doubles(rank * rank), *sums = dh_doubles(rank);
  const dh_data whitened = dh_matrix_view(loadings, p, rank, model->roots);
  dh_quiet_gram(observed->context, &whitened, scatter);
  dh_cross(observed->context, loadings, model->roots, rank, p, 1, sums);
  for (dh_index k = 0; k < rank; k++) {
    dh_add_scaled(scatter + k * rank, -sums[k] / pooled_count(observed), sums, rank);
  }
  dh_all_pairs(scatter, rank, sums, model->axes);
  dh_multiply(observed->context, loadings, model->axes, p, rank, rank, model->coefficients);
  dh_release_scratch(held);
}

/* Sets the `center` of a column of whitened loadings, and returns their squares about it. */
static double scatter_of(const dh_observed *observed, const double *column, const double *roots,
                         double *center) {
  double sum = 0, squares = 0;
  for (dh_index j = 0; j < observed->n_vars; j++) {
    const double whitened = column[j] * roots[j];
    sum += whitened;
    squares += whitened * whitened;
  }
  *center = sum / pooled_count(observed);
  return squares - sum * *center;
}

/* While a far stronger component is still being fitted, a weak one shrinks to nothing, and could
 * not grow back. So each is held at the lowest strength. Returns its scatter. */
static double hold_up(const dh_observed *observed, const dh_model *model, dh_index k) {
  const dh_index p = observed->n_vars;
  double *column = model->coefficients + k * p, *center = model->prior_center + k;
  double scatter = scatter_of(observed, column, model->roots, center);
  if (scatter >= observed->lowest_strength) {
    return scatter;
  }
  uint64_t seed = (uint64_t)k + 1;
  if (scatter < DH_TINY) {
    for (dh_index j = 0; j < p; j++) {
      column[j] = observed->is_active[j] ? dh_scattered(&seed) / model->roots[j] : 0;
    }
    scatter = scatter_of(observed, column, model->roots, center);
  }
  const double factor = sqrt(observed->lowest_strength / scatter);
  DH_SIMD for (dh_index j = 0; j < p; j++) { column[j] *= factor; }
  *center *= factor;
  return observed->lowest_strength;
}

/* The same for the means, whose centre is one number in the data's own units. */
static double scatter_of_means(const dh_observed *observed, const dh_model *model) {
  const dh_index p = observed->n_vars, last = dh_n_factors(observed);
  const double *means = model->coefficients + last * p;
  double largest = 0, sum = 0, count = 0, squares = 0;
  for (dh_index j = 0; j < p; j++) {
    largest = fmax(largest, observed->is_active[j] * observed->unit[j] * model->roots[j]);
  }
  for (dh_index j = 0; j < p; j++) {
    const double unit = observed->is_active[j] * observed->unit[j] * model->roots[j] / largest;
    sum += unit * (means[j] + observed->origin[j]) * model->roots[j];
    count += unit * unit;
  }
  model->prior_center[last] = sum / count / largest;
  for (dh_index j = 0; j < p; j++) {
    const double off = dh_off_prior(observed, model, j, last) * model->roots[j];
    squares += observed->is_active[j] ? off * off : 0;
  }
  return squares;
}

double dh_off_prior(const dh_observed *observed, const dh_model *model, dh_index j, dh_index k) {
  const double coefficient = model->coefficients[j + k * observed->n_vars];
  if (k < observed->rank) {
    return coefficient - model->prior_center[k] / model->roots[j];
  }
  return k == dh_n_factors(observed) && observed->origin != NULL
             ? coefficient + observed->origin[j] - model->prior_center[k] * observed->unit[j]
             : 0;
}

/* A variable with prior weight w and n cells has posterior variance w / (n + w / v) under a prior
 * of variance v. This solves n_active v = scatter + the sum of those, from above. */
static double learn_variance(const dh_observed *observed, double scatter) {
  const double count = (double)observed->n_active;
  double variance = INFINITY;
  for (int step = 0; step < MOST_NEWTON_STEPS; step++) {
    double sum = scatter, slope = 0;
    for (dh_index i = 0; i < observed->columns.count; i++) {
      const dh_index j = observed->columns.at[i] - 1;
      const double weight = observed->loading_prior_weight[j];
      const double left =
          weight > 0 ? weight / (fmax(observed->seen[j], 1) + weight / variance) : 0;
      sum += left * (1 - left / variance);
      slope += (left / variance) * (left / variance);
    }
    const double last = variance;
    variance = fmax(sum / (count - slope), DH_TINY);
    if (!(last - variance > newton_tolerance * variance)) {
      break;
    }
  }
  return variance;
}

static void learn_prior(const dh_observed *observed, dh_model *model, dh_index k, double scatter) {
  const dh_index count = observed->columns.count;
  const double variance = learn_variance(observed, scatter);
  model->prior_precision[k] = 1 / variance;
  for (dh_index i = 0; i < count; i++) {
    const dh_index j = observed->columns.at[i] - 1;
    const double weight = observed->loading_prior_weight[j], seen = observed->seen[j];
    if (weight > 0) {
      const double off = dh_off_prior(observed, model, j, k) * model->roots[j];
      model->prior_height += weight * (off * off / variance + log1p(seen * variance / weight));
      if (k < observed->rank) {
        model->loading_variance[i + k * count] = weight / (seen + weight / variance);
      }
    }
  }
}

dh_model dh_prepare_model(const dh_observed *observed, const double *parameters) {
  const dh_index p = observed->n_vars, rank = observed->rank, factors = dh_n_factors(observed);
  double *roots = dh_doubles(p);
  dh_model model = {.noise = parameters + dh_noise_at(observed),
                    .covariances = parameters + dh_pairs_at(observed),
                    .roots = roots,
                    .axes = dh_doubles(rank * rank),
                    .coefficients = dh_doubles(p * (factors + 1)),
                    .prior_precision = dh_zeros(factors + 1),
                    .prior_center = dh_zeros(factors + 1),
                    .loading_variance = dh_zeros(observed->columns.count * factors)};
  for (dh_index j = 0; j < p; j++) {
    roots[j] = 1 / sqrt(model.noise[j]);
  }
  if (!isfinite(dh_dot(parameters, parameters, dh_n_parameters(observed)) +
                dh_dot(roots, roots, p))) {
    return model;
  }
  turn_to_axes(observed, parameters, &model);
  dh_copy(model.coefficients + p * rank, observed->effects, p * observed->n_effects);
  dh_copy(model.coefficients + p * factors, parameters + dh_means_at(observed), p);
  for (dh_index k = 0; k < rank; k++) {
    learn_prior(observed, &model, k, hold_up(observed, &model, k));
  }
  if (observed->origin != NULL) {
    const double scatter = scatter_of_means(observed, &model);
    learn_prior(observed, &model, factors, fmax(scatter, observed->lowest_strength));
  }
  dh_prepare_sets(observed, &model);
  return model;
}
