#ifndef DH_MEDIAN_H
#define DH_MEDIAN_H

#include "kernel/context.h"

/* Of at least one value, and no NaN. It reorders them. */
double dh_median(double *values, dh_index count);

#endif
