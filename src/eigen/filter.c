/* Chebyshev-filtered subspace iteration, for large operators. A spectrum with no gap
 * needs many products, and this makes several for each piece of dense work. The last
 * column is a probe: it follows the bottom of the spectrum, where the filter must end.
 *
 * A spectrum too wide for single precision is handed over to the block solver. */
#include "eigen/subspace.h"
#include "kernel/sparse.h"

enum { FIRST_DEGREE = 3, MAX_DEGREE = 24, PROBE_DELAY = 2, MAX_IDLE_STEPS = 10 };

static const double widest_range = 1e5; /* of dh_product_size() over the damped interval */
static const double largest_growth = 1e7;
static const double overshoot = 4; /* another Rayleigh-Ritz step costs more than a few degrees */

static dh_index tracked_columns(dh_index rank) {
  return dh_round_up(rank + 4 + rank / 6, DH_PANEL);
}

/* The copy in single precision, the vectors with their images, and the filter's tables. */
static double filter_bytes(const dh_operator *op, dh_index rank) {
  const dh_data *data = op->data;
  const double n = (double)(data != NULL ? data->n_vars : op->size); /* constant or not */
  double copy = 4 * n * (data != NULL ? (double)data->n_obs : n);
  if (data != NULL && data->layout != DH_DENSE) {
    /* At most two copies of the entries, the starts of each band's lines, and the offsets. */
    copy = 14.0 * data->line_start[dh_axis_length(data, dh_line_axis(data))] +
           4 * n * (double)data->n_obs / UINT16_MAX +
           4 * (n + (double)data->n_obs) * (double)(1 + data->n_removed);
  }
  return copy + n * (20 * (double)tracked_columns(rank) + 600);
}

bool dh_suits_filter(const dh_operator *op, dh_order order, dh_index rank) {
  const bool copyable =
      op->data == NULL || op->data->layout == DH_DENSE || dh_is_plain_sparse(op->data);
  return order == DH_BY_VALUE && copyable && op->pairs.count == 0 &&
         dh_operator_dimension(op) >= 2 * tracked_columns(rank) &&
         dh_has_room(filter_bytes(op, rank));
}

/* A Gram matrix has no negative eigenvalue, which bounds the spectrum by the diagonal
 * taken off. The probe does better once it has had time, and shows if the bound is false. */
static double spectrum_bottom(const dh_solver *solver) {
  const dh_subspace *state = solver->state;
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
  const dh_subspace *state = solver->state;
  const double cut = solver->values[wanted - 1], bottom = spectrum_bottom(solver);
  const double width = fmax(cut - bottom, fmax(dh_rounding(solver), sqrt(DBL_MIN)) * 1e3);
  const double high = fmin(solver->values[state->tracked - 2], cut - 0.002 * width);
  return (dh_polynomial){cut, fmin(bottom, high - 0.01 * width), high};
}

/* The first intervals are poor guesses, not worth a long polynomial. */
static int capped_degree(const dh_subspace *state, double degree) {
  return (int)ceil(
      fmin(degree, fmin(ldexp(FIRST_DEGREE, (int)dh_min(state->filters, 8)), MAX_DEGREE)));
}

/* The degree that would bring these columns to the goal. */
static int needed_degree(const dh_solver *solver, dh_range range, dh_index wanted, double goal) {
  const dh_subspace *state = solver->state;
  double degree = 0;
  for (dh_index j = range.first; j < dh_min(range.first + range.count, wanted + 1); j++) {
    const double excess = state->norms[j] / dh_allowed_residual(solver, j, wanted, goal);
    if (excess > 1) {
      const double rate = dh_polynomial_rate(state->polynomials[dh_min(j, wanted - 1)]);
      degree = fmax(degree, acosh(overshoot * excess) / rate);
    }
  }
  return capped_degree(state, degree);
}

/* Guesses can be exact pairs and yet not the leading ones. The scattered columns hold about
 * 1 / sqrt(size) of any pair they miss, and this degree is still needed to bring it out. */
static int unexplored_degree(const dh_solver *solver, dh_polynomial interval, double goal) {
  const dh_subspace *state = solver->state;
  interval.value += goal;
  const double needed =
      acosh(overshoot * sqrt((double)solver->op->size)) / dh_polynomial_rate(interval);
  return state->n_guesses > 0 && needed > state->degrees
             ? capped_degree(state, needed - state->degrees)
             : 0;
}

