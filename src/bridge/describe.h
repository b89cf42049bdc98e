/* From R's lists to the structures of the layers below. */
#ifndef DH_DESCRIBE_H
#define DH_DESCRIBE_H

#include "bridge/values.h"
#include "eigen/solver.h"
#include "estimate/regress.h"

dh_context dh_describe_context(SEXP engine);
dh_data dh_describe_data(SEXP view);
/* `values` names the field that has a number for each pair. */
dh_pairs dh_describe_pairs(SEXP list, dh_index size, const char *values);
/* With room for the products of a solver of that rank. */
dh_operator dh_describe_operator(SEXP gram, dh_index rank);

dh_solver dh_describe_solver(SEXP request, const dh_context *context, const dh_operator *op,
                             dh_index rank, dh_order order);

/* Points at the fields of `list` that compress `n_lines` lines; returns the number of entries. */
dh_index dh_describe_lines(SEXP list, dh_index n_lines, dh_index length, const int **line_start,
                           const int **indices);

dh_holes dh_describe_holes(SEXP list, dh_index n_lines, dh_index length);

/* Of a matrix that has `size`. */
dh_rows dh_describe_rows(SEXP list, const char *name, dh_index size);

/* Points `real` or `integer` at the field "values", which must have `cells` cells. */
void dh_describe_values(SEXP list, double cells, const double **real, const int **integer);

#endif
