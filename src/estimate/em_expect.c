/* The E step, and the fill that it gives. */
#include "estimate/em.h"

#include "kernel/multiply.h"

const double *dh_precision_roots(const dh_observed *observed, const dh_factor_model *model) {
  double *roots = dh_doubles(observed->n_vars);
  for (dh_index i = 0; i < observed->n_vars; i++) {
    roots[i] = 1 / sqrt(model->noise[i]);
  }
  return roots;
}

dh_whitened dh_whiten_loadings(const dh_observed *observed, const dh_factor_model *model,
                               const double *precision_root, const double *turn) {
  const dh_index p = observed->n_vars, rank = observed->rank;
  const dh_whitened whitened = {precision_root, dh_doubles(p * rank), dh_doubles(rank)};
  const dh_data view = dh_matrix_view(model->loadings, p, rank, precision_root);
  dh_data_product(observed->context, &view, DH_PER_OBSERVATION, turn, rank, NULL, whitened.loadings,
                  NULL);
  for (dh_index k = 0; k < rank; k++) {
    whitened.strengths[k] = dh_dot(whitened.loadings + k * p, whitened.loadings + k * p, p);
  }
  return whitened;
}

/* Sets each incomplete variable's `posterior` variance about its loading, and returns their sum. */
static double posterior_variances(const dh_observed *observed, double prior, double *posterior) {
  double sum = 0;
  for (dh_index i = 0; i < observed->columns.count; i++) {
    const dh_index j = observed->columns.at[i] - 1;
    const double weight = observed->loading_prior_weight[j];
    posterior[i] = weight / (observed->seen[j] + weight / prior);
    sum += posterior[i];
  }
  return sum;
}

/* A factor's whitened loadings have a normal prior. Returns its variance, which is learnt. */
static double learn_prior(const dh_observed *observed, double strength, double *posterior) {
  const double count = (double)observed->n_active, squares = strength / count + DH_TINY;
  const double variance = squares + posterior_variances(observed, squares, posterior) / count;
  posterior_variances(observed, variance, posterior);
  return variance;
}

static double deviance_of(const dh_observed *observed, const dh_factor_model *model,
                          const dh_posterior *factors) {
  /* In extended precision where there is such, as steps are compared by these long sums. */
  long double deviance = 0;
  for (dh_index j = 0; j < observed->n_vars; j++) {
    const double mean = model->mean[j], seen = observed->seen[j];
    const double squares = observed->squares[j] + mean * (mean * seen - 2 * observed->sums[j]);
    deviance +=
        observed->is_active[j] ? seen * log(model->noise[j]) + squares / model->noise[j] : 0;
  }
  for (dh_index i = 0; i < observed->n_obs; i++) {
    deviance += observed->weight[i] * (factors->log_determinants[i] - factors->explained[i]);
  }
  return (double)deviance;
}

static dh_expectation new_expectation(const dh_observed *observed, bool means) {
  const dh_index n = observed->n_obs, rank = observed->rank, width = dh_packed_width(rank);
  double *weight = dh_doubles(observed->rows.count);
  dh_take_rows(observed->weight, n, 1, observed->rows, weight);
  return (dh_expectation){.prior_variance = dh_doubles(rank),
                          .factors = {.solutions = dh_doubles(n * rank),
                                      .explained = dh_doubles(n),
                                      .log_determinants = dh_doubles(n),
                                      .common = dh_doubles(rank * rank)},
                          .moments = {observed->by_column, weight, means, dh_doubles(width),
                                      dh_doubles(width * observed->columns.count)}};
}

dh_expectation dh_expect_factors(const dh_observed *observed, const dh_factor_model *model,
                                 const dh_whitened *whitened, bool means) {
  const dh_index p = observed->n_vars, rank = observed->rank, holed = observed->columns.count;
  dh_expectation found = new_expectation(observed, means);
  const dh_scratch *held = dh_latest_scratch();
  double *evidence = dh_doubles(observed->n_obs * rank), *offset = dh_doubles(p);
  double *prior = dh_doubles(rank), *loading_variance = dh_doubles(holed * rank);
  for (dh_index k = 0; k < rank; k++) {
    prior[k] = 1;
    found.prior_variance[k] =
        learn_prior(observed, whitened->strengths[k], loading_variance + k * holed);
  }
  for (dh_index j = 0; j < p; j++) {
    offset[j] = model->mean[j] * whitened->precision_root[j];
  }
  observed->pass(observed->source, DH_PER_OBSERVATION, whitened->precision_root, whitened->loadings,
                 rank, evidence);
  const dh_regression regression = {.n_obs = observed->n_obs,
                                    .n_vars = p,
                                    .rank = rank,
                                    .evidence = evidence,
                                    .basis = whitened->loadings,
                                    .offset = offset,
                                    .prior = prior,
                                    .own = observed->rows,
                                    .holed = observed->columns,
                                    .holes = observed->by_row,
                                    .loading_variance = loading_variance,
                                    .moments = &found.moments};
  dh_regress_observations(observed->context, &regression, &found.factors);
  found.deviance = deviance_of(observed, model, &found.factors);
  dh_release_scratch(held);
  return found;
}

/* The rows that miss a variable have the moments of all rows less those that saw it. They hold the
 * factors' posterior covariances, and in the corner the rows' weights. */
static double missed_variance(const dh_moments *moments, dh_index column, const double *loadings,
                              dh_index rank, double noise) {
  const double *total = moments->total, *seen = moments->sums + column * dh_packed_width(rank);
  const dh_index corner = dh_packed_at(rank, rank);
  double variance = (total[corner] - seen[corner]) * noise;
  for (dh_index k = 0, at = 0; k < rank; k++) {
    double row = 0;
    for (dh_index l = 0; l <= k; l++, at++) {
      row += (total[at] - seen[at]) * loadings[l] * (l < k ? 2 : 1);
    }
    variance += row * loadings[k];
  }
  return variance < 0 ? 0 : variance;
}

/* The rows of a matrix, each in one piece. */
static const double *rows_in_turn(const double *matrix, dh_index size, dh_index columns,
                                  dh_rows rows) {
  double *result = dh_doubles(rows.count * columns);
  for (dh_index i = 0; i < rows.count; i++) {
    dh_take_rows(matrix, size, columns, (dh_rows){rows.at + i, 1}, result + i * columns);
  }
  return result;
}

void dh_fill_cells(const dh_observed *observed, const dh_factor_model *model, double *cells,
                   double *variances) {
  const dh_index p = observed->n_vars, rank = observed->rank;
  double *identity = dh_zeros(rank * rank);
  for (dh_index k = 0; k < rank; k++) {
    identity[k + k * rank] = 1;
  }
  const dh_whitened whitened =
      dh_whiten_loadings(observed, model, dh_precision_roots(observed, model), identity);
  const dh_expectation found = dh_expect_factors(observed, model, &whitened, false);
  const double *loadings = rows_in_turn(model->loadings, p, rank, observed->columns);
  const dh_holes holes = observed->by_column;
  dh_product_cells(observed->context, holes, observed->columns.count,
                   rows_in_turn(found.factors.solutions, observed->n_obs, rank, observed->rows),
                   loadings, rank, cells);
  dh_zero(variances, p);
  for (dh_index i = 0; i < observed->columns.count; i++) {
    const dh_index j = observed->columns.at[i] - 1;
    for (dh_index at = holes.line_start[i]; at < holes.line_start[i + 1]; at++) {
      cells[at] += model->mean[j];
    }
    variances[j] = missed_variance(&found.moments, i, loadings + i * rank, rank, model->noise[j]);
  }
}
