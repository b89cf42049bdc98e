/* EM for a factor model on the observed cells. See "Missing cells" in the methods vignette. */
#ifndef DH_EM_H
#define DH_EM_H

#include "estimate/regress.h"
#include "kernel/data.h"

/* Less than any variance that matters, and safe to divide by. */
#define DH_TINY 1e-200

/* The data, unweighted and with its missing cells as zero. Per observation, result = X diag(factor)
 * thin; per variable, result = X' thin. */
typedef void dh_data_pass(const void *source, dh_axis axis, const double *factor,
                          const double *thin, dh_index columns, double *result);

/* What every step needs; new_observed() in R/fit-incomplete.R makes it. */
typedef struct {
  const dh_context *context;
  dh_index n_obs, n_vars, n_active, rank;
  dh_data_pass *pass;
  const void *source;
  const double *weight; /* n_obs */
  /* For each variable. */
  const double *seen, *sums, *squares, *floor, *noise_prior_count, *loading_prior_weight;
  const int *is_active;
  double lowest_strength;
  bool center_estimated;
  dh_rows rows, columns;      /* those with a missing cell */
  dh_holes by_row, by_column; /* as positions among those */
} dh_observed;

typedef struct {
  const double *mean, *loadings, *noise; /* n_vars, n_vars x rank and n_vars */
} dh_factor_model;

/* What the E step finds. All of it is scratch. */
typedef struct {
  double *prior_variance; /* rank: of the whitened loadings */
  dh_posterior factors;
  dh_moments moments; /* of the incomplete rows */
  double deviance;
} dh_expectation;

/* The loadings over the noise's standard deviation, on any axes. */
typedef struct {
  const double *precision_root; /* n_vars */
  double *loadings;             /* n_vars x rank */
  double *strengths;            /* rank: their sums of squares */
} dh_whitened;

/* One over each standard deviation of the noise. */
const double *dh_precision_roots(const dh_observed *observed, const dh_factor_model *model);

/* On the axes `turn` (rank x rank). */
dh_whitened dh_whiten_loadings(const dh_observed *observed, const dh_factor_model *model,
                               const double *precision_root, const double *turn);

/* `means` is as in dh_moments. */
dh_expectation dh_expect_factors(const dh_observed *observed, const dh_factor_model *model,
                                 const dh_whitened *whitened, bool means);

/* Sets the conditional mean of each missing cell, by column, and each variable's sum of their
 * weighted conditional variances. */
void dh_fill_cells(const dh_observed *observed, const dh_factor_model *model, double *cells,
                   double *variances);

typedef struct {
  double *mean, *loadings, *noise; /* of the next model */
  double deviance;                 /* of the last */
} dh_stepped_model;

/* Returns false if the deviance is not under `highest`, or if the cells are fitted so exactly that
 * rounding leaves a system singular. */
bool dh_em_step(const dh_observed *observed, const dh_factor_model *model, double highest,
                dh_stepped_model *next);

#endif
