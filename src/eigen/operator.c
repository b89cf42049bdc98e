#include "eigen/operator.h"

#include "kernel/multiply.h"
#include "kernel/sparse.h"

#include <float.h>

dh_index dh_operator_width(const dh_operator *op) {
  const bool sparse = op->data != NULL && dh_is_plain_sparse(op->data);
  return dh_min(dh_round_up(op->most_columns, 8), sparse ? DH_SPARSE_WIDTH : 64);
}

dh_index dh_operator_workspace(const dh_operator *op) {
  const dh_index width = dh_operator_width(op);
  return op->data == NULL ? op->size * width
                          : op->data->n_vars * width + dh_gram_product_workspace(op->data, width);
}

/* `spread` has a row for every variable of the data, constant ones included. */
typedef struct {
  const dh_operator *op;
  const double *diagonal, *block;
  double *spread, *image;
} operator_pass;

static bool has_constants(const dh_operator *op) {
  return op->data != NULL && op->data->n_vars > op->size;
}

static void weigh_column(const void *shared, dh_index j) {
  const operator_pass *pass = shared;
  const dh_operator *op = pass->op;
  const dh_index n = op->size;
  const double *column = pass->block + j * n, *weight = op->weight;
  if (has_constants(op)) {
    double *spread = pass->spread + j * op->data->n_vars;
    dh_zero(spread, op->data->n_vars);
    for (dh_index i = 0; i < n; i++) {
      spread[op->active[i] - 1] = weight[i] * column[i];
    }
  } else if (op->data == NULL) {
    double *spread = pass->spread + j * n;
    const double *scale = op->scale;
    DH_SIMD for (dh_index i = 0; i < n; i++) { spread[i] = scale[i] * (weight[i] * column[i]); }
  } else {
    double *spread = pass->spread + j * n;
    DH_SIMD for (dh_index i = 0; i < n; i++) { spread[i] = weight[i] * column[i]; }
  }
}

/* Exchanges the diagonal that the product applied for the one that is wanted. */
static void finish_column(const void *shared, dh_index j) {
  const operator_pass *pass = shared;
  const dh_operator *op = pass->op;
  const dh_index n = op->size;
  const double *column = pass->block + j * n, *weight = op->weight, *diagonal = pass->diagonal;
  const double *applied = op->applied_diagonal;
  double *image = pass->image + j * n;
  if (op->data == NULL) {
    const double *scale = op->scale;
    DH_SIMD for (dh_index i = 0; i < n; i++) {
      image[i] = weight[i] * (scale[i] * image[i] + diagonal[i] * (weight[i] * column[i]));
    }
  } else if (has_constants(op)) {
    const double *product = pass->spread + j * op->data->n_vars;
    for (dh_index i = 0; i < n; i++) {
      const dh_index at = op->active[i] - 1;
      image[i] = weight[i] * (product[at] + (diagonal[i] - applied[at]) * weight[i] * column[i]);
    }
  } else {
    DH_SIMD for (dh_index i = 0; i < n; i++) {
      image[i] = weight[i] * (image[i] + (diagonal[i] - applied[i]) * weight[i] * column[i]);
    }
  }
}

static bool is_plain(const dh_operator *op) {
  bool plain = !has_constants(op);
  for (dh_index i = 0; plain && i < op->size; i++) {
    plain = op->weight[i] == 1 && (op->data != NULL || op->scale[i] == 1);
  }
  return plain;
}

void dh_move_pairs(const dh_operator *op, const double *from, const double *to, const double *block,
                   dh_index columns, double *image) {
  const dh_index n = op->size;
  for (dh_index k = 0; k < op->pairs.count; k++) {
    const dh_index i = op->pairs.first[k] - 1, j = op->pairs.second[k] - 1;
    const double was = from != NULL ? from[n + k] / DH_ROOT_TWO : op->pairs.observed[k];
    const double change = op->weight[i] * (to[n + k] / DH_ROOT_TWO - was) * op->weight[j];
    for (dh_index at = 0; at < columns * n; at += n) {
      image[at + i] += change * block[at + j];
      image[at + j] += change * block[at + i];
    }
  }
}

static void apply_whitened(const dh_context *context, const dh_operator *op, const double *diagonal,
                           const double *block, dh_index columns, double *image) {
  const dh_index n = op->size, width = dh_operator_width(op);
  const bool plain = is_plain(op);
  for (dh_index j = 0; j < columns; j += width) {
    const dh_index count = dh_min(width, columns - j);
    const operator_pass pass = {op, diagonal, block + j * n, op->work, image + j * n};
    const double cost = DH_STREAM_COST * (double)(n * count);
    const double *weighted = plain ? pass.block : pass.spread;
    if (!plain) {
      dh_parallel_for(context, count, cost, weigh_column, &pass);
    }
    if (op->data == NULL) {
      dh_cross(context, op->off_diagonal, weighted, n, n, count, pass.image);
    } else {
      dh_gram_product(context, op->data, weighted, count, op->work + op->data->n_vars * width,
                      has_constants(op) ? pass.spread : pass.image);
    }
    dh_parallel_for(context, count, cost, finish_column, &pass);
    dh_move_pairs(op, NULL, diagonal, pass.block, count, pass.image);
    dh_poll(context, DH_STAGE_PASS, 0);
  }
}

