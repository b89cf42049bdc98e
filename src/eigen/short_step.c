#include "eigen/short_step.h"

#include "eigen/basis.h"
#include "kernel/multiply.h"

enum { CELLS_AT_ONCE = 480 }; /* about as many as the processor can have on their way */

/* Divides the rows `chunk` of the vectors by value + shift, and adds u'u and u' shift u. */
static void divide_chunk(const dh_solver *solver, dh_range chunk, double *shifted, double *sums) {
  const dh_short_side *state = solver->state;
  const dh_index p = state->space.data.n_vars, k = state->tracked, count = chunk.count;
  const double *shift = state->space.shift + chunk.first;
  double *block = state->vectors + chunk.first;
  for (dh_index j = 0; j < k; j++) {
    double *column = block + j * p, *image = shifted + j * DH_SHORT_CHUNK;
    const double value = solver->values[j], least = value + state->space.least_shift;
    DH_SIMD for (dh_index i = 0; i < count; i++) {
      const double divisor = value + shift[i]; /* a constant variable's can be zero */
      column[i] = image[i] / (divisor > least ? divisor : least);
      image[i] = shift[i] * column[i];
    }
  }
  /* Only the lower triangles. */
  for (dh_index j = 0; j < k; j += 4) {
    dh_product product = {
        block + j * p, block + j * p, sums + j + j * k, p, p, k, k - j, dh_min(4, k - j),
        count,         true};
    dh_add_product_serial(solver->context, &product);
    product.a = shifted + j * DH_SHORT_CHUNK;
    product.lda = DH_SHORT_CHUNK;
    product.c += k * k;
    dh_add_product_serial(solver->context, &product);
  }
}

/* Loads the variables `chunk` into `cells`, and sets `images` to their products with the sources.
 * A few at a time, so that the next few arrive from memory meanwhile. */
static void read_chunk(const dh_solver *solver, dh_block chunk, double *images) {
  const dh_short_side *state = solver->state;
  const dh_data *data = &state->space.data;
  const dh_index n = data->n_obs, k = state->tracked;
  const bool by_column = chunk.obs_stride == 1;
  const dh_index size = by_column ? dh_round_up(dh_pieces(CELLS_AT_ONCE, n), 4) : DH_SHORT_CHUNK;
  dh_zero(images, DH_SHORT_CHUNK * k);
  for (dh_index done = 0; done < chunk.vars.count; done += size) {
    dh_block part = chunk;
    part.values += done * chunk.var_stride;
    part.vars = (dh_range){chunk.vars.first + done, dh_min(size, chunk.vars.count - done)};
    part.ahead = size * data->slab;
    dh_load(solver->context, data, &part);
    dh_add_product_serial(solver->context,
                          &(dh_product){part.values, state->sources, images + done,
                                        chunk.obs_stride * chunk.var_stride, n, DH_SHORT_CHUNK,
                                        part.vars.count, k, n, by_column});
  }
}

/* Makes a piece of the vectors from the sources, and its part of their scores, reading each cell
 * of the data once. */
static void step_piece(const void *shared, dh_index piece) {
  const dh_solver *solver = shared;
  const dh_short_side *state = solver->state;
  const dh_data *data = &state->space.data;
  const dh_index n = data->n_obs, p = data->n_vars, k = state->tracked, lead = dh_round_up(n, 8);
  dh_range vars = dh_share(state->round.count, piece, DH_SHORT_PIECES);
  vars.first += state->round.first;
  double *sums = state->sums + 2 * piece * k * k, *scores = state->piece_scores + piece * n * k;
  double *cells = state->chunks + piece * DH_SHORT_CHUNK * (lead + k);
  double *images = cells + DH_SHORT_CHUNK * lead;
  const bool by_row = data->slab == 1;
  const dh_index down = by_row ? DH_SHORT_CHUNK : 1, across = by_row ? 1 : lead;
  for (dh_index first = vars.first; first < vars.first + vars.count; first += DH_SHORT_CHUNK) {
    const dh_range chunk = {first, dh_min(DH_SHORT_CHUNK, vars.first + vars.count - first)};
    read_chunk(solver, (dh_block){cells, {0, n}, chunk, down, across, 0}, images);
    divide_chunk(solver, chunk, images, sums);
    dh_add_product_serial(solver->context,
                          &(dh_product){cells, state->vectors + first, scores, down * across, p, n,
                                        n, k, chunk.count, by_row});
  }
}

