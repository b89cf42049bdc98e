/* A block Davidson solver. It keeps a search space and the operator's image of
 * it, so a new diagonal costs no product: the diagonal and the basis move
 * forward together. A restart keeps the current and the previous Ritz vectors,
 * which preserves the convergence of a long Krylov sequence. */
#include "eigen/basis.h"
#include "eigen/solver.h"
#include "kernel/multiply.h"

typedef struct {
  dh_index tracked, capacity, held;
  double *diagonal;
  double *space, *image; /* size x capacity */
  double *residuals;     /* size x tracked */
  double *norms;         /* tracked */
  double *projected;     /* capacity x capacity, lower triangle */
  double *coefficients;  /* held x 2 tracked: Ritz vectors, then room */
  double *previous;      /* previous_held x tracked */
  dh_index previous_held;
  double *work;
  dh_symmetric workspace;
  uint64_t seed;
} block_state;

/* Rows `first` onwards of space' image. */
static void project(const dh_solver *solver, dh_index first) {
  const block_state *state = solver->state;
  const dh_index n = solver->op->size, rows = state->held - first;
  dh_cross(solver->context, state->image + first * n, state->space, rows, n, state->held,
           state->work);
  for (dh_index j = 0; j < state->held; j++) {
    dh_copy(state->projected + first + j * state->capacity, state->work + j * rows, rows);
  }
}

static void extract_ritz_pairs(dh_solver *solver) {
  const block_state *state = solver->state;
  dh_leading_pairs(&state->workspace, state->projected, state->held, state->capacity, solver->order,
                   state->tracked, solver->values, state->coefficients);
  dh_multiply(solver->context, state->space, state->coefficients, solver->op->size, state->held,
              state->tracked, solver->vectors);
}

/* Takes in the `added` columns written after the space; returns how many were new. */
static dh_index extend(dh_solver *solver, dh_index added) {
  block_state *state = solver->state;
  const dh_index n = solver->op->size, held = state->held;
  double *fresh = state->space + held * n;
  const double keep[2] = {1e-10, 0.5};
  for (int pass = 0; pass < 2; pass++) {
    dh_operator_project(solver->op, fresh, added);
    added =
        dh_orthonormalise(solver->context, state->space, n, held, added, keep[pass], state->work);
  }
  dh_operator_apply(solver->context, solver->op, state->diagonal, fresh, added,
                    state->image + held * n);
  state->held += added;
  return added;
}

static void restart(dh_solver *solver) {
  block_state *state = solver->state;
  const dh_index held = state->held, tracked = state->tracked, n = solver->op->size;
  dh_index added = state->previous_held > 0 ? tracked : 0;
  dh_zero(state->coefficients + held * tracked, held * added);
  for (dh_index j = 0; j < added; j++) {
    dh_copy(state->coefficients + (tracked + j) * held, state->previous + j * state->previous_held,
            state->previous_held);
  }
  const double keep[2] = {1e-14, 0.5};
  for (int pass = 0; pass < 2; pass++) {
    added = dh_orthonormalise(solver->context, state->coefficients, held, tracked, added,
                              keep[pass], state->work);
  }
  state->held = tracked + added;
  dh_rotate(solver->context, state->space, n, held, state->coefficients, state->held, state->work);
  dh_rotate(solver->context, state->image, n, held, state->coefficients, state->held, state->work);
  dh_zero(state->coefficients, state->held * tracked);
  for (dh_index j = 0; j < tracked; j++) {
    state->coefficients[j + j * state->held] = 1;
  }
}

static void set_diagonal(dh_solver *solver, const double *diagonal) {
  block_state *state = solver->state;
  const dh_operator *op = solver->op;
  const dh_index n = op->size;
  /* A space that can hold everything does so at once, and is exact. */
  const dh_index start =
      state->capacity == dh_operator_dimension(op) ? state->capacity : state->tracked;
  /* The rest of the space served the last diagonal, and costs more than it now helps. */
  state->previous_held = 0;
  if (state->held > start) {
    restart(solver);
  }
  double *change = state->residuals;
  for (dh_index i = 0; i < n && state->held > 0; i++) {
    change[i] = op->weight[i] * (diagonal[i] - state->diagonal[i]) * op->weight[i];
  }
  for (dh_index j = 0; j < state->held * n; j += n) {
    DH_SIMD for (dh_index i = 0; i < n; i++) {
      state->image[i + j] += change[i] * state->space[i + j];
    }
  }
  if (state->held > 0) {
    dh_move_pairs(op, state->diagonal, diagonal, state->space, state->held, state->image);
  }
  dh_copy(state->diagonal, diagonal, dh_operator_cells(op));
  while (state->held < start) {
    for (dh_index at = state->held * n; at < start * n; at++) {
      state->space[at] = dh_scattered(&state->seed);
    }
    extend(solver, start - state->held);
  }
  project(solver, 0);
  extract_ritz_pairs(solver);
  dh_reset_progress(solver);
}

