/* The solver for dense data with few observations: when to step, to start again, and to hand over.
 * Where the shift rivals the values the steps fail, and another solver takes over. */
#include "eigen/basis.h"
#include "eigen/short_step.h"

enum { MOST_SLOW_STEPS = 3 };

/* A step is slow if it leaves more than this share of the residual. */
static const double slow_step = 0.25;

static dh_index tracked_columns(dh_index rank) { return dh_round_up(rank + 3 + rank / 8, 4); }

/* The costs are nanoseconds on two cores: a projection, or with `shifts` to follow about two,
 * beside a whole filtered solution. */
bool dh_suits_short_side(const dh_operator *op, dh_order order, dh_index rank, bool shifts) {
  const dh_data *data = op->data;
  if (data == NULL || data->layout != DH_DENSE || order != DH_BY_VALUE || op->n_removed > 0 ||
      op->pairs.count > 0) {
    return false;
  }
  const double n = (double)data->n_obs, p = (double)op->size, r = (double)rank;
  const double projecting = (shifts ? 2.3 : 1) * n * n * (0.02 * p + n);
  return 4 * n <= p && r + 2 <= n && projecting < p * (n * (15 + 1.7 * r) + 400 * r);
}

static void hand_over(dh_solver *solver) {
  const dh_short_side *state = solver->state;
  const dh_index rank = solver->count - 1;
  *solver = state->may_filter && dh_suits_filter(solver->op, DH_BY_VALUE, rank)
                ? dh_filter_solver(solver->context, solver->op, rank, NULL, 0)
                : dh_block_solver(solver->context, solver->op, DH_BY_VALUE, rank);
  solver->set_diagonal(solver, state->diagonal);
}

static void take_step(dh_solver *solver) {
  if (!dh_short_step(solver)) {
    hand_over(solver);
  }
}

/* Starts again from the Ritz pairs of the whole row space. */
static void restart(dh_solver *solver) {
  dh_short_side *state = solver->state;
  dh_project_rows(solver->context, &state->space, state->tracked);
  state->tracked = dh_min(state->tracked, state->space.count);
  const double *values = state->space.values, least = state->space.least_shift;
  while (state->tracked > 0 &&
         values[state->tracked - 1] + least <= DH_WEAKEST_VALUE * (values[0] + least)) {
    state->tracked--;
  }
  if (state->tracked < solver->count) {
    hand_over(solver);
    return;
  }
  dh_copy(solver->values, state->space.values, state->tracked);
  dh_copy(state->sources, state->space.scores, state->space.data.n_obs * state->tracked);
  take_step(solver);
}

static void move_to(dh_solver *solver, const double *diagonal) {
  dh_short_side *state = solver->state;
  dh_copy(state->diagonal, diagonal, solver->op->size);
  dh_copy(state->last_shift, state->space.shift, state->space.data.n_vars);
  dh_move_row_space(&state->space, solver->op, diagonal);
  dh_reset_progress(solver);
}

/* An eigenvector partly outside the row space has a Ritz value there that is too low, by up to the
 * shifts' variance over its `value`. If that could span the `gap` to the last spare pair, one may
 * never be tracked. */
static bool may_hide_pair(const dh_row_space *space, double value, double gap) {
  const double spread = space->most_shift - space->least_shift;
  return spread * spread / 4 > gap * (value + space->least_shift);
}

/* The same doubt before any work, for a spectrum that falls evenly from twice its mean to zero. */
static bool expects_doubt(const dh_solver *solver) {
  const dh_short_side *state = solver->state;
  const dh_operator *op = solver->op;
  const double n = (double)state->space.data.n_obs;
  double mean = 0;
  for (dh_index i = 0; i < op->size; i++) {
    mean += op->weight[i] * op->observed[i] * op->weight[i] / n;
  }
  const double spare = (double)(state->tracked - solver->count + 1);
  return state->tracked < state->space.data.n_obs &&
         may_hide_pair(&state->space, mean, 2 * mean * spare / n);
}

static void set_diagonal(dh_solver *solver, const double *diagonal) {
  dh_short_side *state = solver->state;
  move_to(solver, diagonal);
  state->shifted = state->started;
  if (state->started) {
    dh_follow_shift(solver);
  } else {
    state->started = true;
    (expects_doubt(solver) ? hand_over : restart)(solver);
  }
}

