#include "bridge/describe.h"
#include "bridge/entry.h"
#include "estimate/tensor_fill.h"

#include <float.h>

/* Copies the starting factors into element 0 of `result`, where HOOI updates them. */
static dh_tucker describe_tucker(SEXP request, SEXP result) {
  dh_tucker tucker = {.multiplier = dh_number_field(request, "multiplier", DBL_MIN, DBL_MAX)};
  dh_index n_ranks = 0;
  tucker.dim = dh_integers_field(request, "dim", 1, INT_MAX, &tucker.order);
  tucker.ranks = dh_integers_field(request, "ranks", 1, INT_MAX, &n_ranks);
  SEXP start = dh_field(request, "factors");
  if (tucker.order < 2 || n_ranks != tucker.order || TYPEOF(start) != VECSXP ||
      XLENGTH(start) != tucker.order) {
    Rf_error("`dim`, `ranks` and `factors` must each have an element for every mode");
  }
  double cells = 1, core_cells = 1;
  for (dh_index k = 0; k < tucker.order; k++) {
    cells *= tucker.dim[k];
    core_cells *= tucker.ranks[k];
  }
  dh_describe_values(request, cells, &tucker.real, &tucker.integer);
  SEXP factors = SET_VECTOR_ELT(result, 0, Rf_allocVector(VECSXP, tucker.order));
  tucker.factors = dh_allocate(tucker.order, sizeof(double *));
  for (dh_index k = 0; k < tucker.order; k++) {
    tucker.factors[k] = NULL;
    if (VECTOR_ELT(start, k) == R_NilValue && tucker.ranks[k] == tucker.dim[k]) {
      continue;
    }
    dh_index rank = 0;
    const double *factor = dh_matrix(VECTOR_ELT(start, k), "factors", tucker.dim[k], &rank);
    if (rank != tucker.ranks[k] || rank > tucker.dim[k] || (double)(rank * rank) > core_cells) {
      Rf_error("`ranks` does not suit `dim` and `factors`");
    }
    tucker.factors[k] = dh_put_matrix(factors, k, tucker.dim[k], rank);
    dh_copy(tucker.factors[k], factor, tucker.dim[k] * rank);
  }
  return tucker;
}

SEXP dh_call_hooi(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const char *names[] = {"factors", "core", "changes", "core_squares", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  const dh_tucker tucker = describe_tucker(request, result);
  const dh_hooi_settings settings = {.sweeps = (int)dh_count_field(request, "sweeps", 0, INT_MAX),
                                     .tolerance = dh_number_field(request, "tol", -1, 1),
                                     .newest = dh_flag_field(request, "newest")};
  const dh_hooi_outcome outcome = dh_hooi(&context, &tucker, &settings);
  dh_put_copy(result, 1, outcome.core, outcome.core_cells);
  dh_put_copy(result, 2, outcome.changes.values, outcome.changes.count);
  dh_put_copy(result, 3, outcome.core_squares.values, outcome.core_squares.count);
  UNPROTECT(1);
  return result;
}

static dh_fill_settings describe_fill(SEXP request, const dh_tucker *tucker) {
  dh_fill_settings settings = {.max_steps = (int)dh_count_field(request, "sweeps", 0, INT_MAX),
                               .tolerance = dh_number_field(request, "tol", 0, 1),
                               .newest = dh_flag_field(request, "newest"),
                               .rough = dh_flag_field(request, "rough")};
  const dh_index n_cells = XLENGTH(dh_field(request, "values"));
  settings.n_missing = dh_count_field(request, "n_missing", 1, n_cells);
  const double *positions = dh_doubles_field(request, "missing", settings.n_missing);
  dh_index *missing = dh_allocate(settings.n_missing, sizeof(dh_index));
  for (dh_index k = 0; k < settings.n_missing; k++) {
    if (!(positions[k] >= 1 && positions[k] <= (double)n_cells)) {
      Rf_error("`missing` must hold positions in the tensor");
    }
    missing[k] = (dh_index)positions[k] - 1;
  }
  settings.missing = missing;
  if (dh_field(request, "center") != R_NilValue) {
    settings.centred_mode = dh_count_field(request, "center", 1, tucker->order) - 1;
    settings.direction = dh_doubles_field(request, "direction", tucker->dim[settings.centred_mode]);
  }
  return settings;
}

SEXP dh_call_fill_tensor(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const char *names[] = {"factors", "core", "fill", "converged", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  const dh_tucker tucker = describe_tucker(request, result);
  if (tucker.real == NULL || tucker.multiplier != 1) {
    Rf_error("a fill needs double `values`, and a `multiplier` of 1");
  }
  const dh_fill_settings settings = describe_fill(request, &tucker);
  dh_index core_cells = 1;
  for (dh_index k = 0; k < tucker.order; k++) {
    core_cells *= tucker.ranks[k];
  }
  double *core = dh_put_doubles(result, 1, core_cells);
  double *fill = dh_put_doubles(result, 2, settings.n_missing);
  const bool converged = dh_fill_tensor(&context, &tucker, &settings, core, fill);
  *dh_put_integers(result, 3, LGLSXP, 1) = converged;
  UNPROTECT(1);
  return result;
}