/* Starts the space again from the Ritz vectors, which stay the same in the data's units. */
static void set_weights(dh_solver *solver, const double *diagonal, const double *ratio) {
  block_state *state = solver->state;
  const dh_index n = solver->op->size;
  for (dh_index j = 0; j < state->tracked * n; j += n) {
    for (dh_index i = 0; i < n; i++) {
      state->space[i + j] = solver->vectors[i + j] / ratio[i];
    }
  }
  state->held = 0;
  dh_copy(state->diagonal, diagonal, dh_operator_cells(solver->op));
  extend(solver, state->tracked);
  set_diagonal(solver, diagonal);
}

static void find_residuals(const dh_solver *solver) {
  const block_state *state = solver->state;
  const dh_index n = solver->op->size;
  dh_multiply(solver->context, state->image, state->coefficients, n, state->held, state->tracked,
              state->residuals);
  dh_operator_project(solver->op, state->residuals, state->tracked);
  for (dh_index j = 0; j < state->tracked; j++) {
    double *residual = state->residuals + j * n;
    dh_add_scaled(residual, -solver->values[j], solver->vectors + j * n, n);
    state->norms[j] = sqrt(dh_dot(residual, residual, n));
  }
}

static bool improve(dh_solver *solver, dh_index wanted, double goal) {
  block_state *state = solver->state;
  const dh_index n = solver->op->size;
  if (state->held == dh_operator_dimension(solver->op)) {
    return false;
  }
  find_residuals(solver);
  if (!dh_needs_step(solver, state->norms, state->tracked, wanted, goal)) {
    return false;
  }
  const bool full = state->held + state->tracked > state->capacity;
  if (full) {
    restart(solver);
  }
  state->previous_held = state->held;
  dh_copy(state->previous, state->coefficients, state->held * state->tracked);
  dh_copy(state->space + state->held * n, state->residuals, state->tracked * n);
  const dh_index added = extend(solver, state->tracked);
  project(solver, full ? 0 : state->previous_held);
  extract_ritz_pairs(solver);
  return added > 0;
}

dh_solver dh_block_solver(const dh_context *context, const dh_operator *op, dh_order order,
                          dh_index rank) {
  const dh_index n = op->size, dimension = dh_operator_dimension(op);
  /* Spare vectors widen the gap that sets the rate. Where products are dear,
   * fill every column that a pass can carry. */
  const bool dear = op->off_diagonal == NULL || n > 500;
  const dh_index wanted = rank + 1 + rank / 8 + (order == DH_BY_MAGNITUDE ? 2 : 0);
  const dh_index tracked = dh_min(dimension, dear ? dh_round_up(wanted + 1, 8) : dh_max(wanted, 4));
  const dh_index capacity = dh_min(dimension, 3 * tracked);
  block_state *state = dh_allocate(1, sizeof(block_state));
  *state = (block_state){
      .tracked = tracked,
      .capacity = capacity,
      .diagonal = dh_doubles(dh_operator_cells(op)),
      .space = dh_doubles(n * capacity),
      .image = dh_doubles(n * capacity),
      .residuals = dh_doubles(n * tracked),
      .norms = dh_doubles(tracked),
      .projected = dh_doubles(capacity * capacity),
      .coefficients = dh_doubles(capacity * 2 * tracked),
      .previous = dh_doubles(capacity * tracked),
      .work = dh_doubles(dh_max(capacity * capacity, dh_rotate_workspace(context, capacity))),
      .workspace = dh_symmetric_workspace(capacity),
      .seed = 1};
  return (dh_solver){.context = context,
                     .op = op,
                     .name = "block",
                     .order = order,
                     .count = dh_min(rank + 1, dimension),
                     .values = dh_doubles(tracked),
                     .vectors = dh_doubles(n * tracked),
                     .cancellation = dh_operator_cancellation(op),
                     .set_diagonal = set_diagonal,
                     .set_weights = set_weights,
                     .improve = improve,
                     .state = state};
}
