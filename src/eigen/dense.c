/* dsyevr on the whole matrix. */
#include "eigen/solver.h"

typedef struct {
  dh_symmetric workspace;
  double *matrix;
} dense_state;

static void set_diagonal(dh_solver *solver, const double *diagonal) {
  const dense_state *state = solver->state;
  const dh_index n = solver->op->size;
  dh_poll(solver->context, DH_STAGE_PASS, 0);
  dh_operator_matrix(solver->context, solver->op, diagonal, state->matrix);
  dh_leading_pairs(&state->workspace, state->matrix, n, n, solver->order, solver->count,
                   solver->values, solver->vectors);
}

static void set_weights(dh_solver *solver, const double *diagonal, const double *ratio) {
  (void)ratio;
  set_diagonal(solver, diagonal);
}

static bool already_exact(dh_solver *solver, dh_index wanted, double goal) {
  (void)solver;
  (void)wanted;
  (void)goal;
  return false;
}

dh_solver dh_dense_solver(const dh_context *context, const dh_operator *op, dh_order order,
                          dh_index rank) {
  const dh_index count = dh_min(rank + 1, dh_operator_dimension(op));
  dense_state *state = dh_allocate(1, sizeof(dense_state));
  *state = (dense_state){dh_symmetric_workspace(op->size), dh_doubles(op->size * op->size)};
  return (dh_solver){.context = context,
                     .op = op,
                     .name = "dense",
                     .order = order,
                     .count = count,
                     .values = dh_doubles(count),
                     .vectors = dh_doubles(op->size * count),
                     .set_diagonal = set_diagonal,
                     .set_weights = set_weights,
                     .improve = already_exact,
                     .state = state};
}
