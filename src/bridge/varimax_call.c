#include "bridge/describe.h"
#include "bridge/entry.h"
#include "estimate/varimax.h"

SEXP dh_call_varimax(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const dh_index rows = dh_count_field(request, "rows", 1, INT_MAX);
  dh_index columns = 0;
  const double *start = dh_matrix(dh_field(request, "loadings"), "loadings", rows, &columns);
  const double tolerance = dh_number_field(request, "tol", 0, 1);
  const char *names[] = {"loadings", "converged", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  double *loadings = dh_put_matrix(result, 0, rows, columns);
  dh_copy(loadings, start, rows * columns);
  const bool converged = dh_varimax(&context, loadings, rows, columns, tolerance);
  *dh_put_integers(result, 1, LGLSXP, 1) = converged;
  UNPROTECT(1);
  return result;
}
