#include "bridge/describe.h"
#include "bridge/entry.h"

typedef struct {
  dh_envelope envelope;
  const double *correlation;
  dh_index n_pairs;
} correlations;

static correlations describe_correlations(SEXP request) {
  const dh_index n_vars = dh_count_field(request, "n_vars", 2, INT_MAX);
  const dh_pairs pairs = dh_describe_pairs(request, n_vars, "correlation");
  return (correlations){dh_new_envelope(n_vars, pairs.count, pairs.first, pairs.second),
                        pairs.observed, pairs.count};
}

SEXP dh_call_shrink_correlations(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const correlations given = describe_correlations(request);
  const double least = dh_number_field(request, "least", 0, 0.5);
  SEXP result = PROTECT(dh_new_vector(REALSXP, given.n_pairs));
  dh_copy(REAL(result), given.correlation, given.n_pairs);
  dh_shrink_correlations(&context, &given.envelope, least, REAL(result));
  UNPROTECT(1);
  return result;
}

SEXP dh_call_correlate(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const correlations given = describe_correlations(request);
  const dh_envelope *envelope = &given.envelope;
  dh_index columns = 0, n_actions = 0;
  const double *x = dh_matrix(dh_field(request, "x"), "x", envelope->n_vars, &columns);
  const int *actions =
      dh_integers_field(request, "actions", DH_ROOT, DH_INVERSE_TRANSPOSED, &n_actions);
  double *root = dh_doubles(envelope->n_cells);
  if (!dh_factor_envelope(&context, envelope, (dh_range){0, envelope->n_places}, 1,
                          given.correlation, root)) {
    Rf_error("the noise's correlations are not positive definite");
  }
  const char *names[] = {"product", "log_determinant", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  double *product = dh_put_matrix(result, 0, envelope->n_vars, columns);
  dh_copy(product, x, envelope->n_vars * columns);
  for (dh_index k = 0; k < n_actions; k++) {
    dh_root_times(&context, envelope, root, (dh_root_action)actions[k], product, columns);
  }
  *dh_put_doubles(result, 1, 1) = dh_envelope_log_determinant(envelope, root);
  UNPROTECT(1);
  return result;
}
