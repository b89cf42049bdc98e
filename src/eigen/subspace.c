#include "eigen/subspace.h"

#include "eigen/basis.h"
#include "kernel/multiply.h"

/* Scattered, but leaning to the variables that vary most, as the wanted vectors do. */
static void fill_column(const dh_solver *solver, dh_index j) {
  dh_subspace *state = solver->state;
  const dh_operator *op = solver->op;
  double *column = solver->vectors + j * op->size, mean = 0;
  for (dh_index i = 0; i < op->size; i++) {
    mean += op->weight[i] * op->observed[i] * op->weight[i] / (double)op->size;
  }
  dh_scatter(column, op->size, &state->seed);
  for (dh_index i = 0; i < op->size && mean > 0; i++) {
    column[i] *= fmin(0.1 + op->weight[i] * op->observed[i] * op->weight[i] / mean, 100);
  }
}

void dh_hand_over(dh_solver *solver) {
  const double *diagonal = ((const dh_subspace *)solver->state)->diagonal;
  *solver = dh_block_solver(solver->context, solver->op, DH_BY_VALUE, solver->count - 1);
  solver->set_diagonal(solver, diagonal);
}

double dh_product_size(const dh_solver *solver) {
  const dh_filter *filter = &((const dh_subspace *)solver->state)->filter;
  const double top = fmax(filter->unit, solver->values[0]);
  return fmax(top, sqrt(filter->offset_size * top) / 4);
}

dh_panel dh_panel_at(const dh_solver *solver, dh_index first) {
  const dh_subspace *state = solver->state;
  const dh_index at = first * solver->op->size;
  return (dh_panel){
      .vectors = solver->vectors + at, .images = state->images + at, .count = DH_PANEL};
}

/* Sets state->inverse, which makes the vectors orthonormal. Returns whether it does so accurately.
 */
static bool find_inverse(const dh_solver *solver) {
  const dh_subspace *state = solver->state;
  const dh_index count = state->tracked;
  dh_symmetric_cross(solver->context, solver->vectors, solver->vectors, count, solver->op->size,
                     state->scratch);
  dh_orthonormaliser(state->scratch, count, state->inverse, state->kept);
  double size = 0;
  for (dh_index j = 0; j < count; j++) {
    const double *column = state->inverse + j * count;
    for (dh_index i = 0; i <= j; i++) {
      size += state->kept[j] > 0 ? column[i] * column[i] * state->scratch[i + i * count] : INFINITY;
    }
  }
  return size < 20.0 * (double)count;
}

/* For columns that are nearly dependent. Returns whether that could be mended. */
static bool separate_columns(const dh_solver *solver) {
  const dh_subspace *state = solver->state;
  for (int attempt = 0; attempt < 5; attempt++) {
    dh_rotate(solver->context, solver->vectors, solver->op->size, state->tracked, state->inverse,
              state->tracked, state->work);
    for (dh_index j = 0; j < state->tracked; j++) {
      if (state->kept[j] == 0) {
        fill_column(solver, j);
      }
    }
    if (find_inverse(solver)) {
      return true;
    }
  }
  return false;
}

/* Rotates to the Ritz pairs. Unless the vectors are `orthonormal`, state->inverse makes them so. */
static void rayleigh_ritz(dh_solver *solver, bool orthonormal) {
  dh_subspace *state = solver->state;
  const dh_context *context = solver->context;
  const dh_index n = solver->op->size, count = state->tracked;
  dh_symmetric_cross(context, solver->vectors, state->images, count, n, state->projected);
  if (!orthonormal) {
    dh_multiply(context, state->projected, state->inverse, count, count, count, state->scratch);
    dh_cross(context, state->inverse, state->scratch, count, count, count, state->projected);
  }
  dh_leading_pairs(&state->workspace, state->projected, count, count, DH_BY_VALUE, count,
                   solver->values, orthonormal ? state->coefficients : state->scratch);
  if (!orthonormal) {
    dh_multiply(context, state->inverse, state->scratch, count, count, count, state->coefficients);
  }
  dh_rotate(context, solver->vectors, n, count, state->coefficients, count, state->work);
  dh_rotate(context, state->images, n, count, state->coefficients, count, state->work);
  dh_copy(state->kept, state->drift, count);
  for (dh_index j = 0; j < count; j++) {
    double squares = 0;
    for (dh_index i = 0; i < count; i++) {
      const double part = state->coefficients[i + j * count] * state->kept[i];
      squares += part * part;
    }
    state->drift[j] = sqrt(squares);
  }
  solver->value_error = 0;
  for (dh_index j = 0; j < solver->count; j++) {
    solver->value_error = fmax(solver->value_error, state->drift[j] * dh_product_size(solver));
  }
  state->norms_known = false;
  dh_poll(context, DH_STAGE_PASS, 0);
}

