#ifndef DH_SINGULAR_H
#define DH_SINGULAR_H

#include "kernel/data.h"

/* The leading `rank` singular values of a dense view, and their vectors over its variables
 * (n_vars x rank). The condition number is not squared. */
void dh_leading_singular_pairs(const dh_context *context, const dh_data *view, dh_index rank,
                               double *values, double *vectors);

/* Replaces a square matrix by the orthogonal one that is nearest to it. */
void dh_nearest_turn(const dh_context *context, double *matrix, dh_index order);

#endif
