/* A polynomial in the operator that damps the unwanted part of its spectrum. It is
 * applied to a Ritz pair's residual, and gives a correction to the vector. So single
 * precision will do: its errors shrink with the residual. */
#ifndef DH_CHEBYSHEV_H
#define DH_CHEBYSHEV_H

#include "eigen/operator.h"
#include "kernel/rough.h"

/* The polynomial is 1 at `value`, and small between `low` and `high`. */
typedef struct {
  double value, low, high;
} dh_polynomial;

/* The log of the factor by which each degree favours `value` over the interval. */
double dh_polynomial_rate(dh_polynomial polynomial);

/* The operator over `unit` is diag(factor) rough diag(factor) + diag(shift). */
typedef struct {
  const dh_context *context;
  const dh_operator *op;
  dh_rough rough;
  double unit;
  double offset_size;    /* the squared norm of the centring, which cancels in a sparse product */
  float *factor, *shift; /* rough.rows; zero where no variable of the operator lies */
  float *residuals, *current, *previous, *scaled, *product; /* tables */
  double *removed; /* the operator's removed directions, with rough.rows rows */
  float *avoided;  /* in blocks: those, and then the vectors to keep clear of, as rows */
  float *overlaps; /* for each piece of the rows, a table with a row for each of those */
} dh_filter;

/* For an operator whose data, if sparse, is plain. */
dh_filter dh_new_filter(const dh_context *context, const dh_operator *op, dh_index most_avoided);

/* Call this whenever the diagonal or the weights have changed. */
void dh_tune_filter(dh_filter *filter, const double *diagonal);

/* Takes a copy of the first `count` columns of the panels `vectors`, which are orthonormal. */
void dh_set_avoided(const dh_filter *filter, const double *vectors, dh_index count);

/* DH_PANEL columns and their images, laid out as tables. */
typedef struct {
  double *vectors, *images;
  const dh_polynomial *polynomials;
  const double *residual_norms;
  double *moved; /* gets the length of each correction */
} dh_panel;

/* Corrects the vectors and their images, at the cost of `degree` products, keeping clear of
 * the removed directions and the first `n_avoided` vectors that were set. */
void dh_filter_panel(const dh_filter *filter, const dh_panel *panel, int degree,
                     dh_index n_avoided);

/* Projects the operator's removed directions out of `count` columns, laid out as panels. */
void dh_project_panels(const dh_filter *filter, double *cells, dh_index count);

/* Sets the images from the vectors alone, to single precision. */
void dh_rough_images(const dh_filter *filter, const dh_panel *panel);

#endif
