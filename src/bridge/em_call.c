/* Entry points for EM on incomplete data. */
#include "bridge/describe.h"
#include "bridge/entry.h"
#include "estimate/em.h"
#include "estimate/saturated.h"
#include "kernel/sparse.h"

#include <float.h>

typedef struct {
  dh_context context;
  dh_data data;   /* only its sizes, if there is a `reader` */
  SEXP reader;    /* R's function(thin, per_variable), for data that R reads in blocks */
  SEXP residuals; /* R's function(scores, basis), as for dh_residual_pass */
} data_source;

static void pass_in_memory(const void *given, dh_axis axis, const double *factor,
                           const double *thin, dh_index columns, double *result) {
  const data_source *source = given;
  const dh_scratch *held = dh_latest_scratch();
  dh_data data = source->data;
  if (factor != NULL) {
    double *multiplier = dh_doubles(data.n_vars), *basis = dh_doubles(data.n_vars * data.n_removed);
    dh_scale_rows(data.multiplier, factor, data.n_vars, 1, multiplier);
    dh_scale_rows(data.basis, factor, data.n_vars, data.n_removed, basis);
    data.multiplier = multiplier;
    data.basis = basis;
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

static void residuals_through_r(const void *given, const double *scores, const double *basis,
                                dh_index columns, double *sums, double *squares) {
  const data_source *source = given;
  const dh_index n = source->data.n_obs, p = source->data.n_vars;
  SEXP left = PROTECT(dh_new_matrix(n, columns)), right = PROTECT(dh_new_matrix(p, columns));
  dh_copy(REAL(left), scores, n * columns);
  dh_copy(REAL(right), basis, p * columns);
  SEXP call = PROTECT(Rf_lang3(source->residuals, left, right));
  SEXP pass = PROTECT(Rf_eval(call, R_BaseEnv));
  dh_copy(sums, dh_doubles_field(pass, "product", p * columns), p * columns);
  dh_copy(squares, dh_doubles_field(pass, "squares", p), p);
  UNPROTECT(4);
}

static const data_source *describe_source(SEXP observed, SEXP engine) {
  data_source *source = dh_allocate(1, sizeof(data_source));
  SEXP view = dh_field(observed, "view");
  source->context = dh_describe_context(engine);
  source->reader = dh_field(observed, "reader");
  source->residuals = dh_field(observed, "residuals");
  source->data = source->reader == R_NilValue
                     ? dh_describe_data(view)
                     : (dh_data){.n_obs = dh_count_field(view, "n_obs", 1, INT_MAX),
                                 .n_vars = dh_count_field(view, "n_vars", 1, INT_MAX)};
  return source;
}

static void describe_variables(SEXP list, dh_observed *observed) {
  const dh_index p = observed->n_vars;
  observed->seen = dh_doubles_field(list, "seen", p);
  observed->variance = dh_doubles_field(list, "variance", p);
  observed->origin = dh_optional_doubles(list, "origin", p);
  observed->unit = dh_doubles_field(list, "unit", p);
  observed->effects = dh_matrix(dh_field(list, "effects"), "effects", p, &observed->n_effects);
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

/* Increasing positions from zero to `last`, one more than there are runs. */
static const int *describe_starts(SEXP list, const char *name, dh_index last, dh_index *runs) {
  const int *starts = dh_integers_field(list, name, 0, (int)dh_min(last, INT_MAX), runs);
  if (*runs == 0 || starts[0] != 0 || starts[*runs - 1] != last || !dh_increases(starts, *runs)) {
    Rf_error("`%s` must increase from 0 to %.0f", name, (double)last);
  }
  --*runs;
  return starts;
}

static void locate_sets(dh_sets *sets, dh_index n_vars) {
  sets->block_start = dh_allocate(sets->n_sets + 1, sizeof(dh_index));
  sets->pair_start = dh_allocate(sets->n_sets + 1, sizeof(dh_index));
  sets->place = dh_allocate(n_vars, sizeof(int));
  for (dh_index j = 0; j < n_vars; j++) {
    sets->place[j] = -1;
  }
  for (dh_index i = 0; i < sets->n_paired; i++) {
    sets->place[sets->variables[i] - 1] = (int)i;
  }
  dh_index pair = sets->block_start[0] = sets->pair_start[0] = 0;
  for (dh_index set = 0; set < sets->n_sets; set++) {
    const int first = sets->set_start[set], end = sets->set_start[set + 1];
    while (pair < sets->n_pairs && first < sets->first[pair] &&
           sets->first[pair] < sets->second[pair] && sets->second[pair] <= end) {
      pair++;
    }
    sets->pair_start[set + 1] = pair;
    sets->block_start[set + 1] = sets->block_start[set] + (dh_index)(end - first) * (end - first);
    sets->largest = dh_max(sets->largest, end - first);
  }
  if (pair < sets->n_pairs) {
    Rf_error("each pair must lie within a set, in the order of the sets");
  }
}

static dh_sets describe_sets(SEXP list, dh_index n_obs, dh_index n_vars) {
  dh_sets sets = {0};
  dh_index n_seconds = 0;
  sets.variables = dh_integers_field(list, "variables", 1, (int)n_vars, &sets.n_paired);
  sets.set_start = describe_starts(list, "set_start", sets.n_paired, &sets.n_sets);
  sets.first = dh_integers_field(list, "first", 1, INT_MAX, &sets.n_pairs);
  sets.second = dh_integers_field(list, "second", 1, INT_MAX, &n_seconds);
  sets.cells = dh_doubles_field(list, "cells", n_obs * sets.n_paired);
  if (n_seconds != sets.n_pairs || n_obs * sets.n_paired > INT_MAX) {
    Rf_error("the pairs are inconsistent, or have too many cells");
  }
  locate_sets(&sets, n_vars);
  return sets;
}

static dh_observed describe_observed(SEXP list, SEXP model, SEXP engine) {
  const data_source *source = describe_source(list, engine);
  dh_observed observed = {.context = &source->context,
                          .n_obs = source->data.n_obs,
                          .n_vars = source->data.n_vars,
                          .pass = source->reader == R_NilValue ? pass_in_memory : pass_through_r,
                          .residuals = residuals_through_r,
                          .source = source,
                          .weight = dh_doubles_field(list, "weight", source->data.n_obs),
                          .lowest_strength = dh_number_field(list, "lowest_strength", 0, DBL_MAX),
                          .copy_share = dh_number_field(list, "copy_share", 0, 1),
                          .center_estimated = dh_flag_field(list, "center_estimated"),
                          .rows = dh_describe_rows(list, "rows", source->data.n_obs),
                          .columns = dh_describe_rows(list, "columns", source->data.n_vars)};
  const dh_index rows = observed.rows.count, columns = observed.columns.count;
  dh_matrix(dh_field(model, "loadings"), "loadings", observed.n_vars, &observed.rank);
  describe_variables(list, &observed);
  if (observed.rank == 0 || dh_n_factors(&observed) >= DH_LARGEST_ORDER || rows * columns == 0) {
    Rf_error("EM needs a missing cell, and a rank from 1 to %d", DH_LARGEST_ORDER - 1);
  }
  observed.row_noise = dh_optional_doubles(list, "row_noise", rows);
  observed.added_precision = dh_optional_doubles(list, "added_precision", observed.rank * rows);
  observed.unseen_effects = dh_optional_doubles(
      list, "unseen_effects", observed.n_effects * (observed.n_effects + 1) / 2 * rows);
  observed.by_row = dh_describe_holes(dh_field(list, "by_row"), rows, columns);
  observed.by_column = dh_describe_holes(dh_field(list, "by_column"), columns, rows);
  observed.sets = describe_sets(dh_field(list, "sets"), observed.n_obs, observed.n_vars);
  return observed;
}

static double *describe_parameters(SEXP model, const dh_observed *observed) {
  const dh_index p = observed->n_vars, n_pairs = observed->sets.n_pairs;
  double *parameters = dh_doubles(dh_n_parameters(observed));
  dh_copy(parameters, dh_doubles_field(model, "loadings", p * observed->rank), p * observed->rank);
  dh_copy(parameters + dh_means_at(observed), dh_doubles_field(model, "mean", p), p);
  dh_copy(parameters + dh_noise_at(observed), dh_doubles_field(model, "noise", p), p);
  dh_copy(parameters + dh_pairs_at(observed), dh_doubles_field(model, "covariances", n_pairs),
          n_pairs);
  return parameters;
}

static dh_goal describe_goal(SEXP request) {
  return (dh_goal){dh_number_field(request, "tolerance", 0, INFINITY),
                   (int)dh_count_field(request, "max_steps", 1, INT_MAX),
                   dh_number_field(request, "gain", 0, INFINITY)};
}

/* Fills the first five elements of `result`. */
#define FIXED_POINT_NAMES "first_deviance", "deviance", "distance", "gain", "steps"
static void put_fixed_point(SEXP result, dh_fixed_point found) {
  const double values[] = {found.first_height, found.height,
                           found.failed ? INFINITY : found.distance, found.gain, found.steps};
  for (int i = 0; i < 5; i++) {
    dh_put_copy(result, i, values + i, 1);
  }
}

SEXP dh_call_em(SEXP list, SEXP request, SEXP engine) {
  const dh_observed observed = describe_observed(list, request, engine);
  const dh_index p = observed.n_vars;
  double *parameters = describe_parameters(request, &observed);
  const char *names[] = {FIXED_POINT_NAMES, "loadings", "mean", "noise", "covariances", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  put_fixed_point(result, dh_run_em(&observed, describe_goal(request), parameters));
  dh_copy(dh_put_matrix(result, 5, p, observed.rank), parameters, p * observed.rank);
  dh_put_copy(result, 6, parameters + dh_means_at(&observed), p);
  dh_put_copy(result, 7, parameters + dh_noise_at(&observed), p);
  dh_put_copy(result, 8, parameters + dh_pairs_at(&observed), observed.sets.n_pairs);
  UNPROTECT(1);
  return result;
}

static void put_cells(SEXP result, const dh_missing *missing, SEXP request) {
  const dh_index columns = missing->observed->columns.count;
  const dh_holes wanted =
      dh_describe_holes(dh_field(request, "cells"), columns, missing->observed->rows.count);
  const dh_index count = wanted.line_start[columns];
  dh_missing_cells(missing, wanted, dh_put_doubles(result, 0, count),
                   dh_flag_field(request, "variances") ? dh_put_doubles(result, 1, count) : NULL);
}

SEXP dh_call_expect(SEXP list, SEXP request, SEXP engine) {
  const dh_observed observed = describe_observed(list, request, engine);
  const dh_index n = observed.n_obs, p = observed.n_vars, order = dh_n_factors(&observed) + 1;
  const dh_missing missing = dh_expect_missing(&observed, describe_parameters(request, &observed));
  if (!missing.model.valid) {
    Rf_error("the model of the missing cells is not finite, or its noise is singular");
  }
  const char *names[] = {"cells",  "variances", "scores",  "basis", "diagonal",
                         "blocks", "matrix",    "product", "prior", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  dh_put_copy(result, 8, missing.model.prior_precision, order);
  if (dh_field(request, "cells") != R_NilValue) {
    put_cells(result, &missing, request);
  }
  dh_copy(dh_put_matrix(result, 2, n, order), missing.found.factors.solutions, n * order);
  dh_copy(dh_put_matrix(result, 3, p, order), missing.model.coefficients, p * order);
  dh_missing_diagonal(&missing, dh_put_doubles(result, 4, p));
  dh_put_copy(result, 5, missing.partnered.covariances,
              observed.sets.block_start[observed.sets.n_sets]);
  if (dh_flag_field(request, "matrix")) {
    const dh_index count = observed.columns.count;
    dh_missing_matrix(&missing, dh_put_matrix(result, 6, count, count));
  }
  if (dh_field(request, "thin") != R_NilValue) {
    dh_index columns = 0;
    const double *thin = dh_matrix(dh_field(request, "thin"), "thin", p, &columns);
    dh_missing_product(&missing, thin, columns, dh_put_matrix(result, 7, p, columns));
  }
  UNPROTECT(1);
  return result;
}

SEXP dh_call_saturated(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const dh_index p = dh_count_field(request, "n_vars", 1, DH_LARGEST_ORDER);
  dh_incomplete_rows rows = {.context = &context,
                             .n_vars = p,
                             .center_estimated = dh_flag_field(request, "center_estimated")};
  rows.cells = dh_matrix(dh_field(request, "cells"), "cells", p, &rows.n_obs);
  rows.weight = dh_doubles_field(request, "weight", rows.n_obs);
  rows.effects = dh_matrix(dh_field(request, "effects"), "effects", p, &rows.n_effects);
  rows.pattern_start = describe_starts(request, "pattern_start", rows.n_obs, &rows.n_patterns);
  rows.missing = dh_describe_holes(dh_field(request, "missing"), rows.n_patterns, p);
  const int *starts = rows.missing.line_start;
  bool ordered = rows.n_patterns > 0 && rows.n_effects < (rows.missing.lists_seen ? 1 : p);
  for (dh_index k = 1; k < rows.n_patterns; k++) {
    ordered &= starts[k + 1] - starts[k] >= starts[k] - starts[k - 1];
  }
  if (!ordered) {
    Rf_error("there must be patterns, with the longest last, and fewer effects than variables");
  }
  const char *names[] = {FIXED_POINT_NAMES, "moments", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  double *moments = dh_put_matrix(result, 5, p, p + 1);
  dh_copy(moments, dh_doubles_field(request, "moments", p * (p + 1)), p * (p + 1));
  put_fixed_point(result, dh_fit_saturated(&rows, describe_goal(request), moments));
  UNPROTECT(1);
  return result;
}
