/* The position is minus the log of the noise, and the objective is the deviance with the
 * loadings profiled out. */
#include "estimate/likelihood.h"

#include "estimate/descend.h"
#include "kernel/multiply.h"

typedef struct {
  double *weight, *ratio, *diagonal; /* size */
  const double *directions;          /* size x n_removed, as they were given */
  double *removed;                   /* the same, whitened and orthonormal */
  double *images;                    /* of those */
  double log_volume;                 /* of the whitened directions, squared */
} whitening;

static void whiten_removed(const dh_operator *op, whitening *state) {
  const dh_index n = op->size;
  state->log_volume = 0;
  for (dh_index k = 0; k < op->n_removed; k++) {
    double *column = state->removed + k * n;
    for (dh_index i = 0; i < n; i++) {
      column[i] = state->weight[i] * state->directions[i + k * n];
    }
    for (dh_index l = 0; l < 2 * k; l++) {
      const double *earlier = state->removed + l % k * n;
      dh_add_scaled(column, -dh_dot(earlier, column, n), earlier, n);
    }
    const double squared_length = dh_dot(column, column, n);
    state->log_volume += log(squared_length);
    for (dh_index i = 0; i < n; i++) {
      column[i] /= sqrt(squared_length);
    }
  }
}

static void whiten(const dh_operator *op, whitening *state, const double *position) {
  for (dh_index i = 0; i < op->size; i++) {
    const double weight = exp(position[i] / 2);
    state->ratio[i] = weight / state->weight[i];
    state->weight[i] = weight;
    state->diagonal[i] = op->observed[i] - 1 / (weight * weight);
  }
  whiten_removed(op, state);
}

static void read_pairs(const dh_objective *objective, dh_iterate *point) {
  const dh_solver *solver = objective->solver;
  const whitening *state = objective->state;
  const dh_index n = solver->op->size;
  dh_copy(point->gradient, point->matrix_diagonal, n);
  dh_zero(point->leverage, n);
  for (dh_index k = 0; k < solver->op->n_removed * n; k += n) {
    for (dh_index i = 0; i < n; i++) {
      point->leverage[i] += state->removed[i + k] * state->removed[i + k];
    }
  }
  point->height = state->log_volume;
  dh_index kept = 0;
  while (kept < point->rank && solver->values[kept] > 0) {
    point->height += log1p(solver->values[kept++]);
  }
  dh_take_pairs(solver, kept, point->gradient, point->leverage);
  for (dh_index i = 0; i < n; i++) {
    point->height += point->gradient[i] - point->position[i];
  }
  point->scale = 1;
}

static void evaluate(const dh_objective *objective, dh_iterate *point, bool moved, bool exact) {
  dh_solver *solver = objective->solver;
  whitening *state = objective->state;
  if (moved) {
    whiten(solver->op, state, point->position);
    solver->set_weights(solver, state->diagonal, state->ratio);
  }
  dh_operator_apply(solver->context, solver->op, state->diagonal, state->removed,
                    solver->op->n_removed, state->images);
  dh_operator_diagonal(solver->context, solver->op, state->diagonal, state->images,
                       point->matrix_diagonal);
  double goal = 0;
  do {
    read_pairs(objective, point);
    const double step = dh_measure_step(objective, point);
    const double last = 1 + fmax(solver->values[point->rank - 1], 0);
    goal = fmin(objective->settings->accuracy * last, objective->settings->tolerance / 10);
    if (!exact) {
      goal = fmax(goal, 0.1 * fmin(step, last));
    }
  } while (solver->improve(solver, point->rank, goal));
}

static double rise(const dh_iterate *from, const dh_iterate *to, dh_index size) {
  const double error = 100 * (to->rounding + DBL_EPSILON * (fabs(to->height) + (double)size)) +
                       from->value_error + to->value_error;
  return fabs(to->height - from->height) > error ? to->height - from->height : NAN;
}

dh_outcome dh_maximise_likelihood(dh_solver *solver, dh_operator *op, const dh_settings *settings,
                                  const double *noise, const double *lowest) {
  const dh_index n = op->size, count = op->n_removed;
  whitening state = {.weight = dh_doubles(n),
                     .ratio = dh_doubles(n),
                     .diagonal = dh_doubles(n),
                     .directions = op->removed,
                     .removed = dh_doubles(n * count),
                     .images = dh_doubles(n * count)};
  double *bound = dh_doubles(n);
  dh_descent descent =
      dh_new_descent((dh_objective){solver, settings, bound, 1, evaluate, rise, &state});
  for (dh_index i = 0; i < n; i++) {
    bound[i] = -log(lowest[i]);
    descent.current.position[i] = -log(fmax(noise[i], lowest[i]));
    state.weight[i] = 1;
  }
  op->weight = state.weight;
  op->removed = state.removed;
  whiten(op, &state, descent.current.position);
  solver->cancellation = dh_operator_cancellation(op);
  solver->set_diagonal(solver, state.diagonal);
  dh_outcome outcome = {.blocks = dh_allocate(1, sizeof(dh_block_record)), .n_blocks = 1};
  outcome.blocks[0] = dh_descend(&descent, settings->rank, DH_UNTIL_CONVERGED);
  evaluate(&descent.objective, &descent.current, false, true);
  double *fitted = descent.trial.position;
  for (dh_index i = 0; i < n; i++) {
    const double position = descent.current.position[i];
    fitted[i] = position < bound[i] ? exp(-position) : lowest[i];
    outcome.held_gradient += position < bound[i] ? 0 : descent.current.gradient[i];
  }
  outcome.history = descent.history;
  outcome.diagonal = state.diagonal;
  outcome.noise = fitted;
  outcome.objective = descent.current.height;
  return outcome;
}
