/* Many small positive definite systems: one for each incomplete observation or
 * variable. */
#ifndef DH_SYSTEMS_H
#define DH_SYSTEMS_H

#include "kernel/context.h"

/* Every array has `count` rows, one for each system. A symmetric matrix takes
 * order (order + 1) / 2 columns: its lower triangle, column by column. A
 * singular system gets NaN in all three outputs. */
typedef struct {
  dh_index count, order;
  const double *matrices, *right_sides;
  double *solutions, *inverses, *log_determinants;
} dh_systems;

void dh_solve_systems(const dh_context *context, const dh_systems *systems);

#endif
