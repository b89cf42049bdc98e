#include "estimate/varimax.h"

#include <math.h>

enum { MAX_SWEEPS = 2000 };

/* With z = (x + iy)^2, the criterion is the real part of the variance of z, and turning the plane
 * turns that variance four times as far. */
static double best_angle(const double *x, const double *y, dh_index rows) {
  double real = 0, imaginary = 0, real_square = 0, imaginary_square = 0, product = 0;
  for (dh_index i = 0; i < rows; i++) {
    const double u = x[i] * x[i] - y[i] * y[i], v = 2 * x[i] * y[i];
    real += u;
    imaginary += v;
    real_square += u * u;
    imaginary_square += v * v;
    product += u * v;
  }
  const double sine = 2 * (product - real * imaginary / (double)rows);
  const double cosine =
      real_square - imaginary_square - (real * real - imaginary * imaginary) / (double)rows;
  /* Where the criterion is flat, rounding would pick the angle. */
  const bool flat = hypot(sine, cosine) <= 1e-12 * (real_square + imaginary_square);
  return flat ? 0 : atan2(sine, cosine) / 4;
}

static void turn(double *restrict x, double *restrict y, dh_index rows, double angle) {
  const double cosine = cos(angle), sine = sin(angle);
  DH_SIMD for (dh_index i = 0; i < rows; i++) {
    const double first = x[i];
    x[i] = cosine * first + sine * y[i];
    y[i] = cosine * y[i] - sine * first;
  }
}

bool dh_varimax(const dh_context *context, double *loadings, dh_index rows, dh_index columns,
                double tolerance) {
  for (int sweep = 0; sweep < MAX_SWEEPS; sweep++) {
    double largest = 0;
    for (dh_index j = 1; j < columns; j++) {
      for (dh_index k = 0; k < j; k++) {
        const double angle = best_angle(loadings + k * rows, loadings + j * rows, rows);
        turn(loadings + k * rows, loadings + j * rows, rows, angle);
        largest = fmax(largest, fabs(angle));
      }
      dh_poll(context, DH_STAGE_PASS, 0);
    }
    if (largest <= tolerance) {
      return true;
    }
  }
  return false;
}
