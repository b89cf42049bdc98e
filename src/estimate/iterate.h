/* One point of the imputation. Its objective is half the squared distance from
 * A(d) to the best matrix L of the block's rank; the paper's update is a
 * gradient step of length one. */
#ifndef DH_ITERATE_H
#define DH_ITERATE_H

#include "estimate/deflate.h"

typedef struct {
  dh_index rank;
  /* One entry for each variable. */
  double *diagonal;        /* d */
  double *matrix_diagonal; /* diag(A(d)) */
  double *gradient;        /* diag(A(d) - L) */
  double *leverage;        /* squared row lengths of L's basis */
  double *values;          /* L's eigenvalues */
  double change;           /* the largest move that the paper's update would make */
  double next_value, rounding, value_error;
} dh_iterate;

dh_iterate dh_new_iterate(dh_index size, dh_index max_rank);

/* Completes `point` from its diagonal and rank. `moved` is false if the solver
 * already holds that diagonal. With `exact` the pairs reach settings->accuracy;
 * otherwise they are only as accurate as the size of the step calls for. */
void dh_evaluate(dh_solver *solver, const dh_settings *settings, dh_iterate *point, bool moved,
                 bool exact);

/* Entry i of the diagonal after a step, kept under the observed one if safeguarded. */
static inline double dh_stepped(const dh_solver *solver, const dh_settings *settings,
                                const dh_iterate *point, dh_index i, double step) {
  const double moved = point->diagonal[i] + step, bound = solver->op->observed[i];
  return settings->safeguards && moved > bound ? bound : moved;
}

/* Whether the objective is no higher at `to` than at `from`. */
bool dh_descends(const dh_iterate *from, const dh_iterate *to, dh_index size);

#endif
