/* EM for the factor model on the observed cells. See "Missing cells" in the methods vignette.
 *
 * Row i is x = mean + loadings z + effects c + e, with z standard normal, c flat and e normal. The
 * noise e is independent outside the sets of paired variables. Here z and c together are the row's
 * `factors`, and with a constant 1 after them its `regressors`. */
#ifndef DH_EM_H
#define DH_EM_H

#include "estimate/fixed_point.h"
#include "estimate/regress.h"
#include "kernel/data.h"

/* Less than any variance that matters, and safe to divide by. */
#define DH_TINY 1e-200

/* With next to no noise, a variable that has fewer cells than coefficients has a singular system.
 * This share of the diagonal is added. The systems give changes, so EM's limit does not move. */
#define DH_RIDGE 1e-13

/* The data, unweighted and with its missing cells as zero. Per observation, result = X diag(factor)
 * thin; per variable, result = X' thin. */
typedef void dh_data_pass(const void *source, dh_axis axis, const double *factor,
                          const double *thin, dh_index columns, double *result);

/* With E = X - scores basis' at the seen cells, and the rows' weights: sums = E' scores, and each
 * variable's `squares` of E. */
typedef void dh_residual_pass(const void *source, const double *scores, const double *basis,
                              dh_index columns, double *sums, double *squares);

/* The variables whose noise is correlated, one connected set after another. */
typedef struct {
  dh_index n_sets, n_paired, n_pairs, largest;
  const int *set_start;      /* n_sets + 1 places, from zero */
  const int *variables;      /* n_paired: the variable at each place, from one */
  const int *first, *second; /* n_pairs: places from one, in the order of their sets */
  const double *cells;       /* n_paired x n_obs, with NaN where missing */
  dh_index *block_start;     /* n_sets + 1: where each set's square block starts among all */
  dh_index *pair_start;      /* n_sets + 1 */
  int *place;                /* n_vars: from zero, or -1 for a variable that has no partner */
} dh_sets;

/* What every step needs; new_observed() in R/fit-em.R makes it. */
typedef struct {
  const dh_context *context;
  dh_index n_obs, n_vars, n_active, rank, n_effects;
  dh_data_pass *pass;
  dh_residual_pass *residuals;
  const void *source;
  const double *weight;    /* n_obs */
  const double *row_noise; /* multiplies the noise of each incomplete row; or NULL */
  /* rank x incomplete rows, or NULL: added to the precision of their factors, in place of what the
   * loadings' prior would add. The loadings then keep their axes. */
  const double *added_precision;
  const double *effects; /* n_vars x n_effects */
  /* For each incomplete row, the packed projector on the effects that it says nothing of; or NULL
   * if there are none. */
  const double *unseen_effects;
  /* For each variable: the weight of its cells, their squares, and a moderated variance. */
  const double *seen, *squares, *variance;
  const double *floor, *noise_prior_count, *loading_prior_weight;
  /* In common units a mean is (mean + origin) / unit. NULL if the means have no prior. */
  const double *origin, *unit;
  const int *is_active;
  double lowest_strength, copy_share;
  bool center_estimated;
  dh_rows rows, columns;      /* those with a missing cell */
  dh_holes by_row, by_column; /* as positions among those */
  dh_sets sets;
} dh_observed;

static inline dh_index dh_n_factors(const dh_observed *observed) {
  return observed->rank + observed->n_effects;
}

/* The parameters lie in one vector: the loadings, the means, the noise variances, and the pairs'
 * covariances. These give where each part starts, and the length. */
static inline dh_index dh_means_at(const dh_observed *observed) {
  return observed->n_vars * observed->rank;
}
static inline dh_index dh_noise_at(const dh_observed *observed) {
  return dh_means_at(observed) + observed->n_vars;
}
static inline dh_index dh_pairs_at(const dh_observed *observed) {
  return dh_noise_at(observed) + observed->n_vars;
}
static inline dh_index dh_n_parameters(const dh_observed *observed) {
  return dh_pairs_at(observed) + observed->sets.n_pairs;
}

/* ---- em_model.c: the parameters, made ready for a step ---- */

typedef struct {
  const double *noise, *covariances;
  const double *roots;  /* n_vars: one over the noise's standard deviation */
  double *axes;         /* rank x rank: along which the loadings' prior is diagonal */
  double *coefficients; /* n_vars x regressors: the loadings on those axes, effects and means */
  /* The prior of a variable's coefficients, over its noise's standard deviation. */
  double *prior_precision, *prior_center; /* for each regressor */
  double *loading_variance;               /* incomplete variables x factors: what is left of it */
  double prior_height;                    /* the priors' part of the deviance */
  /* For each set: the noise's precision K, and K times the factors' coefficients. */
  double *set_precisions, *set_pulls; /* blocks; and factors x n_paired */
  double *set_log_determinants;
  bool valid; /* the noise is positive definite */
} dh_model;

