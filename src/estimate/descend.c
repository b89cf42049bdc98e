#include "estimate/descend.h"

enum { BACKTRACKS = 3, LAST_BACKTRACKS = 25, PATIENCE = 3 };
static const double early_tolerance = 0.03;

dh_descent dh_new_descent(dh_objective objective) {
  const dh_settings *settings = objective.settings;
  const dh_index n = dh_operator_cells(objective.solver->op);
  const bool accelerated = settings->safeguards && settings->n_iterations == 0;
  return (dh_descent){.objective = objective,
                      .current = dh_new_iterate(n, settings->rank),
                      .trial = dh_new_iterate(n, settings->rank),
                      .accelerator = dh_new_accelerator(accelerated ? n : 0)};
}

static double relative_change(const dh_descent *state) {
  const dh_iterate *point = &state->current;
  const double scale = fmax(point->scale, point->rounding / state->objective.settings->tolerance);
  return point->change == 0 ? 0 : point->change / fmax(scale, DBL_MIN);
}

static void try_step(dh_descent *state, const double *direction, double length, bool exact) {
  const dh_objective *objective = &state->objective;
  for (dh_index i = 0; i < dh_operator_cells(objective->solver->op); i++) {
    state->trial.position[i] = dh_stepped(objective, &state->current, i, length * direction[i]);
  }
  objective->evaluate(objective, &state->trial, true, exact);
}

/* Where errors hide the rise, the gradients at both ends still tell. */
static bool descends(const dh_descent *state) {
  const dh_iterate *from = &state->current, *to = &state->trial;
  const dh_index n = dh_operator_cells(state->objective.solver->op);
  const double rise = state->objective.rise(from, to, n);
  double estimate = 0;
  for (dh_index i = 0; i < n; i++) {
    estimate += (to->position[i] - from->position[i]) * (to->gradient[i] + from->gradient[i]);
  }
  return (isnan(rise) ? estimate : rise) <= 0;
}

static bool search_line(dh_descent *state, int attempts) {
  dh_propose_step(&state->accelerator, &state->objective, &state->current);
  for (int attempt = 0; attempt < attempts; attempt++) {
    try_step(state, state->accelerator.direction, pow(0.2, attempt), false);
    if (descends(state)) {
      return true;
    }
  }
  return false;
}

/* Falls back on the plain update. With a preconditioner there is none that is sure to descend, so
 * its direction is searched, down to no step at all. */
static void accelerated_step(dh_descent *state) {
  if (!search_line(state, BACKTRACKS)) {
    dh_forget_steps(&state->accelerator);
    if (state->objective.precondition == NULL) {
      try_step(state, state->current.gradient, -1, false);
    } else if (!search_line(state, LAST_BACKTRACKS)) {
      try_step(state, state->current.gradient, 0, false);
    }
  }
  dh_remember_step(&state->accelerator, &state->current, &state->trial);
}

dh_block_record dh_descend(dh_descent *state, dh_index rank, int iterations) {
  const dh_settings *settings = state->objective.settings;
  const bool fixed = iterations != DH_UNTIL_CONVERGED;
  const bool accelerate = settings->safeguards && !fixed;
  const int limit = fixed ? iterations : settings->max_iterations;
  /* An early block has only to uncover the next, which then refits it. */
  const double tolerance = accelerate && rank < settings->rank
                               ? fmax(settings->tolerance, early_tolerance)
                               : settings->tolerance;
  dh_block_record block = {.rank = (int)rank};
  double least_change = INFINITY;
  int idle_steps = 0;
  state->current.rank = state->trial.rank = rank;
  dh_forget_steps(&state->accelerator);
  state->objective.evaluate(&state->objective, &state->current, false, !accelerate);
  for (;; block.iterations++) {
    const dh_iterate point = state->current;
    idle_steps = point.change < least_change ? 0 : idle_steps + 1;
    least_change = fmin(least_change, point.change);
    const bool only_rounding_left = idle_steps >= PATIENCE && point.change <= 100 * point.rounding;
    const double change = relative_change(state);
    block.converged = change <= tolerance || only_rounding_left;
    dh_record(&state->history, change);
    if (block.iterations == limit || (block.converged && !fixed)) {
      return block;
    }
    if (accelerate) {
      accelerated_step(state);
    } else {
      try_step(state, point.gradient, -1, true);
    }
    state->current = state->trial;
    state->trial = point;
    dh_poll(state->objective.solver->context, DH_STAGE_IMPUTE, (double)state->history.count);
  }
}
