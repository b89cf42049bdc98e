/* The vectors that the filtered solver tracks, kept as Ritz pairs with their images. Images
 * are updated in single precision, and recomputed when that error comes to matter. */
#ifndef DH_SUBSPACE_H
#define DH_SUBSPACE_H

#include "eigen/chebyshev.h"
#include "eigen/panels.h"
#include "eigen/solver.h"

#define DH_SINGLE_ERROR 1e-6 /* of a product, over dh_product_size() */

/* The state of every solver that the functions below take. */
typedef struct {
  dh_index tracked;
  const double *guesses;
  dh_index n_guesses;
  dh_panels panels;
  double *diagonal;       /* size */
  double *ratio, *change; /* for each row of the panels, from the last operator to this one */
  double *norms, *kept;   /* tracked */
  double *drift;          /* tracked: the error that each image may have, over dh_product_size() */
  dh_filter filter;
  double *projected, *inverse, *scratch, *coefficients; /* tracked x tracked */
  dh_polynomial *polynomials;
  dh_symmetric workspace;
  uint64_t seed;
  int filters;    /* applied so far; -1 before the first diagonal */
  double degrees; /* of all those filters together, on the spare columns */
} dh_subspace;

void dh_subspace_set_diagonal(dh_solver *solver, const double *diagonal);
void dh_subspace_set_weights(dh_solver *solver, const double *diagonal, const double *ratio);

/* The size of the largest term in a product, to which its error is relative. */
double dh_product_size(const dh_solver *solver);

dh_panel dh_panel_at(const dh_solver *solver, dh_index first);

/* After the vectors and their images were changed. */
void dh_take_in_columns(dh_solver *solver);

/* Makes the images exact if their error could hide a residual that matters, and says if it did. */
bool dh_refresh_images(dh_solver *solver, dh_index wanted, double goal);

/* Replaces the solver by a block solver at the same diagonal. */
void dh_hand_over(dh_solver *solver);

#endif
