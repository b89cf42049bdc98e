/* Fills the missing cells of a tensor from its Tucker fit, in turns with a sweep of HOOI. */
#ifndef DH_TENSOR_FILL_H
#define DH_TENSOR_FILL_H

#include "estimate/hooi.h"

typedef struct {
  const dh_index *missing; /* positions in the tensor, from 0 */
  dh_index n_missing;
  /* Each fibre along this mode has its own multiple of `direction`, a unit vector, which is
   * estimated with the fit. NULL if the tensor is not centred. */
  dh_index centred_mode;
  const double *direction;
  int max_steps;
  double tolerance; /* of the fill's mean squared change, over the residual's mean square */
  bool newest;      /* as for HOOI */
  bool rough;       /* the fill only leads to another, and is shrunk more */
} dh_fill_settings;

/* `tucker` has real cells with a first fill, and a multiplier of 1. Updates its factors, and writes
 * the `core` and the `fill` that it was fitted to. Returns whether the fill converged. */
bool dh_fill_tensor(const dh_context *context, const dh_tucker *tucker,
                    const dh_fill_settings *settings, double *core, double *fill);

#endif
