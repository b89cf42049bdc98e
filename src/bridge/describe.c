#include "bridge/describe.h"

#include "kernel/micro.h"
#include "kernel/multiply.h"
#include "kernel/sparse.h"

#include <string.h>

static void call_listener(void *listener, dh_stage stage, double position) {
  static const char *const stages[] = {"gram", "pass", "impute", "hooi", "em"};
  SEXP name = PROTECT(Rf_mkString(stages[stage]));
  SEXP number = PROTECT(Rf_ScalarReal(position));
  SEXP call = PROTECT(Rf_lang3((SEXP)listener, name, number));
  Rf_eval(call, R_BaseEnv);
  UNPROTECT(3);
}

dh_context dh_describe_context(SEXP engine) {
  const char *name = dh_string_field(engine, "kernel");
  SEXP listener = dh_field(engine, "report");
  dh_context context = {.blas_gram = strcmp(name, "blas") == 0,
                        .threads =
                            dh_usable_threads((int)dh_count_field(engine, "threads", 1, INT_MAX)),
                        .report = Rf_isFunction(listener) ? call_listener : NULL,
                        .listener = listener};
  const dh_kernel *kernels[DH_MAX_KERNELS];
  const int count = dh_available_kernels(kernels);
  for (int i = 0; i < count; i++) {
    if (context.blas_gram || strcmp(name, kernels[i]->name) == 0) {
      context.kernel = kernels[i];
      return context;
    }
  }
  Rf_error("this processor has no kernel `%s`", name);
}

void dh_describe_values(SEXP list, double cells, const double **real, const int **integer) {
  SEXP values = dh_field(list, "values");
  const SEXPTYPE type = TYPEOF(values);
  if ((type != REALSXP && type != INTSXP && type != LGLSXP) || (double)XLENGTH(values) != cells) {
    Rf_error("`values` must hold %.0f numbers", cells);
  }
  if (type == REALSXP) {
    *real = REAL_RO(values);
  } else {
    *integer = type == INTSXP ? INTEGER_RO(values) : LOGICAL_RO(values);
  }
}

dh_index dh_describe_lines(SEXP list, dh_index n_lines, dh_index length, const int **line_start,
                           const int **indices) {
  dh_index n_starts = 0;
  const int *starts = dh_integers_field(list, "line_start", 0, INT_MAX, &n_starts);
  SEXP field = dh_field(list, "index");
  bool valid = TYPEOF(field) == INTSXP && length <= INT_MAX && n_starts == n_lines + 1 &&
               starts[0] == 0 && starts[n_lines] == XLENGTH(field);
  const int *index = valid ? INTEGER_RO(field) : NULL;
  for (dh_index line = 0; valid && line < n_lines; line++) {
    const dh_index first = starts[line], end = starts[line + 1];
    valid = first <= end && end <= starts[n_lines] &&
            (first == end || (index[first] >= 0 && index[end - 1] < length &&
                              dh_increases(index + first, end - first)));
  }
  if (!valid) {
    Rf_error("the slots of the sparse matrix are inconsistent or out of order");
  }
  *line_start = starts;
  *indices = index;
  return starts[n_lines];
}

dh_holes dh_describe_holes(SEXP list, dh_index n_lines, dh_index length) {
  dh_holes holes = {.lists_seen = dh_field(list, "lists_seen") != R_NilValue &&
                                  dh_flag_field(list, "lists_seen")};
  dh_describe_lines(list, n_lines, length, &holes.line_start, &holes.index);
  return holes;
}

dh_rows dh_describe_rows(SEXP list, const char *name, dh_index size) {
  dh_rows rows = {NULL, 0};
  rows.at = dh_integers_field(list, name, 1, (int)dh_min(size, INT_MAX), &rows.count);
  if (!dh_increases(rows.at, rows.count)) {
    Rf_error("`%s` must increase", name);
  }
  return rows;
}

static void describe_sparse(SEXP view, dh_data *data) {
  const dh_axis axis = dh_line_axis(data);
  const dh_index n_entries =
      dh_describe_lines(view, dh_axis_length(data, axis), dh_axis_length(data, dh_other_axis(axis)),
                        &data->line_start, &data->index);
  if (dh_field(view, "values") != R_NilValue) {
    dh_describe_values(view, (double)n_entries, &data->real, &data->integer);
  }
}

static void describe_dense(SEXP view, dh_data *data) {
  dh_describe_values(view, (double)data->n_obs * (double)data->n_vars, &data->real, &data->integer);
  data->slab = dh_count_field(view, "slab", 1, data->n_obs);
  if (data->n_obs % data->slab != 0) {
    Rf_error("`slab` must divide `n_obs`");
  }
  SEXP patch = dh_field(view, "patch");
  if (patch != R_NilValue) {
    const dh_index n_entries =
        dh_describe_lines(patch, data->n_vars, data->n_obs, &data->patch_start, &data->patch_index);
    data->patch_values = dh_doubles_field(patch, "values", n_entries);
  }
}

