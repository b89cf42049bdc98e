/* Leading eigenpairs of an operator whose distrusted cells keep changing. Here they are all called
 * its `diagonal`, which is the d of operator.h. */
#ifndef DH_SOLVER_H
#define DH_SOLVER_H

#include "eigen/operator.h"
#include "eigen/symmetric.h"

#include <float.h>

/* How vectors are stored. With `rows`, each has that many, one for every variable of the data,
 * constant or not. They are plain columns, or else `in_panels` as panels.h has them. */
typedef struct {
  dh_index rows;
  bool in_panels;
} dh_vector_layout;

typedef struct dh_solver {
  const dh_context *context;
  const dh_operator *op;
  const char *name; /* of the solver now at work, which tells if another has taken over */
  dh_order order;
  /* The current pairs, leading first: `count` values, and vectors for the functions below. */
  dh_index count;
  double *values, *vectors;
  dh_vector_layout layout;
  double cancellation;
  double value_error; /* what the values may have beyond rounding, from single precision */
  bool gave_up;       /* the last goal was missed */
  /* Progress since the diagonal last changed. */
  int steps, idle_steps;
  double best_residual;
  /* Moves to A(diagonal), with the best pairs that cost no new product. */
  void (*set_diagonal)(struct dh_solver *solver, const double *diagonal);
  /* The same, after the operator's weights were multiplied by `ratio`. */
  void (*set_weights)(struct dh_solver *solver, const double *diagonal, const double *ratio);
  /* Takes one step towards residual norms under `goal` for the first `wanted`
   * pairs. Returns false, having changed nothing, when no step is needed or
   * none would help. The caller loops, and may revise the goal as it goes. */
  bool (*improve)(struct dh_solver *solver, dh_index wanted, double goal);
  void *state;
} dh_solver;

/* Each holds `rank` pairs, and the next one if the operator has it. */
dh_solver dh_dense_solver(const dh_context *context, const dh_operator *op, dh_order order,
                          dh_index rank);
dh_solver dh_block_solver(const dh_context *context, const dh_operator *op, dh_order order,
                          dh_index rank);

/* Orders by value only. It starts from the `n_guesses` columns of `guesses`, if any. */
bool dh_suits_filter(const dh_operator *op, dh_order order, dh_index rank);
dh_solver dh_filter_solver(const dh_context *context, const dh_operator *op, dh_index rank,
                           const double *guesses, dh_index n_guesses);

/* Orders by value only. If it fails it hands over to the filtered solver, if it may. */
bool dh_suits_short_side(const dh_operator *op, dh_order order, dh_index rank, bool shifts);
dh_solver dh_short_side_solver(const dh_context *context, const dh_operator *op, dh_index rank,
                               bool may_filter);

/* result (size x count) = the leading vectors. */
void dh_copy_vectors(const dh_solver *solver, dh_index count, double *result);

/* Takes the distrusted cells of the first `count` eigenpairs' matrix off `diagonal`, and adds the
 * squared lengths of their rows to `leverage`. A pair of variables gets the leverage that gives its
 * curvature, the product of one less each of theirs. */
void dh_take_pairs(const dh_solver *solver, dh_index count, double *diagonal, double *leverage);

/* The stopping rule of the iterative solvers. Beyond the wanted pairs, a residual
 * matters while its eigenvalue could yet overtake the last of them; this is the
 * largest that does not. */
double dh_allowed_residual(const dh_solver *solver, dh_index index, dh_index wanted, double goal);
bool dh_needs_step(dh_solver *solver, const double *residual_norms, dh_index count, dh_index wanted,
                   double goal);
void dh_reset_progress(dh_solver *solver);

/* Eigenvalue `index`, from zero; 0 past the end of the spectrum. Beyond the pairs
 * that were improved it is only an estimate. */
static inline double dh_eigenvalue(const dh_solver *solver, dh_index index) {
  return index < solver->count ? solver->values[index] : 0;
}

/* The absolute error that floating point leaves in any eigenvalue. */
static inline double dh_rounding(const dh_solver *solver) {
  const double ends = fmax(fabs(solver->values[0]), fabs(solver->values[solver->count - 1]));
  return DBL_EPSILON * fmax(ends, solver->cancellation);
}

#endif
