/* Sets of variables whose noise is correlated. With K the precision of a set's noise and m the
 * cells that a row lacks, the noise there has covariance G = K[m, m]^-1 given the rest, and mean
 * -G K[m, seen] e[seen]. So a row needs a system only as large as what it lacks. */
#ifndef DH_EM_SETS_H
#define DH_EM_SETS_H

#include "estimate/em.h"

typedef struct {
  dh_index size, first;
  const int *variables;
  const double *precision, *pulls; /* size x size, and factors x size */
} dh_set_view;

dh_set_view dh_view_set(const dh_observed *observed, const dh_model *model, dh_index set);

static inline double dh_set_coefficient(const dh_observed *observed, const dh_model *model,
                                        const dh_set_view *set, dh_index i, dh_index k) {
  return model->coefficients[set->variables[i] - 1 + k * observed->n_vars];
}

/* block = the covariance of one set's noise. */
void dh_fill_block(const dh_observed *observed, const dh_model *model, dh_index index,
                   double *block);

void dh_poll_if_large(const dh_context *context, dh_index size);

/* Inverts a positive definite matrix in place, by sweeping. Returns its log determinant, or NaN.
 * Inside a parallel loop, `context` must be NULL. */
double dh_sweep_inverse(const dh_context *context, double *matrix, dh_index order);

/* One row's cells of one set. */
typedef struct {
  dh_index count; /* of those missing */
  int *missing;
  double *residual; /* size: with the missing cells' conditional means */
  double *inverse;  /* count x count: G */
  double *slopes;   /* factors x count: of the missing cells on the factors' errors, G (K L)[m] */
  double log_determinant;
  /* Room for the row's regressors, their covariance, and other work. */
  double *regressors, *covariance, *pull, *evidence;
} dh_set_row;

dh_set_row dh_new_set_row(const dh_observed *observed);

typedef struct {
  const dh_observed *observed;
  const dh_model *model;
  const dh_expectation *found;
  dh_index parts;
  dh_range round;   /* of rows */
  dh_set_row *rows; /* one for each part */
  const void *request;
} dh_sets_job;

/* Runs `task` for each part, on one round of rows after another. */
void dh_run_sets(dh_sets_job job, dh_task *task);

/* The residuals are those of `row->regressors`. */
void dh_read_set_row(const dh_sets_job *job, const dh_set_view *set, dh_index obs, dh_set_row *row);

void dh_read_factors(const dh_sets_job *job, dh_index obs, dh_set_row *row);

/* Adds the weighted conditional covariance of the row's missing cells to a block, and unless it is
 * NULL, their covariance with the factors to `with_factors` (regressors x size). */
void dh_add_missing_covariance(const dh_set_row *row, dh_index size, dh_index factors,
                               double weight, double *block, double *with_factors);

#endif
