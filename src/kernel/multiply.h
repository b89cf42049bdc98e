/* Products of column-major matrices in which one side is thin. */
#ifndef DH_MULTIPLY_H
#define DH_MULTIPLY_H

#include "kernel/context.h"

/* C (rows x columns) += A B, with B depth x columns. A is stored rows x depth,
 * or depth x rows if `transposed`. lda, ldb and ldc are the column strides. */
typedef struct {
  const double *a, *b;
  double *c;
  dh_index lda, ldb, ldc, rows, columns, depth;
  bool transposed;
} dh_product;

/* On the calling thread, so safe inside a parallel region. */
void dh_add_product_serial(const dh_context *context, const dh_product *product);
void dh_add_product(const dh_context *context, const dh_product *product);

/* c = a b and c = a' b, for matrices with no gap between columns. */
void dh_multiply(const dh_context *context, const double *a, const double *b, dh_index rows,
                 dh_index depth, dh_index columns, double *c);
void dh_cross(const dh_context *context, const double *a, const double *b, dh_index rows,
              dh_index depth, dh_index columns, double *c);

/* c = a' b (count x count), where that is known to be symmetric: half the work. */
void dh_symmetric_cross(const dh_context *context, const double *a, const double *b, dh_index count,
                        dh_index depth, double *c);

/* Copies the lower triangle to the upper. */
void dh_mirror_lower(double *matrix, dh_index count);

double dh_dot(const double *x, const double *y, dh_index count);
/* y += factor x */
void dh_add_scaled(double *y, double factor, const double *x, dh_index count);

#endif
