#ifndef DH_SINGULAR_H
#define DH_SINGULAR_H

#include "kernel/data.h"

/* The leading `rank` singular values of a dense view, and their vectors over its variables
 * (n_vars x rank). The condition number is not squared. */
void dh_leading_singular_pairs(const dh_context *context, const dh_data *view, dh_index rank,
                               double *values, double *vectors);

#endif
