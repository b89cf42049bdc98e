/* Linear combinations of matrices of one shape, which are never stored side by side. */
#ifndef DH_COMBINE_H
#define DH_COMBINE_H

#include "kernel/context.h"

/* Combination j is the sum over k of coefficients[k, j] terms[k]. */
typedef struct {
  const double *const *terms; /* each rows x columns */
  const double *coefficients; /* n_terms x count */
  dh_index n_terms, count, rows, columns;
} dh_combinations;

/* result (rows x columns) = the first combination. */
void dh_combine(const dh_context *context, const dh_combinations *given, double *result);

/* result (count x count) = their inner products, once each row is multiplied by its `factor`. */
void dh_combination_products(const dh_context *context, const dh_combinations *given,
                             const double *factor, double *result);

#endif
