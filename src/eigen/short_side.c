/* For dense data with few observations. An eigenvector of Y'Y - diag(shift) is
 *
 *   u = (value + shift)^-1 Y' z,  where z = Y u,
 *
 * so the iteration is on the short vectors z. A step makes u from a source z, takes Y u, and finds
 * the Ritz pairs. The residual is then Y' times the change in z, so its length and the next
 * correction come from the Gram matrix of the observations, with no further pass.
 *
 * Where the shift rivals the values this fails, and another solver takes over. */
#include "eigen/basis.h"
#include "eigen/row_space.h"
#include "eigen/solver.h"
#include "kernel/multiply.h"

enum { PIECES = 8, CHUNK = 128, MOST_SLOW_STEPS = 3 };

/* A step is slow if it leaves more than this share of the residual. */
static const double slow_step = 0.25;

/* Under this share of the first value, a direction may have been lost from the row space. */
static const double weakest_value = 1e-7;

typedef struct {
  dh_row_space space;
  dh_index tracked;
  bool may_filter, started, shifted;
  int slow_steps;
  double *vectors; /* n_vars x tracked; the solver's own, unless some are constant */
  double *last_shift, *stepped_shift; /* n_vars */
  double *scores, *sources;           /* n_obs x tracked: Y u, and what u was made from */
  double *norms, *kept;               /* tracked */
  double *sums, *chunks;       /* for each piece: two of tracked x tracked, and CHUNK x tracked */
  double *inverse, *projected; /* tracked x tracked */
  double *diagonal;            /* size */
  double *work, *short_work;   /* for dh_rotate(), and two of n_obs x tracked */
} short_side;

static dh_index tracked_columns(dh_index rank) { return dh_round_up(rank + 3 + rank / 8, 4); }

/* The costs are nanoseconds on two cores: a projection, or with `shifts` to follow about two,
 * beside a whole filtered solution. */
bool dh_suits_short_side(const dh_operator *op, dh_order order, dh_index rank, bool shifts) {
  const dh_data *data = op->data;
  if (data == NULL || data->layout != DH_DENSE || order != DH_BY_VALUE || op->n_removed > 0) {
    return false;
  }
  const double n = (double)data->n_obs, p = (double)op->size, r = (double)rank;
  const double projecting = (shifts ? 2.3 : 1) * n * n * (0.02 * p + n);
  return 4 * n <= p && r + 2 <= n && projecting < p * (n * (15 + 1.7 * r) + 400 * r);
}

static void hand_over(dh_solver *solver) {
  const short_side *state = solver->state;
  const dh_index rank = solver->count - 1;
  *solver = state->may_filter && dh_suits_filter(solver->op, DH_BY_VALUE, rank)
                ? dh_filter_solver(solver->context, solver->op, rank, NULL, 0)
                : dh_block_solver(solver->context, solver->op, DH_BY_VALUE, rank);
  solver->set_diagonal(solver, state->diagonal);
}

/* Divides a piece of the rows by value + shift, and sums u'u and u' shift u over it. */
static void divide_piece(const void *shared, dh_index piece) {
  const dh_solver *solver = shared;
  const short_side *state = solver->state;
  const dh_index p = state->space.data.n_vars, k = state->tracked;
  const dh_range rows = dh_share(p, piece, PIECES);
  double *sums = state->sums + 2 * piece * k * k, *shifted = state->chunks + piece * CHUNK * k;
  dh_zero(sums, 2 * k * k);
  for (dh_index first = rows.first; first < rows.first + rows.count; first += CHUNK) {
    const dh_index count = dh_min(CHUNK, rows.first + rows.count - first);
    const double *shift = state->space.shift + first;
    double *block = state->vectors + first;
    for (dh_index j = 0; j < k; j++) {
      double *column = block + j * p, *image = shifted + j * CHUNK;
      const double value = solver->values[j], least = value + state->space.least_shift;
      DH_SIMD for (dh_index i = 0; i < count; i++) {
        const double divisor = value + shift[i]; /* a constant variable's can be zero */
        column[i] /= divisor > least ? divisor : least;
        image[i] = shift[i] * column[i];
      }
    }
    /* Only the lower triangles. */
    for (dh_index j = 0; j < k; j += 4) {
      dh_product product = {
          block + j * p, block + j * p, sums + j + j * k, p, p, k, k - j, dh_min(4, k - j),
          count,         true};
      dh_add_product_serial(solver->context, &product);
      product.a = shifted + j * CHUNK;
      product.lda = CHUNK;
      product.c += k * k;
      dh_add_product_serial(solver->context, &product);
    }
  }
}