static dh_layout describe_layout(SEXP view) {
  static const char *const layouts[] = {"dense", "by_variable", "by_observation"};
  for (int i = 0; i < 3; i++) {
    if (strcmp(dh_string_field(view, "layout"), layouts[i]) == 0) {
      return (dh_layout)i;
    }
  }
  Rf_error("unknown `layout`");
}

dh_data dh_describe_data(SEXP view) {
  dh_data data = {.layout = describe_layout(view),
                  .n_obs = dh_count_field(view, "n_obs", 1, R_XLEN_T_MAX),
                  .n_vars = dh_count_field(view, "n_vars", 1, INT_MAX)};
  (data.layout == DH_DENSE ? describe_dense : describe_sparse)(view, &data);
  data.center = dh_doubles_field(view, "center", data.n_vars);
  data.multiplier = dh_doubles_field(view, "multiplier", data.n_vars);
  if (data.layout != DH_DENSE) {
    data.stored_only = dh_flag_field(view, "stored_only");
    data.entry_center = dh_sparse_entry_center(&data);
  }
  data.obs_weight = dh_optional_doubles(view, "obs_weight", data.n_obs);
  if (dh_field(view, "scores") != R_NilValue) {
    data.scores = dh_matrix(dh_field(view, "scores"), "scores", data.n_obs, &data.n_removed);
    data.basis = dh_doubles_field(view, "basis", data.n_vars * data.n_removed);
    data.defers_removal = dh_flag_field(view, "defers_removal");
  }
  return data;
}

static void check_orthonormal(const dh_operator *op) {
  for (dh_index k = 0; k < op->n_removed; k++) {
    for (dh_index l = 0; l <= k; l++) {
      const double product =
          dh_dot(op->removed + k * op->size, op->removed + l * op->size, op->size);
      if (!(fabs(product - (k == l)) < 1e-8)) {
        Rf_error("`removed` must be orthonormal");
      }
    }
  }
}

dh_pairs dh_describe_pairs(SEXP list, dh_index size, const char *values) {
  dh_pairs pairs = {0};
  if (list == R_NilValue) {
    return pairs;
  }
  dh_index n_seconds = 0;
  pairs.first = dh_integers_field(list, "first", 1, (int)size, &pairs.count);
  pairs.second = dh_integers_field(list, "second", 1, (int)size, &n_seconds);
  if (n_seconds != pairs.count) {
    Rf_error("`first` and `second` must be as long as one another");
  }
  for (dh_index k = 0; k < pairs.count; k++) {
    if (pairs.first[k] == pairs.second[k]) {
      Rf_error("no variable can be its own partner");
    }
  }
  pairs.observed = dh_doubles_field(list, values, pairs.count);
  return pairs;
}

dh_operator dh_describe_operator(SEXP gram, dh_index rank) {
  dh_operator op = {.size = Rf_xlength(dh_field(gram, "diagonal")),
                    .most_columns = dh_max(2 * rank, 16)};
  op.observed = dh_doubles_field(gram, "diagonal", op.size);
  op.weight = dh_doubles_field(gram, "whitening", op.size);
  op.removed = dh_matrix(dh_field(gram, "removed"), "removed", op.size, &op.n_removed);
  check_orthonormal(&op);
  op.pairs = dh_describe_pairs(dh_field(gram, "pairs"), op.size, "observed");
  if (dh_field(gram, "off_diagonal") != R_NilValue) {
    op.off_diagonal = dh_doubles_field(gram, "off_diagonal", op.size * op.size);
    op.scale = dh_doubles_field(gram, "scale", op.size);
  } else {
    dh_data *data = dh_allocate(1, sizeof(dh_data));
    *data = dh_describe_data(dh_field(gram, "view"));
    op.data = data;
    op.applied_diagonal = dh_doubles_field(gram, "applied_diagonal", data->n_vars);
    dh_index n_active = 0;
    op.active = dh_integers_field(gram, "active", 1, (int)data->n_vars, &n_active);
    if (n_active != op.size) {
      Rf_error("`active` must be as long as `diagonal`");
    }
  }
  op.work = dh_doubles(dh_operator_workspace(&op));
  return op;
}

dh_solver dh_describe_solver(SEXP request, const dh_context *context, const dh_operator *op,
                             dh_index rank, dh_order order) {
  if (order == DH_BY_MAGNITUDE && op->n_removed > 0) {
    Rf_error("removed components need the safeguards' order");
  }
  if (dh_flag_field(request, "dense")) {
    if (op->off_diagonal == NULL) {
      Rf_error("the dense solver needs a stored Gram matrix");
    }
    return dh_dense_solver(context, op, order, rank);
  }
  if (dh_suits_short_side(op, order, rank, dh_flag_field(request, "imputes"))) {
    return dh_short_side_solver(context, op, rank, dh_flag_field(request, "filter"));
  }
  if (!dh_flag_field(request, "filter") || !dh_suits_filter(op, order, rank)) {
    return dh_block_solver(context, op, order, rank);
  }
  dh_index n_guesses = 0;
  SEXP given = dh_field(request, "guesses");
  const double *guesses =
      given == R_NilValue ? NULL : dh_matrix(given, "guesses", op->size, &n_guesses);
  return dh_filter_solver(context, op, rank, guesses, n_guesses);
}
