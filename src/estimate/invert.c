/* One small system, by the same sweep as the many. */
#include "estimate/systems.h"

void dh_add_unpacked(const double *packed, dh_index order, double *matrix) {
  for (dh_index j = 0; j < order; j++) {
    for (dh_index i = 0; i < order; i++) {
      matrix[i + j * order] += packed[dh_packed_at(dh_max(i, j), dh_min(i, j))];
    }
  }
}

double dh_invert_system(const dh_context *context, const double *matrix, dh_index lead,
                        const double *prior, dh_index order, double *inverse) {
  const dh_scratch *held = dh_latest_scratch();
  const dh_index width = dh_packed_width(order);
  double *padded = dh_zeros((order + 1) * (order + 1)), *zeros = dh_zeros(width);
  for (dh_index j = 0; j < order; j++) {
    dh_copy(padded + j * (order + 1), matrix + j * lead, order);
  }
  double log_determinant = 0, explained = 0;
  const dh_systems systems = {.count = 1,
                              .order = order,
                              .shared = padded,
                              .prior = prior,
                              .prior_scale = &(double){1},
                              .right_sides = zeros,
                              .solutions = dh_doubles(order),
                              .log_determinants = &log_determinant,
                              .explained = &explained,
                              .inverses = dh_doubles(width)};
  dh_solve_systems(context, &systems, zeros);
  dh_zero(inverse, order * order);
  dh_add_unpacked(systems.inverses, order, inverse);
  dh_release_scratch(held);
  return log_determinant;
}
