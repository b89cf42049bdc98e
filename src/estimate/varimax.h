/* Varimax by Kaiser's (1958) rotations in one plane at a time. Each is the best in its plane, so
 * unlike the simultaneous update it neither stops at a saddle nor swings about the optimum. */
#ifndef DH_VARIMAX_H
#define DH_VARIMAX_H

#include "kernel/context.h"

/* Rotates `loadings` (rows x columns) in place, until no plane would turn by more than `tolerance`
 * radians. Returns whether that was reached. */
bool dh_varimax(const dh_context *context, double *loadings, dh_index rows, dh_index columns,
                double tolerance);

#endif
