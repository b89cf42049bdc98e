/* Each observation's factors, given the cells that it has. */
#ifndef DH_REGRESS_H
#define DH_REGRESS_H

#include "estimate/systems.h"

/* Some rows of a matrix: increasing, and one-based as R gives them. */
typedef struct {
  const int *at;
  dh_index count;
} dh_rows;

/* result (rows.count x columns) = those rows of `matrix` (size x columns); and the reverse. */
void dh_take_rows(const double *matrix, dh_index size, dh_index columns, dh_rows rows,
                  double *result);
void dh_put_rows(double *matrix, dh_index size, dh_index columns, dh_rows rows,
                 const double *given);

/* A regression of each observation on `basis`, whose rows have been divided by the noise's standard
 * deviation. `evidence` is the data, divided alike and with zeros for holes, times `basis`. */
typedef struct {
  dh_index n_obs, n_vars, rank;
  const double *evidence, *basis; /* n_obs x rank and n_vars x rank */
  const double *offset;           /* n_vars, to subtract from each variable first; or NULL */
  const double *extra_products;   /* rank x rank, to add to those of the basis; or NULL */
  const double *prior;            /* rank: the factors' prior precisions */
  /* The observations that need a system of their own, which include every incomplete one. Their
   * holes are positions among the `holed` variables. */
  dh_rows own, holed;
  dh_holes holes;
  const double *own_products; /* added to each one's products, as in dh_design; or NULL */
  const double *prior_scale;  /* own.count: multiplies the prior; or NULL */
  /* holed.count x rank: added to the precisions of each row that has seen the variable; or NULL. */
  const double *loading_variance;
  const dh_moments *moments; /* of the `own` rows; or NULL */
} dh_regression;

typedef struct {
  double *solutions;                    /* n_obs x rank */
  double *explained, *log_determinants; /* n_obs */
  double *common;                       /* rank x rank: the inverse that the other rows share */
  double *variances, *inverses; /* of the `own` rows, as in dh_systems; either may be NULL */
} dh_posterior;

void dh_regress_observations(const dh_context *context, const dh_regression *given,
                             const dh_posterior *result);

/* The cells of scores' basis at the holes of `n_lines` columns. Both have `rank` rows. */
void dh_product_cells(const dh_context *context, dh_holes holes, dh_index n_lines,
                      const double *scores, const double *basis, dh_index rank, double *cells);

#endif
