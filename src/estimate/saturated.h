/* The unrestricted normal fit to incomplete rows, by accelerated EM. See "The model" in the methods
 * vignette. */
#ifndef DH_SATURATED_H
#define DH_SATURATED_H

#include "estimate/fixed_point.h"
#include "estimate/systems.h"

typedef struct {
  const dh_context *context;
  dh_index n_obs, n_vars, n_patterns, n_effects;
  const double *cells;      /* n_vars x n_obs, pattern after pattern; NaN where missing */
  const double *weight;     /* n_obs */
  const int *pattern_start; /* n_patterns + 1 rows, from zero */
  dh_holes missing; /* each pattern's variables; the longest come last. Seen ones may be listed
                     * only if there is no effect. */
  /* n_vars x n_effects, orthonormal. Each row has an unknown multiple of each, so only the
   * covariance orthogonal to them is fitted. Along them it is 1. */
  const double *effects;
  bool center_estimated;
} dh_incomplete_rows;

/* `parameters` are the covariance and then the mean. The height is the deviance less a constant,
 * and the distance is in standard errors, as a root mean square over the parameters. */
dh_fixed_point dh_fit_saturated(const dh_incomplete_rows *rows, dh_goal goal, double *parameters);

#endif