static void total_pieces(const short_side *state) {
  const dh_index k = state->tracked;
  for (dh_index piece = 1; piece < PIECES; piece++) {
    dh_add_scaled(state->sums, 1, state->sums + 2 * piece * k * k, 2 * k * k);
  }
  for (double *sums = state->sums; sums < state->sums + 2 * k * k; sums += k * k) {
    for (dh_index j = 0; j < k; j++) {
      for (dh_index i = 0; i < j; i++) {
        sums[i + j * k] = sums[j + i * k];
      }
    }
  }
}

/* Returns false if the vectors were nearly dependent. */
static bool rayleigh_ritz(dh_solver *solver) {
  const short_side *state = solver->state;
  const dh_context *context = solver->context;
  const dh_index n = state->space.data.n_obs, k = state->tracked;
  double *half = state->sums + 2 * k * k, *turn = half + k * k;
  dh_orthonormaliser(state->sums, k, state->inverse, state->kept);
  for (dh_index j = 0; j < k; j++) {
    if (!(state->kept[j] > 0.01)) {
      return false;
    }
  }
  dh_symmetric_cross(context, state->scores, state->scores, k, n, state->projected);
  dh_add_scaled(state->projected, -1, state->sums + k * k, k * k);
  dh_multiply(context, state->projected, state->inverse, k, k, k, half);
  dh_cross(context, state->inverse, half, k, k, k, state->projected);
  dh_leading_pairs(&state->space.workspace, state->projected, k, k, DH_BY_VALUE, k, solver->values,
                   half);
  dh_multiply(context, state->inverse, half, k, k, k, turn);
  dh_rotate(context, state->vectors, state->space.data.n_vars, k, turn, k, state->work);
  dh_rotate(context, state->scores, n, k, turn, k, state->work);
  dh_rotate(context, state->sources, n, k, turn, k, state->work);
  return true;
}

/* Adds to the sources what cancels the residuals' `parts` along the untracked Ritz vectors. */
static void add_corrections(const dh_solver *solver, double *parts) {
  const short_side *state = solver->state;
  const dh_row_space *space = &state->space;
  const dh_index n = space->data.n_obs, k = state->tracked, rest = space->count - k;
  const double drift = solver->values[k - 1] - space->values[k - 1];
  for (dh_index j = 0; j < k; j++) {
    for (dh_index i = 0; i < rest; i++) {
      const double gap = solver->values[j] - space->values[k + i] - drift;
      parts[i + j * rest] /= fmax(gap, state->norms[j] + dh_rounding(solver));
    }
  }
  dh_add_product(solver->context, &(dh_product){space->scores + k * n, parts, state->sources, n,
                                                rest, n, n, k, rest, false});
}

