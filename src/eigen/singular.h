#ifndef DH_SINGULAR_H
#define DH_SINGULAR_H

#include "kernel/context.h"

/* Overwrites the first min(rows, columns) columns of `matrix` with its left
 * singular vectors, and puts as many values in `values`. No Gram matrix is
 * formed, so the condition number is not squared. */
void dh_left_singular_vectors(double *matrix, dh_index rows, dh_index columns, double *values);

#endif
