/* The objective is the deviance with the loadings profiled out. The position is minus the log of
 * the noise, except for paired variables: see paired_noise.h. */
#include "estimate/likelihood.h"

#include "estimate/descend.h"
#include "estimate/paired_noise.h"
#include "kernel/multiply.h"

/* The barrier of a paired variable, as a share of its floor. That moves an ordinary maximum by
 * nothing that shows, and holds a vanishing variance or block near the floor. */
static const double BARRIER_SHARE = 1.0 / 200;

typedef struct {
  double *weight, *ratio, *diagonal; /* size */
  const double *directions;          /* size x n_removed, as they were given */
  double *removed;                   /* the same, whitened and orthonormal */
  double *images;                    /* of those */
  double log_volume;                 /* of the whitened directions, squared */
  dh_paired_noise *paired;           /* or NULL */
} whitening;

static bool is_paired(const whitening *state, dh_index i) {
  return state->paired != NULL && state->paired->envelope.place[i] >= 0;
}

static void root_times(const whitening *state, dh_root_action action, double *block,
                       dh_index columns) {
  const dh_paired_noise *paired = state->paired;
  if (paired != NULL) {
    dh_root_times(paired->context, &paired->envelope, paired->root, action, block, columns);
  }
}

static void whiten_removed(const dh_operator *op, whitening *state) {
  const dh_index n = op->size;
  state->log_volume = 0;
  for (dh_index k = 0; k < op->n_removed; k++) {
    double *column = state->removed + k * n;
    for (dh_index i = 0; i < n; i++) {
      column[i] = state->weight[i] * state->directions[i + k * n];
    }
    root_times(state, DH_INVERSE, column, 1);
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
    const double weight = is_paired(state, i)
                              ? 1 / (state->paired->deviation[i] * sqrt(position[i]))
                              : exp(position[i] / 2);
    state->ratio[i] = weight / state->weight[i];
    state->weight[i] = weight;
    state->diagonal[i] = op->observed[i] - 1 / (weight * weight);
  }
  if (state->paired != NULL) {
    dh_accept_position(state->paired);
    dh_measure_noise(state->paired);
    for (dh_index k = 0; k < op->pairs.count; k++) {
      const double scale =
          state->weight[op->pairs.first[k] - 1] * state->weight[op->pairs.second[k] - 1];
      state->diagonal[op->size + k] =
          DH_ROOT_TWO * (op->pairs.observed[k] - state->paired->correlation[k] / scale);
    }
  }
  whiten_removed(op, state);
}

/* The solver's vectors stay the same in the data's units. */
static void move_solver(dh_solver *solver, whitening *state, const double *position) {
  const dh_index n = solver->op->size;
  root_times(state, DH_INVERSE_TRANSPOSED, solver->vectors, solver->count);
  whiten(solver->op, state, position);
  for (dh_index i = 0; i < n && state->paired != NULL; i++) {
    for (dh_index k = 0; k < solver->count; k++) {
      solver->vectors[i + k * n] /= state->ratio[i];
    }
    state->ratio[i] = 1;
  }
  root_times(state, DH_ROOT_TRANSPOSED, solver->vectors, solver->count);
  solver->set_weights(solver, state->diagonal, state->ratio);
}

/* Replaces what read_pairs() has for the paired variables, which took them for independent. */
static void read_paired(const dh_solver *solver, const whitening *state, dh_index kept,
                        dh_iterate *point) {
  const dh_paired_noise *paired = state->paired;
  const dh_index n = solver->op->size, removed = solver->op->n_removed, count = removed + kept;
  point->height += paired->trace + dh_envelope_log_determinant(&paired->envelope, paired->root);
  for (dh_index place = 0; place < paired->envelope.n_places; place++) {
    const dh_index i = paired->envelope.variable[place];
    const double weight = state->weight[i];
    point->height += point->position[i] - 2 * log(weight) - weight * state->diagonal[i] * weight;
  }
  const dh_scratch *held = dh_latest_scratch();
  double *left = dh_doubles(n * count), *right = dh_doubles(n * count),
         *taken = dh_doubles(n * count);
  dh_copy(left, state->removed, n * removed);
  dh_copy(right, state->images, n * removed);
  dh_copy_vectors(solver, kept, left + n * removed);
  dh_copy(taken, left, n * count);
  for (dh_index k = 0; k < kept; k++) {
    const double value = solver->values[k], share = sqrt(value / (1 + value));
    for (dh_index at = (removed + k) * n; at < (removed + k + 1) * n; at++) {
      right[at] = left[at] * value / 2;
      taken[at] *= share;
    }
  }
  dh_paired_gradient(paired, left, right, count, point);
  dh_paired_metric(paired, taken, count, point);
  dh_release_scratch(held);
}

static void read_pairs(const dh_objective *objective, dh_iterate *point) {
  const dh_solver *solver = objective->solver;
  const whitening *state = objective->state;
  const dh_index n = solver->op->size;
  dh_copy(point->gradient, point->matrix_diagonal, dh_operator_cells(solver->op));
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
  if (state->paired != NULL) {
    read_paired(solver, state, kept, point);
  }
  point->scale = 1;
}

