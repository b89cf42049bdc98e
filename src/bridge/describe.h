/* From R's lists to the structures of the layers below. */
#ifndef DH_DESCRIBE_H
#define DH_DESCRIBE_H

#include "bridge/values.h"
#include "eigen/solver.h"

dh_context dh_describe_context(SEXP engine);
dh_data dh_describe_data(SEXP view);
/* With room for the products of a solver of that rank. */
dh_operator dh_describe_operator(SEXP gram, dh_index rank);

dh_solver dh_describe_solver(SEXP request, const dh_context *context, const dh_operator *op,
                             dh_index rank, dh_order order);

/* Points `real` or `integer` at the field "values", which must have `cells` cells. */
void dh_describe_values(SEXP list, double cells, const double **real, const int **integer);

#endif
