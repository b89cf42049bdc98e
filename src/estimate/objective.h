/* What the descent needs of a function of the diagonal, or of the noise. Both functions here
 * have a gradient step of length one as their plain update, and curvature near
 * (1 - leverage)^2, except in the entries that `precondition` takes. */
#ifndef DH_OBJECTIVE_H
#define DH_OBJECTIVE_H

#include "estimate/deflate.h"

typedef struct {
  dh_index rank;
  /* One entry for each distrusted cell. */
  double *position, *gradient;
  double *leverage;        /* as from dh_take_pairs() */
  double *matrix_diagonal; /* those cells of A(d) */
  double *values;          /* the signal's eigenvalues */
  double height;           /* the objective, where that can be formed without cancellation */
  double change;           /* the largest move that the plain update would make */
  double scale;            /* what that is measured against */
  double rounding, value_error;
  /* NULL unless the objective has a `precondition`: */
  double *step_scale; /* makes each entry of the gradient a relative change */
  double *metric;     /* whatever that function needs */
} dh_iterate;

dh_iterate dh_new_iterate(dh_index size, dh_index max_rank);

typedef struct dh_objective {
  dh_solver *solver;
  const dh_settings *settings;
  const double *bound; /* above each entry of the position; or NULL */
  double longest_step; /* of an entry that has a bound */
  /* Completes `point` from its position and rank. `moved` is false if the solver is there
   * already. With `exact` the pairs reach settings->accuracy; otherwise they are only as
   * accurate as the size of the step calls for. */
  void (*evaluate)(const struct dh_objective *objective, dh_iterate *point, bool moved, bool exact);
  /* How much higher the objective is at `to`; NaN if errors could hide that. */
  double (*rise)(const dh_iterate *from, const dh_iterate *to, dh_index size);
  void *state;
  /* Multiplies some entries of `direction` by about the inverse Hessian at `point`; or NULL. Those
   * have no bound and no leverage, and a step in them may end at an infinite height. */
  void (*precondition)(const struct dh_objective *objective, const dh_iterate *point,
                       double *direction);
} dh_objective;

/* Entry i of the position after a step. */
static inline double dh_stepped(const dh_objective *objective, const dh_iterate *point, dh_index i,
                                double step) {
  const bool bounded = objective->bound != NULL && isfinite(objective->bound[i]);
  const double longest = bounded ? objective->longest_step : INFINITY;
  const double moved = point->position[i] + (step > longest    ? longest
                                             : step < -longest ? -longest
                                                               : step);
  return bounded && moved > objective->bound[i] ? objective->bound[i] : moved;
}

/* Sets the fields that follow from the gradient; returns the length of the plain step. */
double dh_measure_step(const dh_objective *objective, dh_iterate *point);

/* Half the squared distance from A(d) to the best matrix of the block's rank, as a function
 * of d. The paper's update is its gradient step. */
dh_objective dh_off_diagonal_objective(dh_solver *solver, const dh_settings *settings);

#endif
