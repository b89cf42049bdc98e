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

enum { ROTATE_ROWS = 120 };

typedef struct {
  const dh_context *context;
  double *basis, *work;
  const double *coefficients;
  dh_index n, held, kept;
} rotation;

dh_index dh_rotate_workspace(const dh_context *context, dh_index held) {
  return 2 * dh_lanes(context) * ROTATE_ROWS * held;
}

/* Through small copies, as a product would read too many long columns at once. */
static void rotate_lane(const void *shared, dh_index lane) {
  const rotation *job = shared;
  const dh_range pieces = dh_share(dh_pieces(job->n, ROTATE_ROWS), lane, dh_lanes(job->context));
  double *old = job->work + 2 * lane * ROTATE_ROWS * job->held;
  double *rotated = old + ROTATE_ROWS * job->held;
  for (dh_index piece = pieces.first; piece < pieces.first + pieces.count; piece++) {
    double *top = job->basis + piece * ROTATE_ROWS;
    const dh_index rows = dh_min(ROTATE_ROWS, job->n - piece * ROTATE_ROWS);
    for (dh_index j = 0; j < job->held; j++) {
      dh_copy(old + j * rows, top + j * job->n, rows);
    }
    dh_zero(rotated, rows * job->kept);
    dh_add_product_serial(job->context,
                          &(dh_product){old, job->coefficients, rotated, rows, job->held, rows,
                                        rows, job->kept, job->held, false});
    for (dh_index j = 0; j < job->kept; j++) {
      dh_copy(top + j * job->n, rotated + j * rows, rows);
    }
  }
}

void dh_rotate(const dh_context *context, double *basis, dh_index n, dh_index held,
               const double *coefficients, dh_index kept, double *work) {
  dh_parallel_for(context, dh_lanes(context), (double)n * (double)(held * (kept + 16)), rotate_lane,
                  &(rotation){context, basis, work, coefficients, n, held, kept});
}

void dh_orthonormaliser(const double *gram, dh_index count, double *inverse, double *kept) {
  dh_zero(inverse, count * count);
  for (dh_index j = 0; j < count; j++) {
    double *column = inverse + j * count;
    const double length = gram[j + j * count];
    double left = length;
    column[j] = 1;
    for (dh_index k = 0; k < j; k++) {
      const double overlap = dh_dot(inverse + k * count, gram + j * count, k + 1);
      dh_add_scaled(column, -overlap, inverse + k * count, k + 1);
      left -= overlap * overlap;
    }
    kept[j] = left > 1e-13 * length ? left / length : 0;
    const double factor = kept[j] > 0 ? 1 / sqrt(left) : 0;
    for (dh_index i = 0; i <= j; i++) {
      column[i] *= factor;
    }
  }
}