dh_model dh_prepare_model(const dh_observed *observed, const double *parameters);

/* How far variable j's coefficient on regressor k is from the centre of its prior. */
static inline double dh_off_prior(const dh_observed *observed, const dh_model *model, dh_index j,
                                  dh_index k) {
  const double coefficient = model->coefficients[j + k * observed->n_vars];
  if (k < observed->rank) {
    return coefficient - model->prior_center[k] / model->roots[j];
  }
  return k == dh_n_factors(observed) && observed->origin != NULL
             ? coefficient + observed->origin[j] - model->prior_center[k] * observed->unit[j]
             : 0;
}

/* result = matrix (rows x columns) with each row multiplied by its factor. It may be `matrix`. */
void dh_scale_rows(const double *matrix, const double *factors, dh_index rows, dh_index columns,
                   double *result);

/* All eigenpairs of a small symmetric matrix, largest first. */
void dh_all_pairs(const double *matrix, dh_index order, double *values, double *vectors);

/* ---- em_expect.c: the E step ---- */

typedef struct {
  dh_posterior factors; /* with the `inverses` of the incomplete rows, if there are sets */
  dh_moments moments;   /* of the incomplete rows */
  const int *own;       /* n_obs: each row's position among the incomplete ones, or -1 */
} dh_expectation;

/* `means` is as in dh_moments. With `covariances`, the incomplete rows' are kept. */
dh_expectation dh_expect_factors(const dh_observed *observed, const dh_model *model, bool means,
                                 bool covariances);

/* covariance (factors x factors) = that of a row's factors given its cells, at unit row noise. */
void dh_row_covariance(const dh_observed *observed, const dh_expectation *found, dh_index row,
                       double *covariance);

/* ---- em_sets*.c: what the sets of paired variables add to both steps ---- */

/* Sets the model's `set_` fields, and whether it is valid. */
void dh_prepare_sets(const dh_observed *observed, dh_model *model);

/* Adds to each row's `evidence`, and sets the `products` that a complete row gains, the packed
 * `lost` products of each incomplete row, and what the rows add to the log determinants. */
void dh_set_evidence(const dh_observed *observed, const dh_model *model, const int *own,
                     double *evidence, double *products, double *lost, double *log_determinants);

/* Sets the paired variables' next `coefficients`, `noise` and `covariances`, and returns their part
 * of the deviance. `barrier` is added to each variance, and `typical` is its prior's centre. */
double dh_step_sets(const dh_observed *observed, const dh_model *model, const dh_expectation *found,
                    const double *barrier, const double *typical, double *coefficients,
                    double *noise, double *covariances);

/* The missing cells of paired variables, row by row, and what their seen partners change. */
typedef struct {
  int *row_start, *place; /* n_obs + 1; and for each cell */
  double *noise;          /* the conditional mean of its noise */
  double *variance;       /* and the variance of that, given the factors */
  double *shift;          /* factors x cells: added to its coefficients on the factors' errors */
  /* Blocks, summed over the rows: the cells' conditional covariances, and the noise's part. */
  double *covariances, *noise_covariances;
} dh_partnered;

dh_partnered dh_expect_partnered(const dh_observed *observed, const dh_model *model,
                                 const dh_expectation *found);

/* ---- em_step.c and em_run.c ---- */

/* One step, from `parameters` to `next`. It does not say whether they are `far`. */
dh_mapped dh_em_step(const dh_observed *observed, const double *parameters, double *next);

dh_fixed_point dh_run_em(const dh_observed *observed, dh_goal goal, double *parameters);

/* ---- em_missing.c: the missing cells, given the seen ones ----
 *
 * C is the weighted sum over rows of the conditional covariance of their missing cells, without the
 * noise of unpaired variables, which is only a diagonal. */
typedef struct {
  const dh_observed *observed;
  dh_model model;
  dh_expectation found;
  dh_partnered partnered;
  dh_index width;       /* of a row of `loadings` */
  const double *table;  /* the incomplete variables' coefficients on the factors, row by row */
  const int *column_of; /* n_vars: each variable's position among the incomplete ones */
} dh_missing;

dh_missing dh_expect_missing(const dh_observed *observed, const double *parameters);

/* The conditional `means` of the missing cells that are `wanted`, listed as `by_column` is; and
 * unless NULL their `variances`. */
void dh_missing_cells(const dh_missing *missing, dh_holes wanted, double *means, double *variances);

/* diagonal (n_vars) = that of C. */
void dh_missing_diagonal(const dh_missing *missing, double *diagonal);

/* matrix = C, within the incomplete variables. */
void dh_missing_matrix(const dh_missing *missing, double *matrix);

/* result = C thin, both n_vars x columns. */
void dh_missing_product(const dh_missing *missing, const double *thin, dh_index columns,
                        double *result);

#endif