/* Sets the residual norms, and the sources of the next step. */
static void measure_residuals(const dh_solver *solver) {
  const short_side *state = solver->state;
  const dh_row_space *space = &state->space;
  const dh_index n = space->data.n_obs, k = state->tracked;
  double *changes = state->sources, *parts = state->short_work;
  for (dh_index at = 0; at < n * k; at++) {
    changes[at] = state->scores[at] - changes[at];
  }
  dh_multiply(solver->context, space->gram, changes, n, n, k, parts);
  for (dh_index j = 0; j < k; j++) {
    double squares = dh_dot(changes + j * n, parts + j * n, n);
    /* The part along the tracked vectors is no error, but only an exact Gram matrix can spare it.
     */
    for (dh_index i = 0; i < k && !space->reweighed; i++) {
      const double along = dh_dot(state->scores + i * n, changes + j * n, n);
      squares -= along * along;
    }
    state->norms[j] = space->growth * sqrt(fabs(squares));
  }
  dh_cross(solver->context, space->scores + k * n, changes, space->count - k, n, k, parts);
  dh_copy(state->sources, state->scores, n * k);
  add_corrections(solver, parts);
}

/* Corrects the sources for the shift's change since the last step. One pass here saves a step. */
static void foresee_shift(const dh_solver *solver) {
  const short_side *state = solver->state;
  const dh_row_space *space = &state->space;
  const dh_index n = space->data.n_obs, k = state->tracked, rest = space->count - k;
  dh_data changed = space->data;
  changed.multiplier = state->last_shift;
  for (dh_index i = 0; i < changed.n_vars; i++) {
    state->last_shift[i] = space->multiplier[i] * (state->stepped_shift[i] - space->shift[i]);
  }
  double *images = state->short_work + n * k, *parts = state->short_work;
  dh_data_product(solver->context, &changed, DH_PER_OBSERVATION, state->vectors, k, NULL, images,
                  NULL);
  dh_cross(solver->context, space->scores + k * n, images, rest, n, k, parts);
  for (dh_index i = 0; i < rest; i++) {
    const double *scores = space->scores + (k + i) * n;
    const double squares = dh_dot(scores, scores, n) + dh_rounding(solver);
    for (dh_index j = 0; j < k; j++) {
      parts[i + j * rest] /= squares;
    }
  }
  add_corrections(solver, parts);
}

static void take_step(dh_solver *solver) {
  const short_side *state = solver->state;
  const dh_operator *op = solver->op;
  const dh_data *data = &state->space.data;
  const dh_index k = state->tracked;
  const double least = state->space.least_shift;
  double weakest = INFINITY;
  for (dh_index j = 0; j < k; j++) {
    weakest = fmin(weakest, solver->values[j] + least);
  }
  if (!(weakest > weakest_value * fabs(solver->values[0] + least))) {
    hand_over(solver);
    return;
  }
  dh_data_product(solver->context, data, DH_PER_VARIABLE, state->sources, k, NULL, state->vectors,
                  NULL);
  dh_parallel_for(solver->context, PIECES, (double)(data->n_vars * k * (k + DH_STREAM_COST)),
                  divide_piece, solver);
  total_pieces(state);
  dh_data_product(solver->context, data, DH_PER_OBSERVATION, state->vectors, k, NULL, state->scores,
                  NULL);
  if (!rayleigh_ritz(solver)) {
    hand_over(solver);
    return;
  }
  measure_residuals(solver);
  dh_copy(state->stepped_shift, state->space.shift, data->n_vars);
  for (dh_index j = 0; j < solver->count && op->size < data->n_vars; j++) {
    for (dh_index i = 0; i < op->size; i++) {
      solver->vectors[i + j * op->size] = state->vectors[op->active[i] - 1 + j * data->n_vars];
    }
  }
}

