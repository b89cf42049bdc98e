#include "eigen/tridiagonal.h"

#include "kernel/multiply.h"

#include <math.h>

/* Sends `column` to a multiple of its first axis, and sets `unit` to the
 * reflection that does so. Scaling keeps the squares in range. */
static void reflect_column(double *column, dh_index count, double *unit) {
  double scale = 0;
  for (dh_index i = 0; i < count; i++) {
    scale = fabs(column[i]) > scale ? fabs(column[i]) : scale;
  }
  for (dh_index i = 0; i < count; i++) {
    unit[i] = scale > 0 ? column[i] / scale : 0;
    column[i] = 0;
  }
  if (scale > 0) {
    const double length = copysign(sqrt(dh_dot(unit, unit, count)), unit[0]);
    column[0] = -length * scale;
    unit[0] += length;
    const double inverse = 1 / sqrt(2 * length * unit[0]);
    for (dh_index i = 0; i < count; i++) {
      unit[i] *= inverse;
    }
  }
}

void dh_tridiagonalise(double *matrix, dh_index n, double *reflectors) {
  for (dh_index k = 0; k + 2 < n; k++) {
    const dh_index count = n - k - 1;
    double *unit = reflectors + k + 1 + k * n, *rest = matrix + (k + 1) * (n + 1);
    reflect_column(matrix + k + 1 + k * n, count, unit);
    /* With w = A u - (u' A u) u, the reflected matrix is A - 2 (u w' + w u'). */
    double w[DH_SMALL_ORDER] = {0};
    for (dh_index j = 0; j < count; j++) {
      const double *from_diagonal = rest + j * (n + 1);
      w[j] += dh_dot(from_diagonal, unit + j, count - j);
      dh_add_scaled(w + j + 1, unit[j], from_diagonal + 1, count - j - 1);
    }
    dh_add_scaled(w, -dh_dot(unit, w, count), unit, count);
    for (dh_index j = 0; j < count; j++) {
      DH_SIMD for (dh_index i = j; i < count; i++) {
        rest[i + j * n] -= 2 * (unit[i] * w[j] + w[i] * unit[j]);
      }
    }
  }
}

void dh_undo_reflections(const double *reflectors, dh_index n, double *vector) {
  for (dh_index k = n - 3; k >= 0; k--) {
    const double *unit = reflectors + k + 1 + k * n;
    dh_add_scaled(vector + k + 1, -2 * dh_dot(unit, vector + k + 1, n - k - 1), unit, n - k - 1);
  }
}
