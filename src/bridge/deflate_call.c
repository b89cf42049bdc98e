#include "bridge/describe.h"
#include "bridge/entry.h"
#include "estimate/likelihood.h"

static dh_settings describe_settings(SEXP request, const dh_operator *op) {
  dh_settings settings = {.rank = dh_count_field(request, "rank", 1, dh_operator_dimension(op)),
                          .deflate = dh_flag_field(request, "deflate"),
                          .safeguards = dh_flag_field(request, "safeguards"),
                          .max_iterations =
                              (int)dh_count_field(request, "max_iterations", 0, INT_MAX),
                          .tolerance = dh_number_field(request, "tol", DBL_MIN, 1),
                          .accuracy = dh_number_field(request, "accuracy", 0, 1),
                          .gap = dh_number_field(request, "gap", 1, DBL_MAX)};
  settings.iterations =
      dh_integers_field(request, "iterations", 0, INT_MAX, &settings.n_iterations);
  return settings;
}

static SEXP outcome_as_list(const dh_solver *solver, const dh_outcome *outcome, dh_index rank) {
  const char *names[] = {
      "vectors", "values",        "next_value", "rounding",    "diagonal", "imputed",
      "changes", "ranks",         "iterations", "converged",   "gave_up",  "objective",
      "solver",  "held_gradient", "noise",      "correlation", "at_floor", ""};
  const dh_index n = solver->op->size;
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  dh_copy_vectors(solver, rank, dh_put_matrix(result, 0, n, rank));
  dh_put_copy(result, 1, solver->values, rank);
  *dh_put_doubles(result, 2, 1) = dh_eigenvalue(solver, rank);
  *dh_put_doubles(result, 3, 1) = dh_rounding(solver);
  dh_put_copy(result, 4, outcome->diagonal, dh_operator_cells(solver->op));
  if (outcome->noise != NULL) {
    dh_put_copy(result, 14, outcome->noise, n);
    if (outcome->correlation != NULL) {
      dh_put_copy(result, 15, outcome->correlation, solver->op->pairs.count);
    }
    int *at_floor = dh_put_integers(result, 16, LGLSXP, n);
    for (dh_index i = 0; i < n; i++) {
      at_floor[i] = outcome->at_floor[i];
    }
  } else {
    dh_put_copy(result, 5, outcome->imputed, dh_operator_cells(solver->op));
  }
  dh_put_copy(result, 6, outcome->history.values, outcome->history.count);
  int *ranks = dh_put_integers(result, 7, INTSXP, outcome->n_blocks);
  int *iterations = dh_put_integers(result, 8, INTSXP, outcome->n_blocks);
  int *converged = dh_put_integers(result, 9, LGLSXP, outcome->n_blocks);
  for (dh_index k = 0; k < outcome->n_blocks; k++) {
    ranks[k] = outcome->blocks[k].rank;
    iterations[k] = outcome->blocks[k].iterations;
    converged[k] = outcome->blocks[k].converged;
  }
  *dh_put_integers(result, 10, LGLSXP, 1) = solver->gave_up;
  *dh_put_doubles(result, 11, 1) = outcome->objective;
  SET_VECTOR_ELT(result, 12, Rf_mkString(solver->name));
  *dh_put_doubles(result, 13, 1) = outcome->held_gradient;
  UNPROTECT(1);
  return result;
}

SEXP dh_call_deflate(SEXP gram, SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const dh_operator op = dh_describe_operator(gram, dh_count_field(request, "rank", 1, INT_MAX));
  const dh_settings settings = describe_settings(request, &op);
  const double *start = dh_doubles_field(request, "start", dh_operator_cells(&op));
  dh_solver solver = dh_describe_solver(request, &context, &op, settings.rank,
                                        settings.safeguards ? DH_BY_VALUE : DH_BY_MAGNITUDE);
  const dh_outcome outcome = dh_deflate(&solver, &settings, start);
  return outcome_as_list(&solver, &outcome, settings.rank);
}

static const double *positive_field(SEXP list, const char *name, dh_index length) {
  const double *values = dh_doubles_field(list, name, length);
  for (dh_index i = 0; i < length; i++) {
    if (!(values[i] > 0 && isfinite(values[i]))) {
      Rf_error("`%s` must be positive", name);
    }
  }
  return values;
}

SEXP dh_call_likelihood(SEXP gram, SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  dh_operator op = dh_describe_operator(gram, dh_count_field(request, "rank", 1, INT_MAX));
  dh_settings settings = describe_settings(request, &op);
  settings.safeguards = true;
  settings.n_iterations = 0;
  dh_likelihood_start start = {.noise = positive_field(request, "start", op.size),
                               .lowest = positive_field(request, "floor", op.size)};
  dh_envelope envelope;
  if (op.pairs.count > 0) {
    envelope = dh_new_envelope(op.size, op.pairs.count, op.pairs.first, op.pairs.second);
    dh_index block_cells = 0;
    for (dh_index set = 0; set < envelope.n_sets; set++) {
      block_cells += dh_set_places(&envelope, set).count * dh_set_places(&envelope, set).count;
    }
    start.envelope = &envelope;
    start.blocks = dh_doubles_field(request, "blocks", block_cells);
    start.correlation = dh_doubles_field(request, "correlation", op.pairs.count);
  }
  dh_solver solver = dh_describe_solver(request, &context, &op, settings.rank, DH_BY_VALUE);
  const dh_outcome outcome = dh_maximise_likelihood(&solver, &op, &settings, &start);
  if (outcome.noise == NULL) {
    Rf_error("the starting correlations are not positive definite");
  }
  return outcome_as_list(&solver, &outcome, settings.rank);
}
