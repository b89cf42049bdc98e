/* The matrix that the solvers see:
 *
 *   A(d) = Q C^-1 W (the Gram matrix with d in its distrusted cells) W C'^-1 Q.
 *
 * Those cells are the diagonal, and then any `pairs`. A pair stands in both triangles, so d holds
 * its value times the root of 2, and distances between two d are those between their matrices.
 *
 * W = diag(weight) whitens, and C is the Cholesky factor of the noise's correlations. Q = I -
 * removed removed' projects out dominant components, and the observations' effects. All are usually
 * the identity. */
#ifndef DH_OPERATOR_H
#define DH_OPERATOR_H

#include "eigen/envelope.h"
#include "kernel/data.h"

#define DH_ROOT_TWO 1.4142135623730951

typedef struct {
  dh_index count;
  const int *first, *second; /* one-based variables of the operator; no cell stands twice */
  const double *observed;    /* the Gram matrix's own cells */
} dh_pairs;

typedef struct {
  dh_index size;
  const double *observed; /* the Gram matrix's own diagonal */
  dh_pairs pairs;
  /* Stored, size x size with a zero diagonal, and yet to be multiplied by `scale` on both sides;
   * or NULL, and then applied as two passes over the variables `active` (one-based) of `data`. */
  const double *off_diagonal, *scale;
  const dh_data *data;
  const int *active;
  const double *applied_diagonal; /* of those passes, for all variables */
  const double *weight;
  const dh_envelope *envelope; /* and its `root`, which is C; or NULL */
  const double *root;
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

/* The length of d. */
static inline dh_index dh_operator_cells(const dh_operator *op) {
  return op->size + op->pairs.count;
}

/* Where the operator's variable i lies among all those of its data, from zero. */
static inline dh_index dh_variable_of(const dh_operator *op, dh_index i) {
  return op->data != NULL ? op->active[i] - 1 : i;
}

/* image = A(d) block, less Q, which the caller applies. Both are size x columns. */
void dh_operator_apply(const dh_context *context, const dh_operator *op, const double *diagonal,
                       const double *block, dh_index columns, double *image);

/* Adds to `image` what the pairs add to the product when d moves `from` one value `to` another.
 * With `from` NULL they move from the observed cells. */
void dh_move_pairs(const dh_operator *op, const double *from, const double *to, const double *block,
                   dh_index columns, double *image);

/* block = Q block */
void dh_operator_project(const dh_operator *op, double *block, dh_index columns);

/* matrix (size x size) = A(d) of a stored operator, with the removed directions
 * shifted to the bottom of the spectrum. */
void dh_operator_matrix(const dh_context *context, const dh_operator *op, const double *diagonal,
                        double *matrix);

/* result = the distrusted cells of A(d), laid out as d is. `images` is dh_operator_apply() of the
 * removed directions at d, and is overwritten by H, where Q M Q = M - removed H' - H removed'. With
 * a C, only the cells of unpaired variables are right. */
void dh_operator_diagonal(const dh_context *context, const dh_operator *op, const double *diagonal,
                          double *images, double *result);

/* The magnitude that cancels within a product, and so adds to its rounding. */
double dh_operator_cancellation(const dh_operator *op);

#endif
