/* The operator Y'Y - diag(shift), for data Y with few rows, projected on the span of those rows.
 * Nothing here is as long as a row, except the two vectors that define the operator. */
#ifndef DH_ROW_SPACE_H
#define DH_ROW_SPACE_H

#include "eigen/operator.h"
#include "eigen/symmetric.h"

typedef struct {
  dh_data data;               /* Y: the operator's data, whitened, with `multiplier` */
  double *multiplier, *shift; /* n_vars; zero for a constant variable */
  double least_shift, most_shift;
  double *projected_shift; /* n_vars: as it was when last projected */
  double most_rise;        /* of any value since then; -INFINITY until the shift moves */
  double *gram;            /* n_obs x n_obs: YY', as it was when last projected */
  double growth;           /* bounds the factor by which Y has grown since */
  bool reweighed;          /* whether it has changed since */
  dh_index count;          /* of the Ritz pairs; at most the dimension of the span */
  bool exact;              /* whether they were found with no shift */
  double *values;          /* decreasing */
  double *scores;          /* n_obs x count: Y times each Ritz vector */
  dh_symmetric workspace;
} dh_row_space;

dh_row_space dh_new_row_space(const dh_operator *op);

/* Takes the operator's weights, and this diagonal. */
void dh_move_row_space(dh_row_space *space, const dh_operator *op, const double *diagonal);

/* Finds the Ritz pairs: all of them, or just the `leading` ones if those are exact. */
void dh_project_rows(const dh_context *context, dh_row_space *space, dh_index leading);

#endif
