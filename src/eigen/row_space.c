#include "eigen/row_space.h"

#include "eigen/basis.h"
#include "kernel/multiply.h"

/* Shifts that differ by under this share of the weakest row count as equal, which saves a pass. */
static const double negligible_spread = 0.01;

dh_row_space dh_new_row_space(const dh_operator *op) {
  const dh_index n = op->data->n_obs, p = op->data->n_vars;
  dh_row_space space = {.data = *op->data,
                        .multiplier = dh_zeros(p),
                        .shift = dh_zeros(p),
                        .projected_shift = dh_zeros(p),
                        .gram = dh_doubles(n * n),
                        .reweighed = true,
                        .values = dh_doubles(n),
                        .scores = dh_doubles(n * n),
                        .workspace = dh_symmetric_workspace(n)};
  space.data.multiplier = space.multiplier;
  return space;
}

void dh_move_row_space(dh_row_space *space, const dh_operator *op, const double *diagonal) {
  double least = INFINITY, most = -INFINITY, rise = -INFINITY;
  for (dh_index i = 0; i < op->size; i++) {
    const dh_index at = op->active[i] - 1;
    const double shift = op->weight[i] * (op->applied_diagonal[at] - diagonal[i]) * op->weight[i];
    space->multiplier[at] = op->data->multiplier[at] * op->weight[i];
    space->shift[at] = shift;
    least = shift < least ? shift : least;
    most = shift > most ? shift : most;
    rise = space->projected_shift[at] - shift > rise ? space->projected_shift[at] - shift : rise;
  }
  space->most_rise = rise;
  space->least_shift = least;
  space->most_shift = most;
}

/* Takes basis' Y (shift - least) Y' basis off `projected`. */
static void subtract_shift(const dh_context *context, const dh_row_space *space,
                           const double *basis, double *projected) {
  const dh_index n = space->data.n_obs, m = space->count;
  double *multiplier = dh_doubles(space->data.n_vars);
  double *shifted = dh_doubles(n * n), *half = dh_doubles(n * m);
  for (dh_index j = 0; j < space->data.n_vars; j++) {
    multiplier[j] = space->multiplier[j] * sqrt(fmax(space->shift[j] - space->least_shift, 0));
  }
  dh_data data = space->data;
  data.multiplier = multiplier;
  dh_observation_gram(context, &data, shifted);
  dh_multiply(context, shifted, basis, n, n, m, half);
  dh_symmetric_cross(context, basis, half, m, n, shifted);
  dh_add_scaled(projected, -1, shifted, m * m);
}

/* With no shift the pairs are those of the Gram matrix. They are exact, so none is needed to
 * correct the leading ones. */
static void project_unshifted(dh_row_space *space, dh_index leading) {
  const dh_index n = space->data.n_obs;
  dh_leading_pairs(&space->workspace, space->gram, n, n, DH_BY_VALUE, leading, space->values,
                   space->scores);
  space->count = leading;
  for (dh_index j = 0; j < leading; j++) {
    const double length = sqrt(fmax(space->values[j], 0));
    for (dh_index i = 0; i < n; i++) {
      space->scores[i + j * n] *= length;
    }
  }
}

static void project_shifted(const dh_context *context, dh_row_space *space) {
  const dh_index n = space->data.n_obs;
  double *basis = dh_doubles(n * n), *kept = dh_doubles(n), *images = dh_doubles(n * n);
  double *projected = dh_doubles(n * n), *turn = dh_doubles(n * n);
  /* Y' basis is orthonormal. */
  dh_orthonormaliser(space->gram, n, basis, kept);
  dh_index m = 0;
  double weakest = INFINITY;
  for (dh_index j = 0; j < n; j++) {
    weakest = kept[j] > 0 ? fmin(weakest, kept[j] * space->gram[j + j * n]) : weakest;
    if (kept[j] > 0 && m++ < j) {
      dh_copy(basis + (m - 1) * n, basis + j * n, n);
    }
  }
  space->count = m;
  if (m > 0) {
    dh_multiply(context, space->gram, basis, n, n, m, images);
    dh_symmetric_cross(context, images, images, m, n, projected);
    if (space->most_shift - space->least_shift > negligible_spread * weakest) {
      subtract_shift(context, space, basis, projected);
    }
    dh_leading_pairs(&space->workspace, projected, m, m, DH_BY_VALUE, m, space->values, turn);
    dh_multiply(context, images, turn, n, m, m, space->scores);
  }
  for (dh_index j = 0; j < m; j++) {
    space->values[j] -= space->least_shift;
  }
}

void dh_project_rows(const dh_context *context, dh_row_space *space, dh_index leading) {
  const dh_scratch *held = dh_latest_scratch();
  if (space->reweighed) {
    dh_observation_gram(context, &space->data, space->gram);
    space->reweighed = false;
    space->growth = 1;
  }
  dh_copy(space->projected_shift, space->shift, space->data.n_vars);
  space->most_rise = -INFINITY;
  space->exact = space->least_shift == 0 && space->most_shift == 0;
  if (space->exact) {
    project_unshifted(space, leading);
  } else {
    project_shifted(context, space);
  }
  dh_release_scratch(held);
}
