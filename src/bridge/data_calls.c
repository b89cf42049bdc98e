/* Entry points to the kernel layer. */
#include "bridge/describe.h"
#include "bridge/entry.h"
#include "kernel/micro.h"

SEXP dh_call_machine(void) {
  const char *names[] = {"kernels", "memory", "processors", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  const dh_kernel *kernels[DH_MAX_KERNELS];
  const int count = dh_available_kernels(kernels);
  SEXP kernel_names = SET_VECTOR_ELT(result, 0, Rf_allocVector(STRSXP, count));
  for (int i = 0; i < count; i++) {
    SET_STRING_ELT(kernel_names, i, Rf_mkChar(kernels[i]->name));
  }
  *dh_put_doubles(result, 1, 1) = dh_usable_memory();
  *dh_put_integers(result, 2, INTSXP, 1) = (int)dh_count_processors();
  UNPROTECT(1);
  return result;
}

SEXP dh_call_allocation_failed(void) { return Rf_ScalarLogical(dh_mark_allocating(false)); }

SEXP dh_call_scratch_use(void) {
  const char *names[] = {"held", "peak", ""};
  SEXP result = Rf_mkNamed(REALSXP, names);
  const dh_scratch_use use = dh_take_scratch_use();
  REAL(result)[0] = (double)use.held;
  REAL(result)[1] = (double)use.peak;
  return result;
}

SEXP dh_call_summarise(SEXP view, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const dh_data data = dh_describe_data(view);
  const char *names[] = {"reference", "deviation_sum", "largest_deviation", "n_missing", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  const dh_summary summary = {
      dh_put_doubles(result, 0, data.n_vars), dh_put_doubles(result, 1, data.n_vars),
      dh_put_doubles(result, 2, data.n_vars), dh_put_doubles(result, 3, data.n_vars)};
  dh_summarise(&context, &data, &summary);
  UNPROTECT(1);
  return result;
}

SEXP dh_call_largest(SEXP view, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const dh_data data = dh_describe_data(view);
  const char *names[] = {"size", "variable", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  const dh_largest largest = {dh_put_doubles(result, 0, data.n_obs),
                              dh_put_integers(result, 1, INTSXP, data.n_obs)};
  dh_find_largest(&context, &data, &largest);
  UNPROTECT(1);
  return result;
}

static dh_axis requested_axis(SEXP request) {
  return dh_flag_field(request, "per_variable") ? DH_PER_VARIABLE : DH_PER_OBSERVATION;
}

SEXP dh_call_product(SEXP view, SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const dh_data data = dh_describe_data(view);
  const dh_axis axis = requested_axis(request);
  dh_index columns = 0;
  const double *thin = dh_matrix(dh_field(request, "thin"), "thin",
                                 dh_axis_length(&data, dh_other_axis(axis)), &columns);
  const char *names[] = {"product", "squares", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  const dh_index length = dh_axis_length(&data, axis);
  double *product = dh_put_matrix(result, 0, length, columns);
  double *squares = dh_flag_field(request, "squares") ? dh_put_doubles(result, 1, length) : NULL;
  if (columns > 0 || squares != NULL) {
    double *work = dh_doubles(dh_data_product_workspace(&data));
    dh_data_product(&context, &data, axis, thin, columns, work, product, squares);
  }
  UNPROTECT(1);
  return result;
}

/* The diagonal comes apart from the rest because that is how the operator wants
 * it, and R could not clear it without a copy. */
static void move_diagonal(double *gram, dh_index n, double *diagonal) {
  for (dh_index j = 0; j < n; j++) {
    diagonal[j] += gram[j + j * n];
    gram[j + j * n] = 0;
  }
}

SEXP dh_call_gram(SEXP view, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const dh_data data = dh_describe_data(view);
  const char *names[] = {"off_diagonal", "diagonal", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  double *gram = dh_put_matrix(result, 0, data.n_vars, data.n_vars);
  double *diagonal = dh_put_doubles(result, 1, data.n_vars);
  dh_gram(&context, &data, gram);
  dh_zero(diagonal, data.n_vars);
  move_diagonal(gram, data.n_vars, diagonal);
  UNPROTECT(1);
  return result;
}

/* In place, so `total` must be a result of dh_call_gram() that nothing else holds. */
SEXP dh_call_add_gram(SEXP view, SEXP total, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  const dh_data data = dh_describe_data(view);
  dh_doubles_field(total, "off_diagonal", data.n_vars * data.n_vars);
  dh_doubles_field(total, "diagonal", data.n_vars);
  double *gram = REAL(dh_field(total, "off_diagonal"));
  dh_add_gram(&context, &data, gram);
  move_diagonal(gram, data.n_vars, REAL(dh_field(total, "diagonal")));
  return R_NilValue;
}
