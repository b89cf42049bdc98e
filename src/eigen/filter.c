/* Chebyshev-filtered subspace iteration, for large operators. A spectrum with no gap
 * needs many products, and this makes several for each piece of dense work. The last
 * column is a probe: it follows the bottom of the spectrum, where the filter must end.
 *
 * Images are updated in single precision, and recomputed when that error comes to matter.
 * A spectrum too wide for single precision is handed over to the block solver. */
#include "eigen/basis.h"
#include "eigen/chebyshev.h"
#include "eigen/solver.h"
#include "kernel/multiply.h"
#include "kernel/sparse.h"

enum { FIRST_DEGREE = 3, MAX_DEGREE = 24, PROBE_DELAY = 2, MAX_IDLE_STEPS = 10 };

static const double single_error = 1e-6; /* of a product, over product_size() */
static const double widest_range = 1e5;  /* of product_size() over the damped interval */
static const double largest_growth = 1e7;
static const double overshoot = 4; /* another Rayleigh-Ritz step costs more than a few degrees */

typedef struct {
  dh_index tracked;
  const double *guesses, *ratio;
  dh_index n_guesses;
  double *diagonal, *change; /* size */
  double *images;            /* size x tracked */
  double *norms, *kept;      /* tracked */
  double *drift;             /* tracked: the error that each image may have, over product_size() */
  bool norms_known;
  dh_filter filter;
  double *projected, *inverse, *scratch, *coefficients; /* tracked x tracked */
  dh_polynomial *polynomials;
  double *work;
  dh_symmetric workspace;
  uint64_t seed;
  int filters; /* applied so far; -1 before the first diagonal */
} filter_state;

static dh_index tracked_columns(dh_index rank) {
  return dh_round_up(rank + 4 + rank / 6, DH_PANEL);
}

bool dh_suits_filter(const dh_operator *op, dh_order order, dh_index rank) {
  const bool copyable =
      op->data == NULL || op->data->layout == DH_DENSE || dh_is_plain_sparse(op->data);
  return order == DH_BY_VALUE && copyable && op->n_removed == 0 &&
         dh_operator_dimension(op) >= 2 * tracked_columns(rank);
}

/* Scattered, but leaning to the variables that vary most, as the wanted vectors do. */
static void fill_column(const dh_solver *solver, dh_index j) {
  filter_state *state = solver->state;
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

static void hand_over(dh_solver *solver) {
  const double *diagonal = ((const filter_state *)solver->state)->diagonal;
  *solver = dh_block_solver(solver->context, solver->op, DH_BY_VALUE, solver->count - 1);
  solver->set_diagonal(solver, diagonal);
}

/* The size of the largest term in a product, to which its error is relative. */
static double product_size(const dh_solver *solver) {
  const dh_filter *filter = &((const filter_state *)solver->state)->filter;
  const double top = fmax(filter->unit, solver->values[0]);
  return fmax(top, sqrt(filter->offset_size * top) / 4);
}

static dh_panel panel_at(const dh_solver *solver, dh_index first) {
  const filter_state *state = solver->state;
  const dh_index at = first * solver->op->size;
  return (dh_panel){
      .vectors = solver->vectors + at, .images = state->images + at, .count = DH_PANEL};
}

/* Sets state->inverse, which makes the vectors orthonormal. Returns whether it does so accurately.
 */
static bool find_inverse(const dh_solver *solver) {
  const filter_state *state = solver->state;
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
  const filter_state *state = solver->state;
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
  filter_state *state = solver->state;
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
    solver->value_error = fmax(solver->value_error, state->drift[j] * product_size(solver));
  }
  state->norms_known = false;
  dh_poll(context, DH_STAGE_PASS, 0);
}

/* After the vectors were replaced; and their images too, unless they are `fresh`. */
static void take_in_columns(dh_solver *solver, bool fresh) {
  const filter_state *state = solver->state;
  const dh_index count = state->tracked;
  const bool separate = find_inverse(solver);
  if (!separate && !separate_columns(solver)) {
    hand_over(solver);
    return;
  }
  for (dh_index j = 0; j < count && (fresh || !separate); j++) {
    if (j % DH_PANEL == 0) {
      const dh_panel panel = panel_at(solver, j);
      dh_rough_images(&state->filter, &panel);
    }
    state->drift[j] = single_error * sqrt(state->scratch[j + j * count]);
  }
  rayleigh_ritz(solver, false);
}

static void shift_image(const void *shared, dh_index j) {
  const dh_solver *solver = shared;
  const filter_state *state = solver->state;
  const dh_index n = solver->op->size;
  const double *vector = solver->vectors + j * n, *change = state->change;
  double *image = state->images + j * n;
  DH_SIMD for (dh_index i = 0; i < n; i++) { image[i] += change[i] * vector[i]; }
}

