/* dsyevr, with its workspace and its traps. */
#ifndef DH_SYMMETRIC_H
#define DH_SYMMETRIC_H

#include "kernel/context.h"

/* The paper ranks eigenvalues by magnitude; the safeguards rank them by value. */
typedef enum { DH_BY_VALUE, DH_BY_MAGNITUDE } dh_order;

typedef struct {
  double *matrix, *reflectors, *values, *vectors, *work;
  int *support, *integer_work;
  int work_size, integer_work_size;
} dh_symmetric;

/* Workspace for matrices of order up to `capacity`: 2 capacity^2 doubles. */
dh_symmetric dh_symmetric_workspace(dh_index capacity);

/* The `count` leading pairs of the n x n `matrix`, read from its lower triangle
 * with column stride `ld`, into values (count) and vectors (n x count). */
void dh_leading_pairs(const dh_symmetric *workspace, const double *matrix, dh_index n, dh_index ld,
                      dh_order order, dh_index count, double *values, double *vectors);

#endif
