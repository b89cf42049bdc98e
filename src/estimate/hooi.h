/* Higher-order orthogonal iteration (Algorithm 3, after its start). */
#ifndef DH_HOOI_H
#define DH_HOOI_H

#include "estimate/history.h"
#include "kernel/data.h"

typedef struct {
  const double *real; /* exactly one of these two */
  const int *integer;
  double multiplier; /* a power of two that keeps squares in range */
  dh_index order;
  const int *dim, *ranks;
  /* dim[k] x ranks[k]: the start on entry, the result on return. NULL for a mode left whole. */
  double **factors;
} dh_tucker;

typedef struct {
  int sweeps;       /* at most */
  double tolerance; /* stop once no subspace moves more; negative to run every sweep */
  /* Whether each mode sees the modes updated before it, or only the previous
   * sweep as printed in the paper. */
  bool newest;
} dh_hooi_settings;

typedef struct {
  const double *core;
  dh_index core_cells;
  dh_history changes;      /* after each sweep */
  dh_history core_squares; /* at the start and after each sweep */
} dh_hooi_outcome;

dh_hooi_outcome dh_hooi(const dh_context *context, const dh_tucker *tucker,
                        const dh_hooi_settings *settings);

#endif