static void total_pieces(const dh_short_side *state) {
  const dh_index k = state->tracked, cells = state->space.data.n_obs * k;
  dh_copy(state->scores, state->piece_scores, cells);
  for (dh_index piece = 1; piece < DH_SHORT_PIECES; piece++) {
    dh_add_scaled(state->scores, 1, state->piece_scores + piece * cells, cells);
    dh_add_scaled(state->sums, 1, state->sums + 2 * piece * k * k, 2 * k * k);
  }
  dh_mirror_lower(state->sums, k);
  dh_mirror_lower(state->sums + k * k, k);
}

static void pass_over_data(const dh_solver *solver) {
  dh_short_side *state = solver->state;
  const dh_index n = state->space.data.n_obs, p = state->space.data.n_vars, k = state->tracked;
  const dh_index size = dh_pieces(DH_CELLS_BETWEEN_POLLS, n);
  dh_zero(state->sums, 2 * k * k * DH_SHORT_PIECES);
  dh_zero(state->piece_scores, n * k * DH_SHORT_PIECES);
  for (dh_index first = 0; first < p; first += size) {
    state->round = (dh_range){first, dh_min(size, p - first)};
    const double work = (double)(state->round.count * n) * (double)(2 * k + DH_STREAM_COST);
    dh_parallel_for(solver->context, DH_SHORT_PIECES, work, step_piece, solver);
    dh_poll(solver->context, DH_STAGE_PASS, 0);
  }
  total_pieces(state);
}

/* Returns false if the vectors were nearly dependent. */
static bool rayleigh_ritz(dh_solver *solver) {
  const dh_short_side *state = solver->state;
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
  const dh_short_side *state = solver->state;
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
  const dh_short_side *state = solver->state;
  const dh_row_space *space = &state->space;
  const dh_index n = space->data.n_obs, k = state->tracked;
  double *changes = state->sources, *parts = state->short_work;
  for (dh_index at = 0; at < n * k; at++) {
    changes[at] = state->scores[at] - changes[at];
  }
  dh_multiply(solver->context, space->gram, changes, n, n, k, parts);
  for (dh_index j = 0; j < k; j++) {
    double squares = dh_dot(changes + j * n, parts + j * n, n);
    /* The part along the tracked vectors is no error, but only an exact Gram matrix tells. */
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

void dh_foresee_shift(const dh_solver *solver) {
  const dh_short_side *state = solver->state;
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

bool dh_short_step(dh_solver *solver) {
  const dh_short_side *state = solver->state;
  const dh_data *data = &state->space.data;
  const dh_index k = state->tracked;
  const double least = state->space.least_shift;
  double weakest = INFINITY;
  for (dh_index j = 0; j < k; j++) {
    weakest = fmin(weakest, solver->values[j] + least);
  }
  if (!(weakest > DH_WEAKEST_VALUE * fabs(solver->values[0] + least))) {
    return false;
  }
  pass_over_data(solver);
  if (!rayleigh_ritz(solver)) {
    return false;
  }
  measure_residuals(solver);
  dh_copy(state->stepped_shift, state->space.shift, data->n_vars);
  return true;
}

/* A new shift moves the value to first order, and adds the rest to the residual. */
static void shift_column(const void *shared, dh_index j) {
  const dh_solver *solver = shared;
  const dh_short_side *state = solver->state;
  const dh_index p = state->space.data.n_vars;
  const double *vector = state->vectors + j * p;
  double mean = 0, squares = 0, image[DH_SHORT_CHUNK];
  for (dh_index first = 0; first < p; first += DH_SHORT_CHUNK) {
    const dh_index count = dh_min(DH_SHORT_CHUNK, p - first);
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

void dh_follow_shift(const dh_solver *solver) {
  const dh_short_side *state = solver->state;
  const double cells = (double)(state->tracked * state->space.data.n_vars);
  dh_parallel_for(solver->context, state->tracked, DH_STREAM_COST * cells, shift_column, solver);
}
