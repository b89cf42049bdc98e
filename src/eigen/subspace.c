#include "eigen/subspace.h"

#include "eigen/basis.h"
#include "kernel/multiply.h"

/* Puts plain columns of the operator's size in that `range` of the panels `cells`. */
static void put_columns(const dh_solver *solver, const double *columns, dh_range range,
                        double *cells) {
  const dh_operator *op = solver->op;
  for (dh_index first = 0; first < op->size; first += DH_BLOCK) {
    for (dh_index j = 0; j < range.count; j++) {
      double *column = cells + dh_panel_cell(solver->layout.rows, 0, range.first + j);
      for (dh_index i = first; i < dh_min(first + DH_BLOCK, op->size); i++) {
        column[dh_variable_of(op, i) * DH_PANEL] = columns[i + j * op->size];
      }
    }
  }
}

/* Scattered, but leaning to the variables that vary most, as the wanted vectors do. */
static void fill_columns(const dh_solver *solver, dh_range range) {
  dh_subspace *state = solver->state;
  const dh_operator *op = solver->op;
  double mean = 0;
  for (dh_index i = 0; i < op->size; i++) {
    mean += op->weight[i] * op->observed[i] * op->weight[i] / (double)op->size;
  }
  const dh_scratch *held = dh_latest_scratch();
  double *lean = dh_doubles(op->size), *columns = dh_doubles(op->size * DH_PANEL);
  for (dh_index i = 0; i < op->size; i++) {
    const double size = op->weight[i] * op->observed[i] * op->weight[i];
    lean[i] = mean > 0 ? fmin(0.1 + size / mean, 100) : 1;
  }
  uint64_t seed = state->seed;
  for (dh_index done = 0; done < range.count; done += DH_PANEL) {
    const dh_range part = {range.first + done, dh_min(DH_PANEL, range.count - done)};
    for (dh_index j = 0; j < part.count; j++) {
      for (dh_index i = 0; i < op->size; i++) {
        columns[i + j * op->size] = lean[i] * dh_scattered(&seed);
      }
    }
    put_columns(solver, columns, part, solver->vectors);
  }
  state->seed = seed;
  dh_release_scratch(held);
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
  const dh_index at = first * state->panels.rows;
  return (dh_panel){.vectors = state->panels.vectors + at, .images = state->panels.images + at};
}

static void find_rough_images(const dh_solver *solver) {
  const dh_subspace *state = solver->state;
  dh_project_panels(&state->filter, state->panels.vectors, state->tracked);
  for (dh_index j = 0; j < state->tracked; j += DH_PANEL) {
    const dh_panel panel = dh_panel_at(solver, j);
    dh_rough_images(&state->filter, &panel);
  }
}

/* Sets state->projected, and state->inverse, which makes the vectors orthonormal. Returns whether
 * it does so accurately. */