static void set_weights(dh_solver *solver, const double *diagonal, const double *ratio) {
  dh_short_side *state = solver->state;
  double largest = 0;
  for (dh_index i = 0; i < solver->op->size; i++) {
    largest = ratio[i] > largest ? ratio[i] : largest;
  }
  move_to(solver, diagonal);
  state->space.growth *= largest;
  state->space.reweighed = true;
  state->slow_steps = 0;
  /* With few rows, the exact answer costs less than the steps towards it. */
  (state->space.data.n_obs <= 8 * state->tracked ? restart : take_step)(solver);
}

static double longest_residual(const dh_short_side *state, dh_index wanted) {
  double longest = 0;
  for (dh_index j = 0; j < wanted; j++) {
    longest = fmax(longest, state->norms[j]);
  }
  return longest;
}

static bool has_untracked(const dh_short_side *state) {
  return state->tracked < state->space.count || state->space.exact;
}

static bool may_miss_pair(const dh_solver *solver, dh_index wanted) {
  const dh_short_side *state = solver->state;
  const double last = solver->values[wanted - 1];
  const double gap = last - solver->values[state->tracked - 1] + dh_rounding(solver);
  return has_untracked(state) && may_hide_pair(&state->space, last, gap);
}

/* Whether the shift has moved so far since the projection that, by Weyl's inequality, an untracked
 * pair could have overtaken a wanted one. No step would show that. */
static bool may_be_overtaken(const dh_solver *solver, dh_index wanted, double goal) {
  const dh_short_side *state = solver->state;
  const dh_row_space *space = &state->space;
  const double untracked = space->values[dh_min(state->tracked, space->count - 1)];
  return has_untracked(state) && !space->reweighed &&
         untracked + space->most_rise > solver->values[wanted - 1] + goal;
}

static bool improve(dh_solver *solver, dh_index wanted, double goal) {
  dh_short_side *state = solver->state;
  if (may_be_overtaken(solver, dh_min(wanted, solver->count - 1), goal)) {
    state->shifted = false;
    restart(solver);
    return true;
  }
  if (!dh_needs_step(solver, state->norms, dh_min(wanted + 1, solver->count), wanted, goal)) {
    const bool doubtful = may_miss_pair(solver, dh_min(wanted, solver->count - 1));
    if (doubtful) {
      hand_over(solver);
    }
    return doubtful;
  }
  const double before = longest_residual(state, wanted);
  if (state->shifted) {
    dh_foresee_shift(solver);
    state->shifted = false;
  }
  take_step(solver);
  const double after = solver->state == state ? longest_residual(state, wanted) : 0;
  if (after > fmax(slow_step * before, fmax(goal, 1000 * dh_rounding(solver)))) {
    if (++state->slow_steps == 1) {
      restart(solver);
    } else if (state->slow_steps > MOST_SLOW_STEPS && after > 3 * slow_step * before) {
      hand_over(solver);
    }
  }
  return true;
}

dh_solver dh_short_side_solver(const dh_context *context, const dh_operator *op, dh_index rank,
                               bool may_filter) {
  const dh_index n = op->data->n_obs, p = op->data->n_vars, k = dh_min(tracked_columns(rank), n);
  dh_short_side *state = dh_allocate(1, sizeof(dh_short_side));
  *state = (dh_short_side){
      .space = dh_new_row_space(op),
      .tracked = k,
      .may_filter = may_filter,
      .vectors = dh_doubles(p * k),
      .last_shift = dh_doubles(p),
      .stepped_shift = dh_doubles(p),
      .scores = dh_doubles(n * k),
      .sources = dh_doubles(n * k),
      .norms = dh_doubles(k),
      .kept = dh_doubles(k),
      .sums = dh_doubles(2 * k * k * DH_SHORT_PIECES),
      .piece_scores = dh_doubles(n * k * DH_SHORT_PIECES),
      .chunks = dh_doubles((dh_round_up(n, 8) + k) * DH_SHORT_CHUNK * DH_SHORT_PIECES),
      .inverse = dh_doubles(k * k),
      .projected = dh_doubles(k * k),
      .diagonal = dh_doubles(op->size),
      .work = dh_doubles(dh_rotate_workspace(context, k)),
      .short_work = dh_doubles(2 * n * k)};
  return (dh_solver){.context = context,
                     .op = op,
                     .name = "short_side",
                     .order = DH_BY_VALUE,
                     .count = rank + 1,
                     .values = dh_doubles(k),
                     .vectors = state->vectors,
                     .layout = {.rows = p},
                     .cancellation = dh_operator_cancellation(op),
                     .set_diagonal = set_diagonal,
                     .set_weights = set_weights,
                     .improve = improve,
                     .state = state};
}