/* Starts again from the Ritz pairs of the whole row space. */
static void restart(dh_solver *solver) {
  short_side *state = solver->state;
  dh_project_rows(solver->context, &state->space);
  state->tracked = dh_min(state->tracked, state->space.count);
  const double *values = state->space.values, least = state->space.least_shift;
  while (state->tracked > 0 &&
         values[state->tracked - 1] + least <= weakest_value * (values[0] + least)) {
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

/* A new shift moves the value to first order, and adds the rest to the residual. */
static void shift_column(const void *shared, dh_index j) {
  const dh_solver *solver = shared;
  const short_side *state = solver->state;
  const dh_index p = state->space.data.n_vars;
  const double *vector = state->vectors + j * p;
  double mean = 0, squares = 0, image[CHUNK];
  for (dh_index first = 0; first < p; first += CHUNK) {
    const dh_index count = dh_min(CHUNK, p - first);
    const double *now = state->space.shift + first, *last = state->last_shift + first;
    DH_SIMD for (dh_index i = 0; i < count; i++) {
      image[i] = (last[i] - now[i]) * vector[first + i];
    }
    mean += dh_dot(image, vector + first, count);
    squares += dh_dot(image, image, count);
  }
  solver->values[j] += mean;
  state->norms[j] += sqrt(fmax(squares - mean * mean, 0));
}

static void move_to(dh_solver *solver, const double *diagonal) {
  short_side *state = solver->state;
  dh_copy(state->diagonal, diagonal, solver->op->size);
  dh_copy(state->last_shift, state->space.shift, state->space.data.n_vars);
  dh_move_row_space(&state->space, solver->op, diagonal);
  dh_reset_progress(solver);
}

static void set_diagonal(dh_solver *solver, const double *diagonal) {
  short_side *state = solver->state;
  move_to(solver, diagonal);
  state->shifted = state->started;
  if (state->started) {
    const double cells = (double)(state->tracked * state->space.data.n_vars);
    dh_parallel_for(solver->context, state->tracked, DH_STREAM_COST * cells, shift_column, solver);
  } else {
    state->started = true;
    restart(solver);
  }
}

static void set_weights(dh_solver *solver, const double *diagonal, const double *ratio) {
  short_side *state = solver->state;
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

static double longest_residual(const short_side *state, dh_index wanted) {
  double longest = 0;
  for (dh_index j = 0; j < wanted; j++) {
    longest = fmax(longest, state->norms[j]);
  }
  return longest;
}

/* An eigenvector partly outside the row space has a Ritz value there that is too low, by up to the
 * shifts' variance over its value. If that could span the spare pairs, one may never be tracked. */
static bool may_miss_pair(const dh_solver *solver, dh_index wanted) {
  const short_side *state = solver->state;
  const dh_row_space *space = &state->space;
  const double spread = space->most_shift - space->least_shift, last = solver->values[wanted - 1];
  const double gap = last - solver->values[state->tracked - 1] + dh_rounding(solver);
  return state->tracked < space->count && spread * spread / 4 > gap * (last + space->least_shift);
}

static bool improve(dh_solver *solver, dh_index wanted, double goal) {
  short_side *state = solver->state;
  if (!dh_needs_step(solver, state->norms, dh_min(wanted + 1, solver->count), wanted, goal)) {
    const bool doubtful = may_miss_pair(solver, dh_min(wanted, solver->count - 1));
    if (doubtful) {
      hand_over(solver);
    }
    return doubtful;
  }
  const double before = longest_residual(state, wanted);
  if (state->shifted) {
    foresee_shift(solver);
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
  short_side *state = dh_allocate(1, sizeof(short_side));
  *state = (short_side){.space = dh_new_row_space(op),
                        .tracked = k,
                        .may_filter = may_filter,
                        .vectors = dh_doubles(p * k),
                        .last_shift = dh_doubles(p),
                        .stepped_shift = dh_doubles(p),
                        .scores = dh_doubles(n * k),
                        .sources = dh_doubles(n * k),
                        .norms = dh_doubles(k),
                        .kept = dh_doubles(k),
                        .sums = dh_doubles(2 * k * k * PIECES),
                        .chunks = dh_doubles(k * CHUNK * PIECES),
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
                     .vectors = op->size < p ? dh_doubles(op->size * (rank + 1)) : state->vectors,
                     .cancellation = dh_operator_cancellation(op),
                     .set_diagonal = set_diagonal,
                     .set_weights = set_weights,
                     .improve = improve,
                     .state = state};
}
