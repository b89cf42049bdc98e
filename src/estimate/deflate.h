/* Deflated-HeteroPCA. The other estimators are settings of the same loop: one
 * block is HeteroPCA, and one block with no iterations is diagonal-deleted PCA
 * or, started from the observed diagonal, plain PCA. */
#ifndef DH_DEFLATE_H
#define DH_DEFLATE_H

#include "eigen/solver.h"
#include "estimate/history.h"

typedef struct {
  dh_index rank;
  bool deflate, safeguards;
  /* Updates for each block, the last repeating; with none, run to convergence. */
  const int *iterations;
  dh_index n_iterations;
  int max_iterations;
  double tolerance; /* change in the diagonal, over the next eigenvalue */
  double accuracy;  /* final eigenvector residual, over the last eigenvalue */
  double gap;
} dh_settings;

typedef struct {
  int rank, iterations;
  bool converged;
} dh_block_record;

typedef struct {
  dh_block_record *blocks;
  dh_index n_blocks;
  dh_history history;        /* the relative change at every iterate */
  const double *diagonal;    /* d of the last matrix, whose eigenpairs the solver holds */
  double objective;          /* its value there, where that can be formed */
  double held_gradient;      /* the sum of its gradient where the noise is held at a floor */
  const double *correlation; /* of the pairs' noise, in a likelihood fit */
  const bool *at_floor;      /* for each variable, likewise */
  const double *noise;       /* of a likelihood fit; or NULL, and then */
  const double *imputed;     /* what one more unbounded update would give */
} dh_outcome;

/* `start` is the operator's first d: the diagonal, and any pairs. */
dh_outcome dh_deflate(dh_solver *solver, const dh_settings *settings, const double *start);

#endif
