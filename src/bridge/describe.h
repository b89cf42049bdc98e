/* From R's lists to the structures of the layers below. */
#ifndef DH_DESCRIBE_H
#define DH_DESCRIBE_H

#include "bridge/values.h"
#include "eigen/operator.h"

dh_context dh_describe_context(SEXP engine);
dh_data dh_describe_data(SEXP view);
dh_operator dh_describe_operator(SEXP gram);

/* Points `real` or `integer` at the field "values", which must have `cells` cells. */
void dh_describe_values(SEXP list, double cells, const double **real, const int **integer);

#endif