static bool find_inverse(const dh_solver *solver, const dh_row_update *update) {
  const dh_subspace *state = solver->state;
  const dh_index count = state->tracked;
  dh_cross_panels(&state->panels, update, state->projected, state->scratch);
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

/* For columns that are nearly dependent. Returns whether that could be mended, with new images. */
static bool separate_columns(const dh_solver *solver) {
  const dh_subspace *state = solver->state;
  for (int attempt = 0; attempt < 5; attempt++) {
    dh_turn_panels(&state->panels, state->inverse, solver->values, state->norms);
    for (dh_index j = 0; j < state->tracked; j++) {
      if (state->kept[j] == 0) {
        fill_columns(solver, (dh_range){j, 1});
      }
    }
    find_rough_images(solver);
    if (find_inverse(solver, NULL)) {
      return true;
    }
  }
  return false;
}

/* Rotates to the Ritz pairs of state->projected. Unless the vectors are `orthonormal`,
 * state->inverse makes them so. */
static void rayleigh_ritz(dh_solver *solver, bool orthonormal) {
  dh_subspace *state = solver->state;
  const dh_context *context = solver->context;
  const dh_index count = state->tracked;
  if (!orthonormal) {
    dh_multiply(context, state->projected, state->inverse, count, count, count, state->scratch);
    dh_cross(context, state->inverse, state->scratch, count, count, count, state->projected);
  }
  dh_leading_pairs(&state->workspace, state->projected, count, count, DH_BY_VALUE, count,
                   solver->values, orthonormal ? state->coefficients : state->scratch);
  if (!orthonormal) {
    dh_multiply(context, state->inverse, state->scratch, count, count, count, state->coefficients);
  }
  dh_project_panels(&state->filter, state->panels.images, count);
  dh_turn_panels(&state->panels, state->coefficients, solver->values, state->norms);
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
  dh_poll(context, DH_STAGE_PASS, 0);
}

/* The images are `fresh` if they came from the vectors alone. */
static void take_in(dh_solver *solver, const dh_row_update *update, bool fresh) {
  const dh_subspace *state = solver->state;
  const dh_index count = state->tracked;
  const bool separate = find_inverse(solver, update);
  if (!separate && !separate_columns(solver)) {
    dh_hand_over(solver);
    return;
  }
  for (dh_index j = 0; j < count && (fresh || !separate); j++) {
    state->drift[j] = DH_SINGLE_ERROR * sqrt(state->scratch[j + j * count]);
  }
  rayleigh_ritz(solver, false);
}

void dh_take_in_columns(dh_solver *solver) {
  const dh_subspace *state = solver->state;
  /* The filter keeps clear of the removed directions only to single precision. */
  dh_project_panels(&state->filter, state->panels.vectors, state->tracked);
  take_in(solver, NULL, false);
}

static void note_diagonal(dh_solver *solver, const double *diagonal) {
  dh_subspace *state = solver->state;
  dh_copy(state->diagonal, diagonal, solver->op->size);
  dh_tune_filter(&state->filter, diagonal);
  dh_reset_progress(solver);
}

static void start(dh_solver *solver, const double *diagonal) {
  dh_subspace *state = solver->state;
  for (dh_index row = 0; row < state->panels.rows; row++) {
    state->ratio[row] = 1;
    state->change[row] = 0;
  }
  note_diagonal(solver, diagonal);
  state->filters = 0;
  dh_zero(solver->values, state->tracked);
  dh_zero(solver->vectors, state->panels.rows * state->tracked);
  put_columns(solver, state->guesses, (dh_range){0, state->n_guesses}, solver->vectors);
  fill_columns(solver, (dh_range){state->n_guesses, state->tracked - state->n_guesses});
  find_rough_images(solver);
  take_in(solver, NULL, true);
}

/* What takes the images to this diagonal. `ratio` is that of the weights, or NULL. */
static dh_row_update move_to(dh_solver *solver, const double *diagonal, const double *ratio) {
  const dh_subspace *state = solver->state;
  const dh_operator *op = solver->op;
  for (dh_index i = 0; i < op->size; i++) {
    const dh_index row = dh_variable_of(op, i);
    state->ratio[row] = ratio != NULL ? ratio[i] : 1;
    state->change[row] = op->weight[i] * (diagonal[i] - state->diagonal[i]) * op->weight[i];
  }
  note_diagonal(solver, diagonal);
  return (dh_row_update){state->ratio, state->change};
}

void dh_subspace_set_diagonal(dh_solver *solver, const double *diagonal) {
  const dh_subspace *state = solver->state;
  if (state->filters < 0) {
    start(solver, diagonal);
    return;
  }
  const dh_row_update update = move_to(solver, diagonal, NULL);
  dh_cross_panels(&state->panels, &update, state->projected, NULL);
  rayleigh_ritz(solver, true);
}

/* The vectors stay the same in the data's units, so their images need no product. */
void dh_subspace_set_weights(dh_solver *solver, const double *diagonal, const double *ratio) {
  const dh_subspace *state = solver->state;
  double largest = 0;
  for (dh_index i = 0; i < solver->op->size; i++) {
    largest = ratio[i] > largest ? ratio[i] : largest;
  }
  for (dh_index j = 0; j < state->tracked; j++) {
    state->drift[j] *= largest;
  }
  const dh_row_update update = move_to(solver, diagonal, ratio);
  take_in(solver, &update, false);
}

/* The operator takes plain columns, so a panel at a time goes through a copy. */
static void find_exact_images(const dh_solver *solver) {
  const dh_subspace *state = solver->state;
  const dh_scratch *held = dh_latest_scratch();
  double *vectors = dh_doubles(solver->op->size * DH_PANEL);
  double *images = dh_doubles(solver->op->size * DH_PANEL);
  dh_solver panel = *solver;
  for (dh_index j = 0; j < state->tracked; j += DH_PANEL) {
    panel.vectors = dh_panel_at(solver, j).vectors;
    dh_copy_vectors(&panel, DH_PANEL, vectors);
    dh_operator_apply(solver->context, solver->op, state->diagonal, vectors, DH_PANEL, images);
    put_columns(solver, images, (dh_range){j, DH_PANEL}, state->panels.images);
  }
  dh_release_scratch(held);
}

bool dh_refresh_images(dh_solver *solver, dh_index wanted, double goal) {
  const dh_subspace *state = solver->state;
  double worst = 0;
  for (dh_index j = 0; j < wanted; j++) {
    worst = fmax(worst, fmax(state->norms[j], dh_allowed_residual(solver, j, wanted, goal)));
  }
  const bool drifted = solver->value_error > worst;
  if (drifted) {
    find_exact_images(solver);
    dh_cross_panels(&state->panels, NULL, state->projected, NULL);
    dh_zero(state->drift, state->tracked);
    rayleigh_ritz(solver, true);
  }
  return drifted;
}
