#include "eigen/operator.h"

#include "kernel/multiply.h"

#include <float.h>

enum { PASS_COLUMNS = 8 };

dh_index dh_operator_workspace(const dh_operator *op) {
  if (op->off_diagonal != NULL) {
    return op->size * PASS_COLUMNS;
  }
  return (op->data->n_obs + op->data->n_vars) * PASS_COLUMNS + dh_data_product_workspace(op->data);
}

static void apply_stored(const dh_context *context, const dh_operator *op, const double *diagonal,
                         const double *block, dh_index columns, double *image) {
  const dh_index n = op->size;
  double *weighted = op->work;
  for (dh_index j = 0; j < columns * n; j += n) {
    DH_SIMD for (dh_index i = 0; i < n; i++) { weighted[i + j] = op->weight[i] * block[i + j]; }
  }
  dh_cross(context, op->off_diagonal, weighted, n, n, columns, image);
  for (dh_index j = 0; j < columns * n; j += n) {
    DH_SIMD for (dh_index i = 0; i < n; i++) {
      image[i + j] = op->weight[i] * (image[i + j] + diagonal[i] * weighted[i + j]);
    }
  }
}

static void apply_matrix_free(const dh_context *context, const dh_operator *op,
                              const double *diagonal, const double *block, dh_index columns,
                              double *image) {
  const dh_index n = op->size, n_vars = op->data->n_vars;
  double *scores = op->work, *all_variables = scores + op->data->n_obs * PASS_COLUMNS;
  double *work = all_variables + n_vars * PASS_COLUMNS;
  dh_zero(all_variables, n_vars * columns);
  for (dh_index j = 0; j < columns; j++) {
    for (dh_index i = 0; i < n; i++) {
      all_variables[op->active[i] - 1 + j * n_vars] = op->weight[i] * block[i + j * n];
    }
  }
  dh_data_product(context, op->data, DH_PER_OBSERVATION, all_variables, columns, work, scores);
  dh_data_product(context, op->data, DH_PER_VARIABLE, scores, columns, work, all_variables);
  for (dh_index j = 0; j < columns; j++) {
    for (dh_index i = 0; i < n; i++) {
      const double change = (diagonal[i] - op->applied_diagonal[op->active[i] - 1]) *
                            op->weight[i] * block[i + j * n];
      image[i + j * n] = op->weight[i] * (all_variables[op->active[i] - 1 + j * n_vars] + change);
    }
  }
}

void dh_operator_apply(const dh_context *context, const dh_operator *op, const double *diagonal,
                       const double *block, dh_index columns, double *image) {
  for (dh_index j = 0; j < columns; j += PASS_COLUMNS) {
    (op->off_diagonal != NULL ? apply_stored : apply_matrix_free)(
        context, op, diagonal, block + j * op->size, dh_min(PASS_COLUMNS, columns - j),
        image + j * op->size);
    dh_poll(context, DH_STAGE_PASS, 0);
  }
}

void dh_operator_project(const dh_operator *op, double *block, dh_index columns) {
  const dh_index n = op->size;
  for (dh_index k = 0; k < op->n_removed; k++) {
    const double *direction = op->removed + k * n;
    for (dh_index j = 0; j < columns; j++) {
      dh_add_scaled(block + j * n, -dh_dot(direction, block + j * n, n), direction, n);
    }
  }
}

void dh_operator_matrix(const dh_operator *op, const double *diagonal, double *matrix) {
  const dh_index n = op->size;
  for (dh_index j = 0; j < n; j++) {
    for (dh_index i = 0; i < n; i++) {
      matrix[i + j * n] = op->weight[i] * op->off_diagonal[i + j * n] * op->weight[j];
    }
    matrix[j + j * n] = op->weight[j] * diagonal[j] * op->weight[j];
  }
  if (op->n_removed == 0) {
    return;
  }
  /* Q M Q is Q (Q M)' because M is symmetric. */
  dh_operator_project(op, matrix, n);
  for (dh_index j = 0; j < n; j++) {
    for (dh_index i = 0; i < j; i++) {
      const double upper = matrix[i + j * n];
      matrix[i + j * n] = matrix[j + i * n];
      matrix[j + i * n] = upper;
    }
  }
  dh_operator_project(op, matrix, n);
  const double shift = fmax(2 * sqrt(dh_dot(matrix, matrix, n * n)), sqrt(DBL_MIN));
  for (dh_index k = 0; k < op->n_removed; k++) {
    const double *direction = op->removed + k * n;
    for (dh_index j = 0; j < n; j++) {
      dh_add_scaled(matrix + j * n, -shift * direction[j], direction, n);
    }
  }
}

/* With noise = observed - d, and a Gram matrix that Q leaves alone, this is
 * observed - (Q * Q) noise, where * multiplies entry by entry. */
void dh_operator_diagonal(const dh_operator *op, const double *diagonal, double *result) {
  const dh_index n = op->size;
  dh_copy(result, diagonal, n);
  for (dh_index k = 0; k < op->n_removed; k++) {
    const double *first = op->removed + k * n;
    for (dh_index i = 0; i < n; i++) {
      result[i] += 2 * first[i] * first[i] * (op->observed[i] - diagonal[i]);
    }
    for (dh_index l = 0; l < op->n_removed; l++) {
      const double *second = op->removed + l * n;
      double shared_noise = 0;
      for (dh_index i = 0; i < n; i++) {
        shared_noise += first[i] * second[i] * (op->observed[i] - diagonal[i]);
      }
      for (dh_index i = 0; i < n; i++) {
        result[i] -= first[i] * second[i] * shared_noise;
      }
    }
  }
}

double dh_operator_cancellation(const dh_operator *op) {
  double largest = 0;
  if (op->off_diagonal == NULL) {
    for (dh_index i = 0; i < op->size; i++) {
      largest = fmax(largest, op->weight[i] * op->observed[i] * op->weight[i]);
    }
  }
  return largest;
}