void dh_take_in_columns(dh_solver *solver, bool fresh) {
  const dh_subspace *state = solver->state;
  const dh_index count = state->tracked;
  const bool separate = find_inverse(solver);
  if (!separate && !separate_columns(solver)) {
    dh_hand_over(solver);
    return;
  }
  for (dh_index j = 0; j < count && (fresh || !separate); j++) {
    if (j % DH_PANEL == 0) {
      const dh_panel panel = dh_panel_at(solver, j);
      dh_rough_images(&state->filter, &panel);
    }
    state->drift[j] = DH_SINGLE_ERROR * sqrt(state->scratch[j + j * count]);
  }
  rayleigh_ritz(solver, false);
}

static void shift_image(const void *shared, dh_index j) {
  const dh_solver *solver = shared;
  const dh_subspace *state = solver->state;
  const dh_index n = solver->op->size;
  const double *vector = solver->vectors + j * n, *change = state->change;
  double *image = state->images + j * n;
  DH_SIMD for (dh_index i = 0; i < n; i++) { image[i] += change[i] * vector[i]; }
}

static void for_each_column(const dh_solver *solver, dh_task *task) {
  const dh_index count = ((const dh_subspace *)solver->state)->tracked;
  dh_parallel_for(solver->context, count, DH_STREAM_COST * (double)(count * solver->op->size), task,
                  solver);
}

static void note_diagonal(dh_solver *solver, const double *diagonal) {
  dh_subspace *state = solver->state;
  const dh_operator *op = solver->op;
  for (dh_index i = 0; i < op->size && state->filters >= 0; i++) {
    state->change[i] = op->weight[i] * (diagonal[i] - state->diagonal[i]) * op->weight[i];
  }
  dh_copy(state->diagonal, diagonal, op->size);
  dh_tune_filter(&state->filter, diagonal);
  dh_reset_progress(solver);
}

void dh_subspace_set_diagonal(dh_solver *solver, const double *diagonal) {
  dh_subspace *state = solver->state;
  note_diagonal(solver, diagonal);
  if (state->filters >= 0) {
    for_each_column(solver, shift_image);
    rayleigh_ritz(solver, true);
    return;
  }
  state->filters = 0;
  dh_copy(solver->vectors, state->guesses, solver->op->size * state->n_guesses);
  for (dh_index j = state->n_guesses; j < state->tracked; j++) {
    fill_column(solver, j);
  }
  dh_take_in_columns(solver, true);
}

static void rescale_column(const void *shared, dh_index j) {
  const dh_solver *solver = shared;
  const dh_subspace *state = solver->state;
  const dh_index n = solver->op->size;
  const double *change = state->change, *ratio = state->ratio;
  double *vector = solver->vectors + j * n, *image = state->images + j * n;
  DH_SIMD for (dh_index i = 0; i < n; i++) {
    vector[i] /= ratio[i];
    image[i] = ratio[i] * image[i] + change[i] * vector[i];
  }
}

/* The vectors stay the same in the data's units, so their images need no product. */
void dh_subspace_set_weights(dh_solver *solver, const double *diagonal, const double *ratio) {
  dh_subspace *state = solver->state;
  double largest = 0;
  state->ratio = ratio;
  note_diagonal(solver, diagonal);
  for_each_column(solver, rescale_column);
  for (dh_index i = 0; i < solver->op->size; i++) {
    largest = fmax(largest, ratio[i]);
  }
  for (dh_index j = 0; j < state->tracked; j++) {
    state->drift[j] *= largest;
  }
  dh_take_in_columns(solver, false);
}

static void measure_residual(const void *shared, dh_index j) {
  const dh_solver *solver = shared;
  const dh_subspace *state = solver->state;
  const dh_index n = solver->op->size;
  state->norms[j] = sqrt(
      dh_squared_distance(state->images + j * n, solver->values[j], solver->vectors + j * n, n));
}

void dh_measure_residuals(const dh_solver *solver) {
  dh_subspace *state = solver->state;
  if (!state->norms_known) {
    for_each_column(solver, measure_residual);
    state->norms_known = true;
  }
}

bool dh_refresh_images(dh_solver *solver, dh_index wanted, double goal) {
  const dh_subspace *state = solver->state;
  double worst = 0;
  for (dh_index j = 0; j < wanted; j++) {
    worst = fmax(worst, fmax(state->norms[j], dh_allowed_residual(solver, j, wanted, goal)));
  }
  const bool drifted = solver->value_error > worst;
  if (drifted) {
    dh_operator_apply(solver->context, solver->op, state->diagonal, solver->vectors, state->tracked,
                      state->images);
    dh_zero(state->drift, state->tracked);
    rayleigh_ritz(solver, true);
  }
  return drifted;
}
