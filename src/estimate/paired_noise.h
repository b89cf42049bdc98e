/* The part of the likelihood that concerns paired variables. With Psi their noise's covariance, the
 * position holds its free cells, each over the root of its two variables' starting noise. The
 * deviance gains the trace of diag(barrier) Psi^-1, which keeps Psi from becoming singular. */
#ifndef DH_PAIRED_NOISE_H
#define DH_PAIRED_NOISE_H

#include "estimate/objective.h"

typedef struct {
  const dh_context *context;
  const dh_operator *op;
  dh_envelope envelope;
  const double *blocks;  /* of the Gram matrix, set by set, with the variables in their own order */
  dh_index *within;      /* each place's row in its block */
  const double *barrier; /* for each variable, as is */
  double *deviation;     /* of the starting noise */
  double *correlation, *root;
  double *trial_correlation, *trial_root;
  /* With R the correlations and S the whitened Gram matrix plus the barrier, at each cell: */
  double *precision;      /* R^-1 */
  double *excess;         /* R^-1 S R^-1 - R^-1 */
  double trace;           /* of R^-1 S - I */
  double penalty;         /* the barrier's part of that */
  dh_index *metric_start; /* of each set's block in an iterate's `metric`, and then its length */
  dh_index n_steps;       /* that dh_paired_scoring() has proposed */
} dh_paired_noise;

/* Sets the paired entries of `position` from the starting `noise` and `correlation`. */
dh_paired_noise dh_new_paired_noise(const dh_solver *solver, const dh_envelope *envelope,
                                    const double *blocks, const double *barrier,
                                    const double *noise, const double *correlation,
                                    dh_index max_steps, double *position);

/* Factors the correlations at `position` into the trial fields; false if there are none such. */
bool dh_try_position(dh_paired_noise *paired, const double *position);
void dh_accept_position(dh_paired_noise *paired);

/* Sets the fields that do not depend on the loadings, once the operator's weights have moved. */
void dh_measure_noise(dh_paired_noise *paired);

/* The whitened matrix, less the loadings, is A - left right' - right left'. Both have `count`
 * columns, and are overwritten. Sets the paired entries of the gradient and of `step_scale`. */
void dh_paired_gradient(const dh_paired_noise *paired, double *left, double *right, dh_index count,
                        dh_iterate *point);

/* The model's precision is the noise's less `taken` times its transpose, in whitened units. Those
 * `count` columns are overwritten. */
void dh_paired_metric(const dh_paired_noise *paired, double *taken, dh_index count,
                      dh_iterate *point);

/* Multiplies the paired entries of `direction` by about the inverse Hessian at `point`. */
void dh_paired_scoring(dh_paired_noise *paired, const dh_iterate *point, double *direction);

#endif
