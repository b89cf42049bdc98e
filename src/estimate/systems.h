/* Many small positive definite systems: one for each incomplete observation or variable.
 *
 * A system of order r and its right side are held as one symmetric matrix of order r + 1, whose
 * lower triangle is packed row by row and padded to dh_packed_width() cells. */
#ifndef DH_SYSTEMS_H
#define DH_SYSTEMS_H

#include "kernel/context.h"

enum { DH_LARGEST_ORDER = 46000 }; /* its packed width is still an int */

static inline dh_index dh_packed_width(dh_index order) {
  return dh_round_up((order + 1) * (order + 2) / 2, 8);
}

static inline dh_index dh_packed_at(dh_index row, dh_index column) {
  return row * (row + 1) / 2 + column;
}

/* matrix (order x order) += the first rows and columns of a packed one. */
void dh_add_unpacked(const double *packed, dh_index order, double *matrix);

/* The missing cells of each line, as increasing positions along the other side. Where most are
 * missing, it `lists_seen` cells instead. */
typedef struct {
  const int *line_start, *index;
  bool lists_seen;
} dh_holes;

/* Matrix i is `shared` + prior_scale[i] diag(prior) + what is its own. */
typedef struct {
  dh_index count, order;
  const double *shared;      /* (order + 1) x (order + 1) */
  const double *prior;       /* order */
  const double *prior_scale; /* count */
  const double *right_sides; /* count x order; the matrix's last row is subtracted from these */
  /* The results. A singular system gets NaN. */
  double *solutions;        /* count x order */
  double *variances;        /* the same, for the inverse's diagonal; or NULL */
  double *log_determinants; /* count */
  double *explained;        /* count: the right side times the solution */
  double *inverses;         /* packed, one after another; or NULL */
} dh_systems;

/* Each line has a matrix of its own in `own`, packed with no right side: as for order - 1. */
void dh_solve_systems(const dh_context *context, const dh_systems *systems, const double *own);

/* The inverse of `matrix` (order x order, with column stride `lead`) plus diag(prior). Returns the
 * log of the determinant; all is NaN if that is not positive definite. */
double dh_invert_system(const dh_context *context, const double *matrix, dh_index lead,
                        const double *prior, dh_index order, double *inverse);

/* A line's own matrix is the sum of b b' + diag(d) over the positions that it has seen, where b
 * and d are that position's rows of `basis` and `diagonal`. */
typedef struct {
  dh_index positions;
  const double *basis, *diagonal; /* positions x (order + 1) and positions x order */
  dh_holes by_line;
  const double *own; /* added to that, as for dh_solve_systems(); or NULL */
} dh_design;

/* The second moments of (solution, 1), or without `means` of (error, 1), where the inverse is the
 * covariance of the error. They are weighted, and summed over all lines in `total`, and for each
 * position over the lines that have seen it in `sums`. Both are packed. */
typedef struct {
  dh_holes by_position;
  const double *weight; /* count */
  bool means;
  double *total, *sums;
} dh_moments;

/* `moments` may be NULL. */
void dh_regress_lines(const dh_context *context, const dh_systems *systems, const dh_design *design,
                      const dh_moments *moments);

#endif
