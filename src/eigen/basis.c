#include "eigen/basis.h"

#include "kernel/multiply.h"

#include <math.h>

static double normalise(double *column, dh_index n) {
  const double length = sqrt(dh_dot(column, column, n));
  const double factor = length > 0 ? 1 / length : 0;
  DH_SIMD for (dh_index i = 0; i < n; i++) { column[i] *= factor; }
  return length;
}

dh_index dh_orthonormalise(const dh_context *context, double *basis, dh_index n, dh_index held,
                           dh_index added, double keep, double *work) {
  double *fresh = basis + held * n;
  for (dh_index j = 0; j < added; j++) {
    normalise(fresh + j * n, n);
  }
  dh_cross(context, basis, fresh, held, n, added, work);
  for (dh_index i = 0; i < held * added; i++) {
    work[i] = -work[i];
  }
  dh_add_product(context, &(dh_product){basis, work, fresh, n, held, n, n, added, held, false});
  dh_index kept = 0;
  for (dh_index j = 0; j < added; j++) {
    double *column = fresh + kept * n;
    if (kept < j) {
      dh_copy(column, fresh + j * n, n);
    }
    for (dh_index k = 0; k < kept; k++) {
      dh_add_scaled(column, -dh_dot(fresh + k * n, column, n), fresh + k * n, n);
    }
    kept += normalise(column, n) > keep;
    if (j % 16 == 15) {
      dh_poll(context, DH_STAGE_PASS, 0);
    }
  }
  return kept;
}

void dh_rotate(const dh_context *context, double *basis, dh_index n, dh_index held,
               const double *coefficients, dh_index kept, double *work) {
  for (dh_index first = 0; first < n; first += DH_ROTATE_ROWS) {
    const dh_index rows = dh_min(DH_ROTATE_ROWS, n - first);
    dh_zero(work, rows * kept);
    dh_add_product(context, &(dh_product){basis + first, coefficients, work, n, held, rows, rows,
                                          kept, held, false});
    for (dh_index j = 0; j < kept; j++) {
      dh_copy(basis + first + j * n, work + j * rows, rows);
    }
  }
}

void dh_scatter(double *values, dh_index count, uint64_t *seed) {
  for (dh_index i = 0; i < count; i++) {
    /* Knuth's 64-bit linear congruence; only its high bits are good. */
    *seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    values[i] = (double)(*seed >> 11) * 0x1p-53 - 0.5;
  }
}
