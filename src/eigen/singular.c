#include "eigen/singular.h"

#include "eigen/basis.h"
#include "eigen/solver.h"
#include "kernel/multiply.h"

#include <R_ext/Error.h>
#include <R_ext/Lapack.h>
#include <limits.h>
#include <math.h>

/* One call of dgesvd cannot be interrupted, so it gets at most this many multiply-adds: about a
 * quarter of a second on the reference BLAS. Past MOST_ITERATED vectors it is quicker regardless.
 */
static const double most_direct_work = 1e8;
enum { MOST_ITERATED = 100, MOST_REFINEMENTS = 100 };

/* `right` (columns x columns) gets the right vectors as rows, unless it is NULL. */
static int call_dgesvd(double *matrix, int rows, int columns, double *values, double *right,
                       double *work, int work_size) {
  const int one = 1;
  double unused = 0;
  int info = 0;
  F77_CALL(dgesvd)
  ("O", right != NULL ? "A" : "N", &rows, &columns, matrix, &rows, values, &unused, &one,
   right != NULL ? right : &unused, right != NULL ? &columns : &one, work, &work_size,
   &info FCONE FCONE);
  return info;
}

/* Overwrites the first min(rows, columns) columns of `matrix` by its left singular vectors, and as
 * many `values`. */
static void decompose(double *matrix, dh_index rows, dh_index columns, double *values,
                      double *right) {
  /* dgesvd computes workspace sizes of a few times the matrix in 32 bits. */
  if ((double)rows * (double)columns > INT_MAX / 4.0) {
    Rf_error("the ranks leave a matrix too large for LAPACK");
  }
  for (dh_index i = 0; i < rows * columns; i++) {
    if (!isfinite(matrix[i])) {
      Rf_error("a matrix to decompose is not finite");
    }
  }
  const dh_scratch *kept = dh_latest_scratch();
  double work_size = 0;
  int info = call_dgesvd(matrix, (int)rows, (int)columns, values, right, &work_size, -1);
  if (info == 0) {
    info = call_dgesvd(matrix, (int)rows, (int)columns, values, right,
                       dh_doubles((dh_index)work_size), (int)work_size);
  }
  if (info != 0) {
    Rf_error("LAPACK's dgesvd failed with code %d", info);
  }
  dh_release_scratch(kept);
}

static void decompose_whole(const dh_context *context, const dh_data *view, dh_index rank,
                            double *values, double *vectors) {
  double *unfolded = dh_doubles(view->n_obs * view->n_vars), *all = dh_doubles(view->n_vars);
  dh_load(context, view,
          &(dh_block){unfolded, {0, view->n_obs}, {0, view->n_vars}, view->n_vars, 1, 0});
  decompose(unfolded, view->n_vars, view->n_obs, all, NULL);
  dh_copy(values, all, rank);
  dh_copy(vectors, unfolded, view->n_vars * rank);
}

static void solve_gram(const dh_context *context, const dh_data *view, dh_index rank,
                       double *vectors) {
  const dh_index n = view->n_vars;
  double *squares = dh_doubles(n), *ones = dh_doubles(n);
  int *active = dh_allocate(n, sizeof(int));
  for (dh_index i = 0; i < n; i++) {
    ones[i] = 1;
    active[i] = (int)i + 1;
  }
  dh_data_product(context, view, DH_PER_VARIABLE, ones, 0, NULL, ones, squares);
  dh_operator op = {.size = n,
                    .observed = squares,
                    .data = view,
                    .active = active,
                    .applied_diagonal = squares,
                    .weight = ones,
                    .most_columns = dh_max(2 * rank, 16)};
  op.work = dh_doubles(dh_operator_workspace(&op));
  dh_solver solver = dh_block_solver(context, &op, DH_BY_VALUE, rank);
  solver.set_diagonal(&solver, squares);
  while (solver.improve(&solver, rank, 1e-11 * solver.values[rank - 1])) {
  }
  dh_copy_vectors(&solver, rank, vectors);
}

/* Subspace iteration on the view itself gives back the digits that its Gram matrix lost. */
static void refine(const dh_context *context, const dh_data *view, dh_index rank, double *values,
                   double *vectors) {
  double *scores = dh_doubles(view->n_obs * rank), last = -1;
  int rounds = MOST_REFINEMENTS;
  for (int round = 1; round <= rounds; round++) {
    dh_data_product(context, view, DH_PER_OBSERVATION, vectors, rank, NULL, scores, NULL);
    dh_index kept = dh_orthonormalise(context, scores, view->n_obs, 0, rank, 0, values);
    kept = dh_orthonormalise(context, scores, view->n_obs, 0, kept, 0.5, values);
    dh_zero(scores + kept * view->n_obs, (rank - kept) * view->n_obs);
    dh_data_product(context, view, DH_PER_VARIABLE, scores, rank, NULL, vectors, NULL);
    decompose(vectors, view->n_vars, rank, values, NULL);
    const double weakest = values[rank - 1];
    if (weakest > 1e-3 * values[0]) {
      return;
    }
    /* A value's error is the square of its vector's, which so needs twice the rounds. */
    if (fabs(weakest - last) <= 4 * DBL_EPSILON * values[0]) {
      rounds = (int)dh_min(rounds, 2 * (dh_index)round);
    }
    last = weakest;
  }
}

void dh_leading_singular_pairs(const dh_context *context, const dh_data *view, dh_index rank,
                               double *values, double *vectors) {
  const dh_scratch *kept = dh_latest_scratch();
  const double cells = (double)view->n_obs * (double)view->n_vars;
  if (cells * (double)dh_min(view->n_obs, view->n_vars) <= most_direct_work ||
      rank > MOST_ITERATED) {
    decompose_whole(context, view, rank, values, vectors);
  } else {
    solve_gram(context, view, rank, vectors);
    refine(context, view, rank, values, vectors);
  }
  dh_release_scratch(kept);
}
