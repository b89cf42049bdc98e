/* The Gaussian factor model by maximum likelihood; see "Maximum likelihood" in the methods
 * vignette. Components that the operator has removed count as infinitely strong factors. */
#ifndef DH_LIKELIHOOD_H
#define DH_LIKELIHOOD_H

#include "estimate/deflate.h"

/* `op` is the solver's operator, whose weights and removed directions this replaces by
 * whitened ones. `noise` is the start, and `lowest` its lower limit; both are positive. The
 * outcome's `diagonal` is the observed one less its `noise`. */
dh_outcome dh_maximise_likelihood(dh_solver *solver, dh_operator *op, const dh_settings *settings,
                                  const double *noise, const double *lowest);

#endif
