#include "estimate/objective.h"

/* Only d changes, so the removed directions need one product in all. */
typedef struct {
  const double *zeros;  /* a d */
  double *hollow, *now; /* their images there, and at the current d */
} removed_images;

static double *move_images(const dh_operator *op, const removed_images *images,
                           const double *diagonal) {
  for (dh_index at = 0; at < op->size * op->n_removed; at += op->size) {
    for (dh_index i = 0; i < op->size; i++) {
      images->now[at + i] = images->hollow[at + i] +
                            op->weight[i] * diagonal[i] * op->weight[i] * op->removed[at + i];
    }
  }
  if (op->n_removed > 0) {
    dh_move_pairs(op, images->zeros, diagonal, op->removed, op->n_removed, images->now);
  }
  return images->now;
}

static void read_pairs(const dh_objective *objective, dh_iterate *point) {
  const dh_solver *solver = objective->solver;
  const dh_index n = dh_operator_cells(solver->op);
  dh_copy(point->gradient, point->matrix_diagonal, n);
  dh_zero(point->leverage, n);
  dh_index kept = 0;
  for (dh_index k = 0; k < point->rank; k++) {
    const bool clipped = objective->settings->safeguards && solver->values[k] <= 0;
    point->values[k] = clipped ? 0 : solver->values[k];
    kept += !clipped;
  }
  dh_take_pairs(solver, kept, point->gradient, point->leverage);
  /* The first eigenvalue outside the block is what the next block must find beneath it.
   * Against the block's own, the loop would stop too soon on ill-conditioned data. */
  point->scale = fabs(dh_eigenvalue(solver, point->rank));
}

static void evaluate(const dh_objective *objective, dh_iterate *point, bool moved, bool exact) {
  dh_solver *solver = objective->solver;
  const dh_settings *settings = objective->settings;
  if (moved) {
    solver->set_diagonal(solver, point->position);
  }
  dh_operator_diagonal(solver->context, solver->op, point->position,
                       move_images(solver->op, objective->state, point->position),
                       point->matrix_diagonal);
  double goal = 0;
  do {
    read_pairs(objective, point);
    const double step = dh_measure_step(objective, point);
    /* Beside the smallest wanted eigenvalue, not the largest. */
    const double last = fabs(solver->values[point->rank - 1]);
    goal = settings->accuracy * fmax(last, point->scale);
    if (!exact) {
      goal = fmax(fmin(goal, settings->tolerance * point->scale), 0.1 * fmin(step, last));
    }
  } while (solver->improve(solver, point->rank, goal));
}

static double rise(const dh_iterate *from, const dh_iterate *to, dh_index size) {
  double twice = 0;
  for (dh_index i = 0; i < size; i++) {
    twice +=
        (to->position[i] - from->position[i]) * (to->matrix_diagonal[i] + from->matrix_diagonal[i]);
  }
  for (dh_index k = 0; k < to->rank; k++) {
    twice -= (to->values[k] - from->values[k]) * (to->values[k] + from->values[k]);
  }
  const double error = 100 * to->rounding + from->value_error + to->value_error;
  return fabs(twice) > error * fabs(to->values[0]) ? twice / 2 : NAN;
}

/* No noise variance is negative, but a covariance may have either sign. */
static const double *upper_bounds(const dh_operator *op) {
  if (op->pairs.count == 0) {
    return op->observed;
  }
  double *bound = dh_doubles(dh_operator_cells(op));
  for (dh_index i = 0; i < dh_operator_cells(op); i++) {
    bound[i] = i < op->size ? op->observed[i] : INFINITY;
  }
  return bound;
}

dh_objective dh_off_diagonal_objective(dh_solver *solver, const dh_settings *settings) {
  const dh_operator *op = solver->op;
  removed_images *images = dh_allocate(1, sizeof(removed_images));
  *images =
      (removed_images){dh_zeros(op->n_removed > 0 ? dh_operator_cells(op) : 0),
                       dh_doubles(op->size * op->n_removed), dh_doubles(op->size * op->n_removed)};
  dh_operator_apply(solver->context, op, images->zeros, op->removed, op->n_removed, images->hollow);
  return (dh_objective){.solver = solver,
                        .settings = settings,
                        .bound = settings->safeguards ? upper_bounds(solver->op) : NULL,
                        .longest_step = INFINITY,
                        .evaluate = evaluate,
                        .rise = rise,
                        .state = images};
}
