/* HeteroPCA (Algorithm 1): imputes the diagonal at one rank. */
#ifndef DH_IMPUTE_H
#define DH_IMPUTE_H

#include "estimate/accelerate.h"

typedef struct {
  dh_solver *solver;
  const dh_settings *settings;
  dh_iterate current, trial;
  dh_accelerator accelerator;
  dh_history history;
} dh_imputation;

enum { DH_UNTIL_CONVERGED = -1 };

/* The solver holds state->current.diagonal on entry and on return. */
dh_block_record dh_impute(dh_imputation *state, dh_index rank, int iterations);

#endif
