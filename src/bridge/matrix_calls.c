/* What R could do only with several copies of a tall matrix. */
#include "bridge/describe.h"
#include "bridge/entry.h"
#include "estimate/median.h"
#include "kernel/sparse.h"

#include <limits.h>
#include <math.h>

/* Moves the first `count` cells to their increasing, one-based `places`, with zeros between. */
static void spread_cells(double *cells, dh_index size, const int *places, dh_index count) {
  for (dh_index i = size - 1; i >= 0; i--) {
    cells[i] = count > 0 && places[count - 1] == i + 1 ? cells[--count] : 0;
  }
}

SEXP dh_call_scale_cells(SEXP request) {
  const dh_index n = dh_count_field(request, "count", 0, INT_MAX);
  const dh_index size = dh_count_field(request, "size", n, INT_MAX);
  dh_index count = 0, n_places = n;
  const double *x = dh_matrix(dh_field(request, "x"), "x", n, &count);
  const double *rows = dh_optional_doubles(request, "rows", n);
  const double *columns = dh_optional_doubles(request, "columns", count);
  const int *places =
      size > n ? dh_integers_field(request, "places", 1, (int)size, &n_places) : NULL;
  if (n_places != n || (places != NULL && !dh_increases(places, n))) {
    Rf_error("`places` must increase, with an entry for each row");
  }
  SEXP result = PROTECT(dh_new_matrix(size, count));
  Rf_setAttrib(result, R_DimNamesSymbol, dh_field(request, "dimnames"));
  Rf_setAttrib(result, R_ClassSymbol, dh_field(request, "class"));
  for (dh_index j = 0; j < count; j++) {
    const double factor = columns != NULL ? columns[j] : 1, *source = x + j * n;
    double *target = REAL(result) + j * size;
    if (rows == NULL) {
      DH_SIMD for (dh_index i = 0; i < n; i++) { target[i] = source[i] * factor; }
    } else {
      DH_SIMD for (dh_index i = 0; i < n; i++) { target[i] = source[i] * factor * rows[i]; }
    }
    if (places != NULL) {
      spread_cells(target, size, places, n);
    }
  }
  UNPROTECT(1);
  return result;
}

SEXP dh_call_column_ranges(SEXP request) {
  const dh_index n = dh_count_field(request, "count", 0, INT_MAX);
  dh_index count = 0;
  const double *x = dh_matrix(dh_field(request, "x"), "x", n, &count);
  SEXP result = dh_new_matrix(2, count);
  for (dh_index j = 0; j < count; j++) {
    double least = INFINITY, greatest = -INFINITY;
    for (const double *cell = x + j * n; cell < x + (j + 1) * n; cell++) {
      least = *cell < least ? *cell : least;
      greatest = *cell > greatest ? *cell : greatest;
    }
    REAL(result)[2 * j] = least;
    REAL(result)[2 * j + 1] = greatest;
  }
  return result;
}

/* Of the values over `above`. NA if there is none, or if any is NaN. */
SEXP dh_call_median(SEXP request) {
  const dh_index n = Rf_xlength(dh_field(request, "x"));
  const double *x = dh_doubles_field(request, "x", n);
  const double above = dh_number_field(request, "above", -INFINITY, INFINITY);
  double *kept = dh_doubles(n);
  dh_index count = 0;
  for (dh_index i = 0; i < n; i++) {
    if (isnan(x[i])) {
      return Rf_ScalarReal(NA_REAL);
    }
    kept[count] = x[i];
    count += x[i] > above;
  }
  return Rf_ScalarReal(count > 0 ? dh_median(kept, count) : NA_REAL);
}
