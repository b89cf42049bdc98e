/* For dense data with few observations. An eigenvector of Y'Y - diag(shift) is
 *
 *   u = (value + shift)^-1 Y' z,  where z = Y u,
 *
 * so the iteration is on the short vectors z. A step makes u from a source z, takes Y u, and finds
 * the Ritz pairs. The residual is then Y' times the change in z, so its length and the next
 * correction come from the Gram matrix of the observations, with no further pass. */
#ifndef DH_SHORT_STEP_H
#define DH_SHORT_STEP_H

#include "eigen/row_space.h"
#include "eigen/solver.h"

enum { DH_SHORT_PIECES = 8, DH_SHORT_CHUNK = 128 };

/* Under this share of the first value, a direction may have been lost from the row space. */
#define DH_WEAKEST_VALUE 1e-7

/* The state of every solver that the functions below take. */
typedef struct {
  dh_row_space space;
  dh_index tracked;
  bool may_filter, started, shifted;
  int slow_steps;
  dh_range round;                     /* the variables now being read */
  double *vectors;                    /* n_vars x tracked; the solver's own */
  double *last_shift, *stepped_shift; /* n_vars */
  double *scores, *sources;           /* n_obs x tracked: Y u, and what u was made from */
  double *norms, *kept;               /* tracked */
  /* For each piece: two of tracked x tracked; n_obs x tracked; a chunk of Y' and of the vectors. */
  double *sums, *piece_scores, *chunks;
  double *inverse, *projected; /* tracked x tracked */
  double *diagonal;            /* size */
  double *work, *short_work;   /* for dh_rotate(), and two of n_obs x tracked */
} dh_short_side;

/* Returns false if the step cannot be trusted, and then leaves no pairs. */
bool dh_short_step(dh_solver *solver);

/* Moves the values and the residual norms from the last shift to the present one. */
void dh_follow_shift(const dh_solver *solver);

/* Corrects the sources for the shift's change since the last step. One pass here saves a step. */
void dh_foresee_shift(const dh_solver *solver);

#endif
