/* The data times a thin matrix. */
#include "kernel/data.h"
#include "kernel/multiply.h"
#include "kernel/sparse.h"

typedef struct {
  const dh_context *context;
  const double *thin;
  double *result, *squares;
  dh_index n_kept, n_summed, columns;
} product_pass;

static void multiply_slice(const void *shared, const dh_slice *slice) {
  const product_pass *pass = shared;
  const bool transposed = slice->kept_stride != 1;
  const dh_product product = {.a = slice->values,
                              .b = pass->thin + slice->summed.first,
                              .c = pass->result + slice->kept.first,
                              .lda = transposed ? slice->kept_stride : slice->summed_stride,
                              .ldb = pass->n_summed,
                              .ldc = pass->n_kept,
                              .rows = slice->kept.count,
                              .columns = pass->columns,
                              .depth = slice->summed.count,
                              .transposed = transposed};
  dh_add_product_serial(pass->context, &product);
  if (pass->squares != NULL) {
    dh_add_squares(slice, pass->squares);
  }
}

dh_index dh_data_product_workspace(const dh_data *data) {
  return dh_is_plain_sparse(data) ? (data->n_obs + data->n_vars) * DH_SPARSE_WIDTH : 0;
}

void dh_data_product(const dh_context *context, const dh_data *data, dh_axis axis,
                     const double *thin, dh_index columns, double *work, double *result,
                     double *squares) {
  const dh_index n_kept = dh_axis_length(data, axis);
  const dh_index n_summed = dh_axis_length(data, dh_other_axis(axis));
  if (dh_is_plain_sparse(data)) {
    for (dh_index j = 0; j < columns; j += DH_SPARSE_WIDTH) {
      dh_sparse_product(context, data, axis, thin + j * n_summed,
                        dh_min(DH_SPARSE_WIDTH, columns - j), work, result + j * n_kept);
    }
    if (squares != NULL) {
      dh_sparse_sum_squares(data, axis, squares);
    }
    return;
  }
  dh_zero(result, n_kept * columns);
  dh_zero(squares, squares != NULL ? n_kept : 0);
  dh_traverse(context, data, axis, multiply_slice,
              &(product_pass){context, thin, result, squares, n_kept, n_summed, columns});
}

dh_index dh_gram_product_workspace(const dh_data *data, dh_index columns) {
  return dh_is_plain_sparse(data) ? dh_data_product_workspace(data) : data->n_obs * columns;
}

void dh_gram_product(const dh_context *context, const dh_data *data, const double *thin,
                     dh_index columns, double *work, double *result) {
  if (dh_is_plain_sparse(data)) {
    dh_sparse_gram_product(context, data, thin, columns, work, result);
    return;
  }
  dh_data_product(context, data, DH_PER_OBSERVATION, thin, columns, NULL, work, NULL);
  dh_data_product(context, data, DH_PER_VARIABLE, work, columns, NULL, result, NULL);
}
