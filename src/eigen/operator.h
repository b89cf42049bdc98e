/* The matrix that the solvers see:
 *
 *   A(d) = Q W (off-diagonal part of the Gram matrix + diag(d)) W Q.
 *
 * W = diag(weight) whitens. Q = I - removed removed' projects out dominant components, and the
 * direction along which rows were brought to a constant sum. Both are usually the identity. */
#ifndef DH_OPERATOR_H
#define DH_OPERATOR_H

#include "kernel/data.h"

typedef struct {
  dh_index size;
  const double *observed; /* the Gram matrix's own diagonal */
  /* Stored, size x size with a zero diagonal, and yet to be multiplied by `scale` on both sides;
   * or NULL, and then applied as two passes over the variables `active` (one-based) of `data`. */
  const double *off_diagonal, *scale;
  const dh_data *data;
  const int *active;
  const double *applied_diagonal; /* of those passes, for all variables */
  const double *weight;
  const double *removed; /* size x n_removed, orthonormal */
  dh_index n_removed;
  dh_index most_columns; /* that a solver will ask for at once */
  double *work;          /* dh_operator_workspace() doubles */
} dh_operator;

/* The columns that one pass over the matrix or the data carries. */
dh_index dh_operator_width(const dh_operator *op);
dh_index dh_operator_workspace(const dh_operator *op);

static inline dh_index dh_operator_dimension(const dh_operator *op) {
  return op->size - op->n_removed;
}

/* Where the operator's variable i lies among all those of its data, from zero. */
static inline dh_index dh_variable_of(const dh_operator *op, dh_index i) {
  return op->data != NULL ? op->active[i] - 1 : i;
}

/* image = W (off-diagonal part + diag(d)) W block; both are size x columns.
 * The caller applies Q. */
void dh_operator_apply(const dh_context *context, const dh_operator *op, const double *diagonal,
                       const double *block, dh_index columns, double *image);

/* block = Q block */
void dh_operator_project(const dh_operator *op, double *block, dh_index columns);

/* matrix (size x size) = A(d) of a stored operator, with the removed directions
 * shifted to the bottom of the spectrum. */
void dh_operator_matrix(const dh_operator *op, const double *diagonal, double *matrix);

/* result = the diagonal of A(d). `work` has n_removed * (size + n_removed) doubles. */
void dh_operator_diagonal(const dh_context *context, const dh_operator *op, const double *diagonal,
                          double *work, double *result);

/* The magnitude that cancels within a product, and so adds to its rounding. */
double dh_operator_cancellation(const dh_operator *op);

#endif