void dh_operator_apply(const dh_context *context, const dh_operator *op, const double *diagonal,
                       const double *block, dh_index columns, double *image) {
  if (op->envelope == NULL) {
    apply_whitened(context, op, diagonal, block, columns, image);
    return;
  }
  const dh_scratch *kept = dh_latest_scratch();
  double *solved = dh_doubles(op->size * columns);
  dh_copy(solved, block, op->size * columns);
  dh_root_times(context, op->envelope, op->root, DH_INVERSE_TRANSPOSED, solved, columns);
  apply_whitened(context, op, diagonal, solved, columns, image);
  dh_root_times(context, op->envelope, op->root, DH_INVERSE, image, columns);
  dh_release_scratch(kept);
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

static void transpose(double *matrix, dh_index n) {
  for (dh_index j = 0; j < n; j++) {
    for (dh_index i = 0; i < j; i++) {
      const double upper = matrix[i + j * n];
      matrix[i + j * n] = matrix[j + i * n];
      matrix[j + i * n] = upper;
    }
  }
}

void dh_operator_matrix(const dh_context *context, const dh_operator *op, const double *diagonal,
                        double *matrix) {
  const dh_index n = op->size;
  for (dh_index j = 0; j < n; j++) {
    for (dh_index i = 0; i < n; i++) {
      matrix[i + j * n] = op->weight[i] *
                          (op->scale[i] * op->off_diagonal[i + j * n] * op->scale[j]) *
                          op->weight[j];
    }
    matrix[j + j * n] = op->weight[j] * diagonal[j] * op->weight[j];
  }
  for (dh_index k = 0; k < op->pairs.count; k++) {
    const dh_index i = op->pairs.first[k] - 1, j = op->pairs.second[k] - 1;
    matrix[i + j * n] = matrix[j + i * n] =
        op->weight[i] * (diagonal[n + k] / DH_ROOT_TWO) * op->weight[j];
  }
  if (op->envelope != NULL) {
    dh_root_times(context, op->envelope, op->root, DH_INVERSE, matrix, n);
    transpose(matrix, n);
    dh_root_times(context, op->envelope, op->root, DH_INVERSE, matrix, n);
  }
  if (op->n_removed == 0) {
    return;
  }
  /* Q M Q is Q (Q M)' because M is symmetric. */
  dh_operator_project(op, matrix, n);
  transpose(matrix, n);
  dh_operator_project(op, matrix, n);
  const double shift = fmax(2 * sqrt(dh_dot(matrix, matrix, n * n)), sqrt(DBL_MIN));
  for (dh_index k = 0; k < op->n_removed; k++) {
    const double *direction = op->removed + k * n;
    for (dh_index j = 0; j < n; j++) {
      dh_add_scaled(matrix + j * n, -shift * direction[j], direction, n);
    }
  }
}

void dh_operator_diagonal(const dh_context *context, const dh_operator *op, const double *diagonal,
                          double *images, double *result) {
  const dh_index n = op->size, count = op->n_removed;
  for (dh_index i = 0; i < n; i++) {
    result[i] = op->weight[i] * diagonal[i] * op->weight[i];
  }
  for (dh_index k = 0; k < op->pairs.count; k++) {
    result[n + k] =
        op->weight[op->pairs.first[k] - 1] * diagonal[n + k] * op->weight[op->pairs.second[k] - 1];
  }
  if (count == 0) {
    return;
  }
  const dh_scratch *held = dh_latest_scratch();
  double *overlaps = dh_doubles(count * count);
  dh_cross(context, op->removed, images, count, n, count, overlaps);
  /* Q M Q = M - R H' - H R', with R the removed directions and H = M R - R (R' M R) / 2. */
  for (dh_index k = 0; k < count; k++) {
    const double *direction = op->removed + k * n;
    double *half = images + k * n;
    for (dh_index l = 0; l < count; l++) {
      dh_add_scaled(half, -overlaps[l + k * count] / 2, op->removed + l * n, n);
    }
    for (dh_index i = 0; i < n; i++) {
      result[i] -= 2 * direction[i] * half[i];
    }
    for (dh_index l = 0; l < op->pairs.count; l++) {
      const dh_index i = op->pairs.first[l] - 1, j = op->pairs.second[l] - 1;
      result[n + l] -= DH_ROOT_TWO * (direction[i] * half[j] + half[i] * direction[j]);
    }
  }
  dh_release_scratch(held);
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
