/* Entry points for EM on incomplete data. */
#include "bridge/describe.h"
#include "bridge/entry.h"
#include "estimate/em.h"

typedef struct {
  dh_context context;
  dh_data data; /* only its sizes, if there is a `reader` */
  SEXP reader;  /* R's function(thin, per_variable), for data that R reads in blocks */
} data_source;

static void pass_in_memory(const void *given, dh_axis axis, const double *factor,
                           const double *thin, dh_index columns, double *result) {
  const data_source *source = given;
  const dh_scratch *held = dh_latest_scratch();
  dh_data data = source->data;
  if (factor != NULL) {
    double *multiplier = dh_doubles(data.n_vars);
    for (dh_index j = 0; j < data.n_vars; j++) {
      multiplier[j] = data.multiplier[j] * factor[j];
    }
    data.multiplier = multiplier;
  }
  dh_data_product(&source->context, &data, axis, thin, columns,
                  dh_doubles(dh_data_product_workspace(&data)), result, NULL);
  dh_release_scratch(held);
}

static void pass_through_r(const void *given, dh_axis axis, const double *factor,
                           const double *thin, dh_index columns, double *result) {
  const data_source *source = given;
  const dh_index rows = dh_axis_length(&source->data, dh_other_axis(axis));
  const dh_index cells = dh_axis_length(&source->data, axis) * columns;
  SEXP scaled = PROTECT(dh_new_matrix(rows, columns));
  for (dh_index at = 0; at < rows * columns; at++) {
    REAL(scaled)[at] = thin[at] * (factor != NULL ? factor[at % rows] : 1);
  }
  SEXP per_variable = PROTECT(Rf_ScalarLogical(axis == DH_PER_VARIABLE));
  SEXP call = PROTECT(Rf_lang3(source->reader, scaled, per_variable));
  SEXP pass = PROTECT(Rf_eval(call, R_BaseEnv));
  dh_copy(result, dh_doubles_field(pass, "product", cells), cells);
  UNPROTECT(4);
}

static const data_source *describe_source(SEXP observed, SEXP engine) {
  data_source *source = dh_allocate(1, sizeof(data_source));
  SEXP view = dh_field(observed, "view");
  source->context = dh_describe_context(engine);
  source->reader = dh_field(observed, "reader");
  source->data = source->reader == R_NilValue
                     ? dh_describe_data(view)
                     : (dh_data){.n_obs = dh_count_field(view, "n_obs", 1, INT_MAX),
                                 .n_vars = dh_count_field(view, "n_vars", 1, INT_MAX)};
  return source;
}

static void describe_variables(SEXP list, dh_observed *observed) {
  const dh_index p = observed->n_vars;
  observed->seen = dh_doubles_field(list, "seen", p);
  observed->sums = dh_doubles_field(list, "sums", p);
  observed->squares = dh_doubles_field(list, "squares", p);
  observed->floor = dh_doubles_field(list, "floor", p);
  observed->noise_prior_count = dh_doubles_field(list, "noise_prior_count", p);
  observed->loading_prior_weight = dh_doubles_field(list, "loading_prior_weight", p);
  SEXP is_active = dh_field(list, "is_active");
  if (TYPEOF(is_active) == LGLSXP && XLENGTH(is_active) == p) {
    observed->is_active = LOGICAL_RO(is_active);
    for (dh_index j = 0; j < p; j++) {
      observed->n_active += observed->is_active[j] != 0;
    }
  }
  if (observed->n_active == 0) {
    Rf_error("`is_active` must flag some of the variables");
  }
}

static dh_observed describe_observed(SEXP list, SEXP model, SEXP engine) {
  const data_source *source = describe_source(list, engine);
  dh_observed observed = {.context = &source->context,
                          .n_obs = source->data.n_obs,
                          .n_vars = source->data.n_vars,
                          .pass = source->reader == R_NilValue ? pass_in_memory : pass_through_r,
                          .source = source,
                          .weight = dh_doubles_field(list, "weight", source->data.n_obs),
                          .lowest_strength = dh_number_field(list, "lowest_strength", 0, DBL_MAX),
                          .center_estimated = dh_flag_field(list, "center_estimated"),
                          .rows = dh_describe_rows(list, "rows", source->data.n_obs),
                          .columns = dh_describe_rows(list, "columns", source->data.n_vars)};
  const dh_index rows = observed.rows.count, columns = observed.columns.count;
  dh_matrix(dh_field(model, "loadings"), "loadings", observed.n_vars, &observed.rank);
  if (observed.rank == 0 || observed.rank >= DH_LARGEST_ORDER || rows == 0 || columns == 0) {
    Rf_error("EM needs a missing cell, and a rank from 1 to %d", DH_LARGEST_ORDER - 1);
  }
  observed.by_row = dh_describe_holes(dh_field(list, "by_row"), rows, columns);
  observed.by_column = dh_describe_holes(dh_field(list, "by_column"), columns, rows);
  describe_variables(list, &observed);
  return observed;
}

static dh_factor_model describe_model(SEXP model, const dh_observed *observed) {
  const dh_index p = observed->n_vars;
  return (dh_factor_model){dh_doubles_field(model, "mean", p),
                           dh_doubles_field(model, "loadings", p * observed->rank),
                           dh_doubles_field(model, "noise", p)};
}

SEXP dh_call_em_step(SEXP list, SEXP request, SEXP engine) {
  const dh_observed observed = describe_observed(list, request, engine);
  const dh_factor_model model = describe_model(request, &observed);
  const double highest = dh_number_field(request, "highest", -INFINITY, INFINITY);
  const dh_index p = observed.n_vars;
  const char *names[] = {"mean", "loadings", "noise", "deviance", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  dh_stepped_model next = {dh_put_doubles(result, 0, p), dh_put_matrix(result, 1, p, observed.rank),
                           dh_put_doubles(result, 2, p), 0};
  const bool stepped = dh_em_step(&observed, &model, highest, &next);
  *dh_put_doubles(result, 3, 1) = next.deviance;
  UNPROTECT(1);
  return stepped ? result : R_NilValue;
}

SEXP dh_call_em_fill(SEXP list, SEXP request, SEXP engine) {
  const dh_observed observed = describe_observed(list, request, engine);
  const dh_factor_model model = describe_model(request, &observed);
  const char *names[] = {"cells", "variances", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  double *cells = dh_put_doubles(result, 0, observed.by_column.line_start[observed.columns.count]);
  dh_fill_cells(&observed, &model, cells, dh_put_doubles(result, 1, observed.n_vars));
  UNPROTECT(1);
  return result;
}
