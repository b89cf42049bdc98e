/* Descent at one rank. On the off-diagonal objective this is HeteroPCA (Algorithm 1). */
#ifndef DH_DESCEND_H
#define DH_DESCEND_H

#include "estimate/accelerate.h"

typedef struct {
  dh_objective objective;
  dh_iterate current, trial;
  dh_accelerator accelerator;
  dh_history history;
} dh_descent;

dh_descent dh_new_descent(dh_objective objective);

enum { DH_UNTIL_CONVERGED = -1 };

/* The solver is at state->current.position on entry and on return. */
dh_block_record dh_descend(dh_descent *state, dh_index rank, int iterations);

#endif
