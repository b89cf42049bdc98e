/* The E step: each row's factors, given the cells that it has. */
#include "estimate/em.h"

#include "kernel/multiply.h"

/* A prior precision this far under the information is flat, yet leaves no system singular. */
static const double flat_prior = 1e-12;

static dh_expectation new_expectation(const dh_observed *observed, bool means, bool covariances) {
  const dh_index n = observed->n_obs, order = dh_n_factors(observed), count = observed->rows.count;
  const dh_index width = dh_packed_width(order);
  double *weight = dh_doubles(count);
  int *own = dh_allocate(n, sizeof(int));
  dh_take_rows(observed->weight, n, 1, observed->rows, weight);
  for (dh_index i = 0; i < n; i++) {
    own[i] = -1;
  }
  for (dh_index i = 0; i < count; i++) {
    own[observed->rows.at[i] - 1] = (int)i;
  }
  return (dh_expectation){
      .factors = {.solutions = dh_doubles(n * (order + 1)), /* with room for the constant */
                  .explained = dh_doubles(n),
                  .log_determinants = dh_doubles(n),
                  .common = dh_doubles(order * order),
                  .inverses = covariances ? dh_doubles(width * count) : NULL},
      .moments = {observed->by_column, weight, means, dh_doubles(width),
                  dh_doubles(width * observed->columns.count)},
      .own = own};
}

static const double *factor_priors(const dh_observed *observed, const dh_model *model) {
  const dh_index p = observed->n_vars, order = dh_n_factors(observed);
  double *prior = dh_doubles(order);
  for (dh_index k = 0; k < order; k++) {
    prior[k] = k < observed->rank;
    for (dh_index j = 0; j < p && k >= observed->rank; j++) {
      const double whitened = model->coefficients[j + k * p] * model->roots[j];
      prior[k] += flat_prior * whitened * whitened;
    }
  }
  return prior;
}

/* Gives the effects that a row has not seen a prior of about the others' precision. That changes
 * nothing but the row's log determinant, from which it is taken again. */
static void hold_unseen_effects(const dh_observed *observed, const double *prior, double *own,
                                double *log_determinants) {
  const dh_index rank = observed->rank, order = dh_n_factors(observed);
  const double *projector = observed->unseen_effects;
  double scale = 0;
  for (dh_index k = rank; k < order; k++) {
    scale += prior[k] / flat_prior;
  }
  for (dh_index i = 0; i < observed->rows.count; i++, own += dh_packed_width(order - 1)) {
    double count = 0;
    for (dh_index k = rank; k < order; k++) {
      for (dh_index l = rank; l <= k; l++) {
        own[dh_packed_at(k, l)] += scale * *projector++;
      }
      count += projector[-1];
    }
    log_determinants[observed->rows.at[i] - 1] -= round(count) * log(scale);
  }
}

dh_expectation dh_expect_factors(const dh_observed *observed, const dh_model *model, bool means,
                                 bool covariances) {
  const dh_index n = observed->n_obs, p = observed->n_vars, order = dh_n_factors(observed);
  const bool has_sets = observed->sets.n_sets > 0;
  dh_expectation found = new_expectation(observed, means, covariances || has_sets);
  const dh_scratch *held = dh_latest_scratch();
  double *roots = dh_doubles(p), *whitened = dh_doubles(p * (order + 1));
  double *evidence = dh_doubles(n * order), *of_sets = dh_zeros(n);
  for (dh_index j = 0; j < p; j++) {
    roots[j] = observed->sets.place[j] < 0 ? model->roots[j] : 0;
  }
  dh_scale_rows(model->coefficients, roots, p, order + 1, whitened);
  observed->pass(observed->source, DH_PER_OBSERVATION, roots, whitened, order, evidence);
  dh_regression regression = {.n_obs = n,
                              .n_vars = p,
                              .rank = order,
                              .evidence = evidence,
                              .basis = whitened,
                              .offset = whitened + p * order,
                              .prior = factor_priors(observed, model),
                              .own = observed->rows,
                              .holed = observed->columns,
                              .holes = observed->by_row,
                              .prior_scale = observed->row_noise,
                              .loading_variance = model->loading_variance,
                              .moments = &found.moments};
  const dh_index width = dh_packed_width(order - 1), count = observed->rows.count;
  const bool has_own =
      has_sets || observed->added_precision != NULL || observed->unseen_effects != NULL;
  double *own = has_own ? dh_zeros(count * width) : NULL;
  regression.own_products = own;
  if (has_sets) {
    double *products = dh_doubles(order * order);
    dh_set_evidence(observed, model, found.own, evidence, products, own, of_sets);
    regression.extra_products = products;
  }
  for (dh_index at = 0; at < count * observed->rank && observed->added_precision != NULL; at++) {
    const dh_index k = at % observed->rank;
    own[at / observed->rank * width + dh_packed_at(k, k)] += observed->added_precision[at];
  }
  if (observed->unseen_effects != NULL) {
    hold_unseen_effects(observed, regression.prior, own, of_sets);
  }
  dh_regress_observations(observed->context, &regression, &found.factors);
  for (dh_index i = 0; i < n; i++) {
    found.factors.log_determinants[i] += of_sets[i];
    found.factors.solutions[i + n * order] = 1;
  }
  dh_release_scratch(held);
  return found;
}

void dh_row_covariance(const dh_observed *observed, const dh_expectation *found, dh_index row,
                       double *covariance) {
  const dh_index order = dh_n_factors(observed);
  if (found->own[row] < 0) {
    dh_copy(covariance, found->factors.common, order * order);
    return;
  }
  const double *packed = found->factors.inverses + found->own[row] * dh_packed_width(order);
  for (dh_index k = 0; k < order; k++) {
    for (dh_index l = 0; l <= k; l++) {
      covariance[l + k * order] = covariance[k + l * order] = *packed++;
    }
  }
}