static void for_each_column(const dh_solver *solver, dh_task *task) {
  const dh_index count = ((const filter_state *)solver->state)->tracked;
  dh_parallel_for(solver->context, count, DH_STREAM_COST * (double)(count * solver->op->size), task,
                  solver);
}

static void note_diagonal(dh_solver *solver, const double *diagonal) {
  filter_state *state = solver->state;
  const dh_operator *op = solver->op;
  for (dh_index i = 0; i < op->size && state->filters >= 0; i++) {
    state->change[i] = op->weight[i] * (diagonal[i] - state->diagonal[i]) * op->weight[i];
  }
  dh_copy(state->diagonal, diagonal, op->size);
  dh_tune_filter(&state->filter, diagonal);
  dh_reset_progress(solver);
}

static void set_diagonal(dh_solver *solver, const double *diagonal) {
  filter_state *state = solver->state;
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
  take_in_columns(solver, true);
}

static void rescale_column(const void *shared, dh_index j) {
  const dh_solver *solver = shared;
  const filter_state *state = solver->state;
  const dh_index n = solver->op->size;
  const double *change = state->change, *ratio = state->ratio;
  double *vector = solver->vectors + j * n, *image = state->images + j * n;
  DH_SIMD for (dh_index i = 0; i < n; i++) {
    vector[i] /= ratio[i];
    image[i] = ratio[i] * image[i] + change[i] * vector[i];
  }
}

/* The vectors stay the same in the data's units, so their images need no product. */
static void set_weights(dh_solver *solver, const double *diagonal, const double *ratio) {
  filter_state *state = solver->state;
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
  take_in_columns(solver, false);
}

static void measure_residual(const void *shared, dh_index j) {
  const dh_solver *solver = shared;
  const filter_state *state = solver->state;
  const dh_index n = solver->op->size;
  state->norms[j] = sqrt(
      dh_squared_distance(state->images + j * n, solver->values[j], solver->vectors + j * n, n));
}

/* A Gram matrix has no negative eigenvalue, which bounds the spectrum by the diagonal
 * taken off. The probe does better once it has had time, and shows if the bound is false. */
static double spectrum_bottom(const dh_solver *solver) {
  const filter_state *state = solver->state;
  const dh_operator *op = solver->op;
  double bound = 0;
  for (dh_index i = 0; i < op->size; i++) {
    const double lowered = op->weight[i] * (state->diagonal[i] - op->observed[i]) * op->weight[i];
    bound = lowered < bound ? lowered : bound;
  }
  const double probe = solver->values[state->tracked - 1];
  const double probed = probe - 0.2 * fabs(probe) - state->norms[state->tracked - 1];
  if (probe < bound) {
    return probed;
  }
  return state->filters < PROBE_DELAY ? bound : fmax(bound, probed);
}

/* Damps from the bottom up to the last tracked value, which must leave some gap. */
static dh_polynomial damped_interval(const dh_solver *solver, dh_index wanted) {
  const filter_state *state = solver->state;
  const double cut = solver->values[wanted - 1], bottom = spectrum_bottom(solver);
  const double width = fmax(cut - bottom, fmax(dh_rounding(solver), sqrt(DBL_MIN)) * 1e3);
  const double high = fmin(solver->values[state->tracked - 2], cut - 0.002 * width);
  return (dh_polynomial){cut, fmin(bottom, high - 0.01 * width), high};
}

/* The degree that would bring these columns to the goal. */
static int needed_degree(const dh_solver *solver, dh_range range, dh_index wanted, double goal) {
  const filter_state *state = solver->state;
  double degree = 0;
  for (dh_index j = range.first; j < dh_min(range.first + range.count, wanted + 1); j++) {
    const double excess = state->norms[j] / dh_allowed_residual(solver, j, wanted, goal);
    if (excess > 1) {
      const double rate = dh_polynomial_rate(state->polynomials[dh_min(j, wanted - 1)]);
      degree = fmax(degree, acosh(overshoot * excess) / rate);
    }
  }
  /* The first intervals are poor guesses, not worth a long polynomial. */
  return (int)ceil(
      fmin(degree, fmin(ldexp(FIRST_DEGREE, (int)dh_min(state->filters, 8)), MAX_DEGREE)));
}

/* A filter would magnify the strongest directions until nothing else was left. */
static dh_index count_strong(const dh_solver *solver, dh_index last, int degree) {
  const filter_state *state = solver->state;
  const double limit = dh_polynomial_rate(state->polynomials[last]) + log(largest_growth) / degree;
  dh_index count = 0;
  while (count < last && dh_polynomial_rate(state->polynomials[count]) > limit) {
    count++;
  }
  return count;
}

