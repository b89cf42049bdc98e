/* Householder reduction of small symmetric matrices. dsyevr would do it through
 * BLAS calls that wake a threaded BLAS however small they are, and its threads
 * then spin against ours, halving the speed of a fit. Given a matrix that is
 * tridiagonal already, it makes no such call. */
#ifndef DH_TRIDIAGONAL_H
#define DH_TRIDIAGONAL_H

#include "kernel/context.h"

/* Above this order dsyevr works in blocks, and calls BLAS whatever it is given. */
enum { DH_SMALL_ORDER = 32 };

/* Reduces the lower triangle of `matrix` (n x n) in place. Column k of
 * `reflectors` (n x n) gets the unit vector of reflection k, from row k + 1. */
void dh_tridiagonalise(double *matrix, dh_index n, double *reflectors);

/* Turns an eigenvector of the reduced matrix into one of the original. */
void dh_undo_reflections(const double *reflectors, dh_index n, double *vector);

#endif
