/* Upkeep of orthonormal bases, stored n x columns. */
#ifndef DH_BASIS_H
#define DH_BASIS_H

#include "kernel/context.h"

#include <stdint.h>

/* Makes the `added` columns that follow the `held` orthonormal ones orthonormal
 * too, dropping any that shrinks below `keep` of its length. Returns how many
 * remain. `work` holds held x added doubles. One call loses as many digits as
 * the columns shrink, so callers make two. */
dh_index dh_orthonormalise(const dh_context *context, double *basis, dh_index n, dh_index held,
                           dh_index added, double keep, double *work);

/* basis = basis coefficients, in place, from `held` columns to `kept`. `work`
 * holds dh_rotate_workspace() doubles. */
dh_index dh_rotate_workspace(const dh_context *context, dh_index held);
void dh_rotate(const dh_context *context, double *basis, dh_index n, dh_index held,
               const double *coefficients, dh_index kept, double *work);

/* From gram = Y'Y (count x count), the upper triangular `inverse` that makes Y inverse
 * orthonormal. `kept` gets the share of each column's squared length that is new; a
 * column with next to none gets 0 there, and a zero column in `inverse`. */
void dh_orthonormaliser(const double *gram, dh_index count, double *inverse, double *kept);

/* Scattered numbers from a private generator, which leaves R's stream alone. It is Knuth's 64-bit
 * linear congruence, of which only the high bits are good. */
static inline double dh_scattered(uint64_t *seed) {
  *seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
  return (double)(int64_t)(*seed >> 11) * 0x1p-53 - 0.5;
}

#endif
