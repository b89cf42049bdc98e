/* Entry points for small systems, and the regressions that are made of them. */
#include "bridge/describe.h"
#include "bridge/entry.h"
#include "estimate/regress.h"

static dh_index checked_order(dh_index order) {
  if (order == 0 || order > DH_LARGEST_ORDER) {
    Rf_error("a system must have an order from 1 to %d", DH_LARGEST_ORDER);
  }
  return order;
}

SEXP dh_call_invert(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const dh_index order = checked_order(Rf_xlength(dh_field(request, "prior")));
  const double *matrix = dh_doubles_field(request, "matrix", order * order);
  const double *prior = dh_doubles_field(request, "prior", order);
  const char *names[] = {"inverse", "log_determinant", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  double *inverse = dh_put_matrix(result, 0, order, order);
  double *log_determinant = dh_put_doubles(result, 1, 1);
  *log_determinant = dh_invert_system(&context, matrix, order, prior, order, inverse);
  UNPROTECT(1);
  return result;
}

static dh_regression describe_regression(SEXP request) {
  dh_regression given = {.n_obs = dh_count_field(request, "n_obs", 1, INT_MAX),
                         .n_vars = dh_count_field(request, "n_vars", 1, INT_MAX)};
  given.evidence = dh_matrix(dh_field(request, "evidence"), "evidence", given.n_obs, &given.rank);
  given.basis = dh_doubles_field(request, "basis", given.n_vars * checked_order(given.rank));
  given.prior = dh_doubles_field(request, "prior", given.rank);
  given.extra_products = dh_optional_doubles(request, "extra_products", given.rank * given.rank);
  given.own = dh_describe_rows(request, "rows", given.n_obs);
  given.holed = dh_describe_rows(request, "columns", given.n_vars);
  given.holes = dh_describe_holes(dh_field(request, "by_row"), given.own.count, given.holed.count);
  given.own_products = dh_optional_doubles(request, "own_products",
                                           given.own.count * dh_packed_width(given.rank - 1));
  given.prior_scale = dh_optional_doubles(request, "prior_scale", given.own.count);
  return given;
}

SEXP dh_call_regress(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const dh_regression given = describe_regression(request);
  const dh_index n = given.n_obs, rank = given.rank, own = given.own.count;
  const char *names[] = {"solutions", "explained", "log_determinants", "common", "variances",
                         "inverses",  ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  dh_posterior posterior = {
      dh_put_matrix(result, 0, n, rank),   dh_put_doubles(result, 1, n),
      dh_put_doubles(result, 2, n),        dh_put_matrix(result, 3, rank, rank),
      dh_put_matrix(result, 4, own, rank), NULL};
  if (dh_flag_field(request, "inverses")) {
    posterior.inverses = dh_put_matrix(result, 5, dh_packed_width(rank), own);
  }
  dh_regress_observations(&context, &given, &posterior);
  UNPROTECT(1);
  return result;
}

/* The cells of scores' basis that the request lists, by column. */
SEXP dh_call_product_cells(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const dh_index rank = dh_count_field(request, "rank", 1, INT_MAX);
  dh_index rows = 0, columns = 0;
  const double *scores = dh_matrix(dh_field(request, "scores"), "scores", rank, &rows);
  const double *basis = dh_matrix(dh_field(request, "basis"), "basis", rank, &columns);
  const dh_holes holes = dh_describe_holes(request, columns, rows);
  SEXP result = PROTECT(dh_new_vector(REALSXP, holes.line_start[columns]));
  dh_product_cells(&context, holes, columns, scores, basis, rank, REAL(result));
  UNPROTECT(1);
  return result;
}