static void evaluate(const dh_objective *objective, dh_iterate *point, bool moved, bool exact) {
  dh_solver *solver = objective->solver;
  whitening *state = objective->state;
  if (moved && state->paired != NULL && !dh_try_position(state->paired, point->position)) {
    point->height = INFINITY;
    dh_zero(point->gradient, dh_operator_cells(solver->op));
    return;
  }
  if (moved) {
    move_solver(solver, state, point->position);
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
  const double difference = to->height - from->height;
  return fabs(difference) > error || isinf(difference) ? difference : NAN;
}

static void score_pairs(const dh_objective *objective, const dh_iterate *point, double *direction) {
  dh_paired_scoring(((const whitening *)objective->state)->paired, point, direction);
}

/* Returns whether the starting correlations are positive definite. */
static bool start_pairs(dh_descent *descent, dh_operator *op, const dh_likelihood_start *start,
                        double *bound) {
  whitening *state = descent->objective.state;
  const dh_index cells = dh_operator_cells(op);
  double *barrier = dh_doubles(op->size), *noise = dh_doubles(op->size);
  for (dh_index i = 0; i < op->size; i++) {
    barrier[i] = BARRIER_SHARE * start->lowest[i];
    noise[i] = fmax(start->noise[i], start->lowest[i]);
  }
  dh_paired_noise *paired = state->paired = dh_allocate(1, sizeof(dh_paired_noise));
  *paired = dh_new_paired_noise(
      descent->objective.solver, start->envelope, start->blocks, barrier, noise, start->correlation,
      descent->objective.settings->max_iterations, descent->current.position);
  dh_iterate *points[] = {&descent->current, &descent->trial};
  for (int k = 0; k < 2; k++) {
    points[k]->metric = dh_doubles(paired->metric_start[paired->envelope.n_sets]);
    points[k]->step_scale = dh_doubles(cells);
    for (dh_index i = 0; i < cells; i++) {
      points[k]->step_scale[i] = 1;
    }
  }
  for (dh_index i = 0; i < cells; i++) {
    bound[i] = i >= op->size || is_paired(state, i) ? INFINITY : bound[i];
  }
  op->envelope = &paired->envelope;
  op->root = paired->root;
  descent->objective.precondition = score_pairs;
  return dh_try_position(paired, descent->current.position);
}

static void read_noise(const dh_descent *descent, const double *lowest, dh_outcome *outcome) {
  const whitening *state = descent->objective.state;
  const dh_index n = descent->objective.solver->op->size;
  /* At a maximum the other entries of the gradient are only rounding. */
  const bool unconverged = !outcome->blocks[0].converged;
  double *noise = dh_doubles(n);
  bool *at_floor = dh_allocate(n, sizeof(bool));
  for (dh_index i = 0; i < n; i++) {
    const double position = descent->current.position[i];
    if (is_paired(state, i)) {
      noise[i] = 1 / (state->weight[i] * state->weight[i]);
      /* Its variance given its partners is within four times the floor. */
      at_floor[i] = noise[i] / state->paired->precision[i] < 4 * lowest[i];
    } else {
      at_floor[i] = position >= descent->objective.bound[i];
      noise[i] = at_floor[i] ? lowest[i] : exp(-position);
      outcome->held_gradient += at_floor[i] || unconverged ? descent->current.gradient[i] : 0;
    }
  }
  for (dh_index i = 0; i < dh_operator_cells(descent->objective.solver->op) && unconverged; i++) {
    if (i >= n || is_paired(state, i)) {
      outcome->held_gradient -= descent->current.position[i] * descent->current.gradient[i];
    }
  }
  const double penalty = state->paired != NULL ? state->paired->penalty : 0;
  outcome->noise = noise;
  outcome->at_floor = at_floor;
  outcome->correlation = state->paired != NULL ? state->paired->correlation : NULL;
  outcome->held_gradient -= penalty;
  outcome->objective = descent->current.height - penalty;
}

dh_outcome dh_maximise_likelihood(dh_solver *solver, dh_operator *op, const dh_settings *settings,
                                  const dh_likelihood_start *start) {
  const dh_index n = op->size, count = op->n_removed;
  whitening state = {.weight = dh_doubles(n),
                     .ratio = dh_doubles(n),
                     .diagonal = dh_doubles(dh_operator_cells(op)),
                     .directions = op->removed,
                     .removed = dh_doubles(n * count),
                     .images = dh_doubles(n * count)};
  double *bound = dh_doubles(dh_operator_cells(op));
  dh_descent descent =
      dh_new_descent((dh_objective){solver, settings, bound, 1, evaluate, rise, &state, NULL});
  for (dh_index i = 0; i < n; i++) {
    bound[i] = -log(start->lowest[i]);
    descent.current.position[i] = -log(fmax(start->noise[i], start->lowest[i]));
    state.weight[i] = 1;
  }
  dh_outcome outcome = {.blocks = dh_allocate(1, sizeof(dh_block_record)), .n_blocks = 1};
  if (op->pairs.count > 0 && !start_pairs(&descent, op, start, bound)) {
    return outcome;
  }
  op->weight = state.weight;
  op->removed = state.removed;
  whiten(op, &state, descent.current.position);
  solver->cancellation = dh_operator_cancellation(op);
  solver->set_diagonal(solver, state.diagonal);
  outcome.blocks[0] = dh_descend(&descent, settings->rank, DH_UNTIL_CONVERGED);
  evaluate(&descent.objective, &descent.current, false, true);
  root_times(&state, DH_ROOT, solver->vectors, settings->rank);
  read_noise(&descent, start->lowest, &outcome);
  outcome.history = descent.history;
  outcome.diagonal = state.diagonal;
  return outcome;
}
