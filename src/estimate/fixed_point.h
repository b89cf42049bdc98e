/* Quasi-Newton acceleration of a map that descends, such as a step of EM. In the metric of the
 * parameters' information, the plain step is nearly minus the gradient (Jamshidian and Jennrich
 * 1997). */
#ifndef DH_FIXED_POINT_H
#define DH_FIXED_POINT_H

#include "kernel/context.h"

typedef struct {
  double height, slack; /* the objective at the position, and by how much it may rise unnoticed */
  bool failed;          /* there is no image, as the position is outside the map's domain */
  bool far;             /* the metric is out of date, or the map is far from linear here */
} dh_mapped;

/* Points have `size` cells. */
typedef struct {
  dh_index size;
  void *state;
  dh_mapped (*step)(void *state, const double *position, double *image);
  /* Takes the metric at `position`, which it may replace by an equivalent point. */
  void (*set_metric)(void *state, double *position);
  /* Multiplies a move by the root of that metric; and the reverse. */
  void (*measure)(const void *state, double *move);
  void (*unmeasure)(const void *state, double *move);
  /* The size of a measured move, in the tolerance's units; 0 if it is only rounding. */
  double (*distance)(const void *state, const double *measured);
  /* Brings a proposal back towards the plain `image`, where it would leave the domain, and says
   * whether it did; or NULL. */
  bool (*restrain)(const void *state, const double *image, double *proposal);
} dh_map;

typedef struct {
  double tolerance; /* of the distance that is left */
  int max_steps;
  double gain; /* from an earlier run to the same point, or 0 */
} dh_goal;

typedef struct {
  double first_height, height;
  double distance; /* from the fixed point: the last step, times the gain */
  double gain;     /* 1 / (1 - rate), for the slowest rate of convergence that was seen */
  int steps;
  bool failed; /* a plain step left the domain, and the position is the lowest that was reached */
} dh_fixed_point;

/* Moves `position` to a fixed point. */
dh_fixed_point dh_find_fixed_point(const dh_context *context, const dh_map *map, dh_goal goal,
                                   double *position);

#endif
