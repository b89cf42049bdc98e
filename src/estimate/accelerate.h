/* Limited-memory BFGS steps under an upper bound. */
#ifndef DH_ACCELERATE_H
#define DH_ACCELERATE_H

#include "estimate/objective.h"

typedef struct {
  dh_index size, memory, stored, newest;
  double *steps, *gradient_changes; /* size x memory, a ring */
  double *is_free, *direction;      /* size */
  double *curvatures, *shares;      /* memory */
  double radius;                    /* the longest move allowed */
  bool concave;                     /* along the last step */
} dh_accelerator;

dh_accelerator dh_new_accelerator(dh_index size);
void dh_forget_steps(dh_accelerator *accelerator);

/* Sets accelerator->direction to the step proposed at `point`. */
void dh_propose_step(dh_accelerator *accelerator, const dh_objective *objective,
                     const dh_iterate *point);

void dh_remember_step(dh_accelerator *accelerator, const dh_iterate *from, const dh_iterate *to);

#endif
