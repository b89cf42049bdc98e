#include "eigen/symmetric.h"

#include "eigen/tridiagonal.h"

#include <R_ext/Error.h>
#include <R_ext/Lapack.h>
#include <math.h>

dh_symmetric dh_symmetric_workspace(dh_index capacity) {
  /* dsyevr asks for 26 n doubles and 10 n integers, and runs blocked with
   * (block size + 6) n. It may use n values and 2 n supports whatever the range. */
  const dh_index work_size = 70 * capacity, integer_work_size = 10 * capacity;
  return (dh_symmetric){.matrix = dh_doubles(capacity * capacity),
                        .reflectors = dh_doubles((dh_index)DH_SMALL_ORDER * DH_SMALL_ORDER),
                        .values = dh_doubles(capacity),
                        .vectors = dh_doubles(capacity * capacity),
                        .work = dh_doubles(work_size),
                        .support = dh_allocate(2 * capacity, sizeof(int)),
                        .integer_work = dh_allocate(integer_work_size, sizeof(int)),
                        .work_size = (int)work_size,
                        .integer_work_size = (int)integer_work_size};
}

/* The `count` largest pairs, ascending. Returns whether all were found. */
static bool largest_pairs(const dh_symmetric *workspace, const double *matrix, dh_index n,
                          dh_index ld, dh_index count) {
  for (dh_index j = 0; j < n; j++) {
    for (dh_index i = j; i < n; i++) {
      /* LAPACK can loop for ever on a NaN. */
      if (!isfinite(matrix[i + j * ld])) {
        Rf_error("the Gram matrix is not finite");
      }
      workspace->matrix[i + j * n] = matrix[i + j * ld];
    }
  }
  if (n <= DH_SMALL_ORDER) {
    dh_tridiagonalise(workspace->matrix, n, workspace->reflectors);
  }
  const int order = (int)n, first = (int)(n - count + 1);
  const double unused = 0, default_tolerance = 0;
  int found = 0, info = 0;
  const int threads = n > DH_SMALL_ORDER ? dh_hold_blas_threads(n) : 1;
  F77_CALL(dsyevr)
  ("V", count == n ? "A" : "I", "L", &order, workspace->matrix, &order, &unused, &unused, &first,
   &order, &default_tolerance, &found, workspace->values, workspace->vectors, &order,
   workspace->support, workspace->work, &workspace->work_size, workspace->integer_work,
   &workspace->integer_work_size, &info FCONE FCONE FCONE);
  dh_restore_blas_threads(threads);
  return info == 0 && found == count;
}

void dh_leading_pairs(const dh_symmetric *workspace, const double *matrix, dh_index n, dh_index ld,
                      dh_order order, dh_index count, double *values, double *vectors) {
  /* Bisection pays only for a small part of the spectrum. It also returns too
   * few pairs, with INFO = 0, when eigenvalues tie at the cut. */
  const bool partial =
      order == DH_BY_VALUE && 4 * count <= n && largest_pairs(workspace, matrix, n, ld, count);
  if (!partial && !largest_pairs(workspace, matrix, n, ld, n)) {
    Rf_error("LAPACK's dsyevr did not converge");
  }
  dh_index low = 0, high = (partial ? count : n) - 1;
  for (dh_index j = 0; j < count; j++) {
    const bool take_low =
        order == DH_BY_MAGNITUDE && -workspace->values[low] > workspace->values[high];
    const dh_index pick = take_low ? low++ : high--;
    values[j] = workspace->values[pick];
    dh_copy(vectors + j * n, workspace->vectors + pick * n, n);
    if (n <= DH_SMALL_ORDER) {
      dh_undo_reflections(workspace->reflectors, n, vectors + j * n);
    }
  }
}
