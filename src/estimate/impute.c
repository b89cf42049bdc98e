#include "estimate/impute.h"

enum { BACKTRACKS = 3, PATIENCE = 3 };
static const double early_tolerance = 0.03;

/* The change is measured against the first eigenvalue outside the block, which
 * is what the next block must find beneath it. Against the block's own
 * eigenvalues the loop would stop too soon on ill-conditioned data. */
static double relative_change(const dh_imputation *state) {
  const dh_iterate *point = &state->current;
  const double scale = fmax(point->next_value, point->rounding / state->settings->tolerance);
  return point->change == 0 ? 0 : point->change / fmax(scale, DBL_MIN);
}

static void try_step(dh_imputation *state, const double *direction, double length, bool exact) {
  for (dh_index i = 0; i < state->solver->op->size; i++) {
    state->trial.diagonal[i] =
        dh_stepped(state->solver, state->settings, &state->current, i, length * direction[i]);
  }
  dh_evaluate(state->solver, state->settings, &state->trial, true, exact);
}

/* Falls back on the paper's update, which never raises the objective. */
static void accelerated_step(dh_imputation *state) {
  const dh_operator *op = state->solver->op;
  dh_propose_step(&state->accelerator, &state->current, op->observed);
  bool descended = false;
  for (int attempt = 0; attempt < BACKTRACKS && !descended; attempt++) {
    try_step(state, state->accelerator.direction, pow(0.2, attempt), false);
    descended = dh_descends(&state->current, &state->trial, op->size);
  }
  if (!descended) {
    dh_forget_steps(&state->accelerator);
    try_step(state, state->current.gradient, -1, false);
  }
  dh_remember_step(&state->accelerator, &state->current, &state->trial);
}

dh_block_record dh_impute(dh_imputation *state, dh_index rank, int iterations) {
  const dh_settings *settings = state->settings;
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
  dh_evaluate(state->solver, settings, &state->current, false, !accelerate);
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
    dh_poll(state->solver->context, DH_STAGE_IMPUTE, (double)state->history.count);
  }
}