/* A filter would magnify the strongest directions until nothing else was left. */
static dh_index count_strong(const dh_solver *solver, dh_index last, int degree) {
  const dh_subspace *state = solver->state;
  const double limit = dh_polynomial_rate(state->polynomials[last]) + log(largest_growth) / degree;
  dh_index count = 0;
  while (count < last && dh_polynomial_rate(state->polynomials[count]) > limit) {
    count++;
  }
  return count;
}

static void filter_panel(const dh_solver *solver, dh_index first, int degree, dh_index strong) {
  const dh_subspace *state = solver->state;
  const dh_index probe = state->tracked - 1;
  const double top = solver->values[strong] + state->norms[strong];
  const double span = fmax(top, state->polynomials[0].high) - state->polynomials[0].low;
  const double bottom = solver->values[probe];
  state->polynomials[probe] = (dh_polynomial){bottom, bottom + 0.02 * span, bottom + 1.1 * span};
  double moved[DH_PANEL];
  dh_panel panel = dh_panel_at(solver, first);
  panel.polynomials = state->polynomials + first;
  panel.residual_norms = state->norms + first;
  panel.moved = moved;
  dh_filter_panel(&state->filter, &panel, degree, strong);
  for (dh_index j = 0; j < DH_PANEL; j++) {
    state->drift[first + j] += DH_SINGLE_ERROR * moved[j];
  }
}

/* The spare columns keep pace with the wanted ones, which they shield. */
static void filter_columns(const dh_solver *solver, dh_index wanted, double goal, int least) {
  dh_subspace *state = solver->state;
  const dh_index count = state->tracked;
  const int pace =
      (int)dh_max(needed_degree(solver, (dh_range){0, count}, wanted, goal), dh_max(least, 2));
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
  state->degrees += pace;
}

static bool improve(dh_solver *solver, dh_index wanted, double goal) {
  dh_subspace *state = solver->state;
  if (dh_refresh_images(solver, wanted, goal)) {
    return true;
  }
  const dh_polynomial interval = damped_interval(solver, wanted);
  const int unexplored = unexplored_degree(solver, interval, goal);
  if (!dh_needs_step(solver, state->norms, wanted + 1, wanted, goal) && unexplored == 0) {
    return false;
  }
  const bool too_wide = dh_product_size(solver) > widest_range * (interval.value - interval.low);
  if ((too_wide && state->filters > 0) || solver->idle_steps > MAX_IDLE_STEPS) {
    dh_hand_over(solver);
    return true;
  }
  for (dh_index j = 0; j < state->tracked; j++) {
    state->polynomials[j] = (dh_polynomial){solver->values[j], interval.low, interval.high};
  }
  filter_columns(solver, wanted, goal, unexplored);
  dh_take_in_columns(solver);
  return true;
}

dh_solver dh_filter_solver(const dh_context *context, const dh_operator *op, dh_index rank,
                           const double *guesses, dh_index n_guesses) {
  const dh_index n = op->size, count = tracked_columns(rank);
  const dh_filter filter = dh_new_filter(context, op, count);
  const dh_index rows = filter.rough.rows;
  dh_subspace *state = dh_allocate(1, sizeof(dh_subspace));
  *state = (dh_subspace){.tracked = count,
                         .guesses = guesses,
                         .n_guesses = dh_min(n_guesses, count - 1),
                         .diagonal = dh_doubles(n),
                         .panels = dh_new_panels(context, rows, count),
                         .ratio = dh_doubles(rows),
                         .change = dh_doubles(rows),
                         .norms = dh_doubles(count),
                         .kept = dh_doubles(count),
                         .projected = dh_doubles(count * count),
                         .inverse = dh_doubles(count * count),
                         .scratch = dh_doubles(count * count),
                         .coefficients = dh_doubles(count * count),
                         .polynomials = dh_allocate(count, sizeof(dh_polynomial)),
                         .drift = dh_doubles(count),
                         .filter = filter,
                         .workspace = dh_symmetric_workspace(count),
                         .seed = 1,
                         .filters = -1};
  return (dh_solver){.context = context,
                     .op = op,
                     .name = "filter",
                     .order = DH_BY_VALUE,
                     .count = rank + 1,
                     .values = dh_doubles(count),
                     .vectors = state->panels.vectors,
                     .layout = {rows, true},
                     .cancellation = dh_operator_cancellation(op),
                     .set_diagonal = dh_subspace_set_diagonal,
                     .set_weights = dh_subspace_set_weights,
                     .improve = improve,
                     .state = state};
}
