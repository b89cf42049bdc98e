#include "eigen/singular.h"

#include <R_ext/Error.h>
#include <R_ext/Lapack.h>
#include <limits.h>
#include <math.h>

static int call_dgesvd(double *matrix, int rows, int columns, double *values, double *work,
                       int work_size) {
  const int one = 1;
  double unused = 0;
  int info = 0;
  F77_CALL(dgesvd)
  ("O", "N", &rows, &columns, matrix, &rows, values, &unused, &one, &unused, &one, work, &work_size,
   &info FCONE FCONE);
  return info;
}

void dh_left_singular_vectors(double *matrix, dh_index rows, dh_index columns, double *values) {
  /* dgesvd computes workspace sizes of a few times the matrix in 32 bits. */
  if ((double)rows * (double)columns > INT_MAX / 4.0) {
    Rf_error("the ranks leave a matrix too large for LAPACK");
  }
  for (dh_index i = 0; i < rows * columns; i++) {
    if (!isfinite(matrix[i])) {
      Rf_error("the contracted tensor is not finite");
    }
  }
  const dh_scratch *kept = dh_latest_scratch();
  double work_size = 0;
  int info = call_dgesvd(matrix, (int)rows, (int)columns, values, &work_size, -1);
  if (info == 0) {
    info = call_dgesvd(matrix, (int)rows, (int)columns, values, dh_doubles((dh_index)work_size),
                       (int)work_size);
  }
  if (info != 0) {
    Rf_error("LAPACK's dgesvd failed with code %d", info);
  }
  dh_release_scratch(kept);
}
