/* The Gaussian factor model by maximum likelihood; see "Maximum likelihood" in the methods
 * vignette. Components that the operator has removed count as infinitely strong factors. */
#ifndef DH_LIKELIHOOD_H
#define DH_LIKELIHOOD_H

#include "estimate/deflate.h"

typedef struct {
  const double *noise, *lowest; /* the start and its lower limit, both positive */
  /* With pairs: their starting correlations, their sets, and the Gram matrix within each. */
  const double *correlation, *blocks;
  const dh_envelope *envelope;
} dh_likelihood_start;

/* `op` is the solver's operator, whose weights and removed directions this replaces by
 * whitened ones. The outcome's `diagonal` is the observed one less its `noise`, and the solver's
 * vectors end as loadings over the noise's deviations. The outcome has no `noise` if the starting
 * correlations are not positive definite. */
dh_outcome dh_maximise_likelihood(dh_solver *solver, dh_operator *op, const dh_settings *settings,
                                  const dh_likelihood_start *start);

#endif