static void filter_panel(const dh_solver *solver, dh_index first, int degree, dh_index strong) {
  const filter_state *state = solver->state;
  const dh_index probe = state->tracked - 1;
  const double top = solver->values[strong] + state->norms[strong];
  const double span = fmax(top, state->polynomials[0].high) - state->polynomials[0].low;
  const double bottom = solver->values[probe];
  state->polynomials[probe] = (dh_polynomial){bottom, bottom + 0.02 * span, bottom + 1.1 * span};
  double moved[DH_PANEL];
  dh_panel panel = panel_at(solver, first);
  panel.polynomials = state->polynomials + first;
  panel.residual_norms = state->norms + first;
  panel.moved = moved;
  dh_filter_panel(&state->filter, &panel, degree, strong);
  for (dh_index j = 0; j < DH_PANEL; j++) {
    state->drift[first + j] += single_error * moved[j];
  }
}

/* The spare columns keep pace with the wanted ones, which they shield. */
static void filter_columns(const dh_solver *solver, dh_index wanted, double goal) {
  filter_state *state = solver->state;
  const dh_index count = state->tracked;
  const int pace = (int)dh_max(needed_degree(solver, (dh_range){0, count}, wanted, goal), 2);
  const dh_index most_strong = count_strong(solver, count - 2, pace);
  dh_set_avoided(&state->filter, solver->vectors, most_strong);
  for (dh_index first = 0; first < count; first += DH_PANEL) {
    const dh_index end = first + DH_PANEL;
    const int degree =
        end >= wanted ? pace : needed_degree(solver, (dh_range){first, DH_PANEL}, wanted, goal);
    if (degree > 0) {
      const dh_index strong = count_strong(solver, dh_min(end, count - 1) - 1, degree);
      filter_panel(solver, first, degree, dh_min(strong, most_strong));
    }
  }
  state->filters++;
}

/* Makes the images exact if their error could hide a residual that matters. */
static bool refresh_images(dh_solver *solver, dh_index wanted, double goal) {
  const filter_state *state = solver->state;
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

static bool improve(dh_solver *solver, dh_index wanted, double goal) {
  filter_state *state = solver->state;
  if (!state->norms_known) {
    for_each_column(solver, measure_residual);
    state->norms_known = true;
  }
  if (refresh_images(solver, wanted, goal)) {
    return true;
  }
  if (!dh_needs_step(solver, state->norms, wanted + 1, wanted, goal)) {
    return false;
  }
  const dh_polynomial interval = damped_interval(solver, wanted);
  const bool too_wide = product_size(solver) > widest_range * (interval.value - interval.low);
  if ((too_wide && state->filters > 0) || solver->idle_steps > MAX_IDLE_STEPS) {
    hand_over(solver);
    return true;
  }
  for (dh_index j = 0; j < state->tracked; j++) {
    state->polynomials[j] = (dh_polynomial){solver->values[j], interval.low, interval.high};
  }
  filter_columns(solver, wanted, goal);
  take_in_columns(solver, false);
  return true;
}

dh_solver dh_filter_solver(const dh_context *context, const dh_operator *op, dh_index rank,
                           const double *guesses, dh_index n_guesses) {
  const dh_index n = op->size, count = tracked_columns(rank);
  filter_state *state = dh_allocate(1, sizeof(filter_state));
  *state = (filter_state){.tracked = count,
                          .guesses = guesses,
                          .n_guesses = dh_min(n_guesses, count - 1),
                          .diagonal = dh_doubles(n),
                          .change = dh_doubles(n),
                          .images = dh_doubles(n * count),
                          .norms = dh_doubles(count),
                          .kept = dh_doubles(count),
                          .projected = dh_doubles(count * count),
                          .inverse = dh_doubles(count * count),
                          .scratch = dh_doubles(count * count),
                          .coefficients = dh_doubles(count * count),
                          .polynomials = dh_allocate(count, sizeof(dh_polynomial)),
                          .drift = dh_doubles(count),
                          .filter = dh_new_filter(context, op, count),
                          .work = dh_doubles(dh_rotate_workspace(context, count)),
                          .workspace = dh_symmetric_workspace(count),
                          .seed = 1,
                          .filters = -1};
  return (dh_solver){.context = context,
                     .op = op,
                     .order = DH_BY_VALUE,
                     .count = rank + 1,
                     .values = dh_doubles(count),
                     .vectors = dh_doubles(n * count),
                     .cancellation = dh_operator_cancellation(op),
                     .set_diagonal = set_diagonal,
                     .set_weights = set_weights,
                     .improve = improve,
                     .state = state};
}
