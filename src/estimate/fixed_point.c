#include "estimate/fixed_point.h"

#include "kernel/multiply.h"

#include <math.h>

/* How many moves are remembered. Each takes two points, so long points get a short memory. */
enum { LONGEST_MEMORY = 30, SHORTEST_MEMORY = 5, MEMORY_CELLS = 1 << 20 };

/* The gain is unknown until this many moves have been seen, and is taken to be so large. */
enum { MOVES_FOR_GAIN = 2 };
static const double unknown_gain = 100;

/* See remember_move(). */
static const double least_cosine = 0.2;

/* All vectors but the images and `best` are measured, so that the plain step is minus the gradient.
 */
typedef struct {
  const dh_map *map;
  dh_index memory, moves, stored; /* the last two since the metric was set */
  double *steps, *changes;        /* size x memory, a ring: moves, and the fall of the residual */
  double curvatures[LONGEST_MEMORY];
  double *image, *residual; /* of the last accepted point */
  double *new_image, *new_residual;
  double *best;  /* the lowest point so far */
  double *move;  /* from that point */
  double radius; /* the longest detour from the plain step that is allowed */
  bool concave;  /* along the last move */
} search;

static search new_search(const dh_map *map) {
  const dh_index size = map->size;
  const dh_index memory = dh_max(SHORTEST_MEMORY, dh_min(LONGEST_MEMORY, MEMORY_CELLS / size));
  return (search){.map = map,
                  .memory = memory,
                  .steps = dh_doubles(size * memory),
                  .changes = dh_doubles(size * memory),
                  .image = dh_doubles(size),
                  .residual = dh_doubles(size),
                  .new_image = dh_doubles(size),
                  .new_residual = dh_doubles(size),
                  .best = dh_doubles(size),
                  .move = dh_doubles(size)};
}

static void subtract(const double *from, const double *taken, dh_index size, double *result) {
  DH_SIMD for (dh_index i = 0; i < size; i++) { result[i] = from[i] - taken[i]; }
}

static double length_of(const double *x, dh_index size) { return sqrt(dh_dot(x, x, size)); }

/* Returns the inverse of the curvature along the move, which is at most the gain. A plain step is
 * not quite a gradient, so a move that is nearly orthogonal to the residual's change counts less.
 */
static double remember_move(search *state) {
  const dh_index size = state->map->size, slot = state->stored % state->memory;
  double *change = state->residual;
  subtract(state->residual, state->new_residual, size, change);
  const double curvature = dh_dot(state->move, change, size), changed = length_of(change, size);
  state->moves++;
  state->concave = !(curvature > 0);
  if (!state->concave) {
    state->stored++;
    state->curvatures[slot] = curvature;
    dh_copy(state->steps + slot * size, state->move, size);
    dh_copy(state->changes + slot * size, change, size);
  }
  const double moved = length_of(state->move, size);
  return changed > 0 ? moved * moved / fmax(curvature, least_cosine * moved * changed) : 1;
}

static void accept(search *state) {
  double *image = state->image, *residual = state->residual;
  state->image = state->new_image;
  state->residual = state->new_residual;
  state->new_image = image;
  state->new_residual = residual;
}

/* The two-loop recursion of L-BFGS. */
static void quasi_newton(const search *state, double *direction) {
  const dh_index size = state->map->size, count = dh_min(state->stored, state->memory);
  double shares[LONGEST_MEMORY];
  dh_copy(direction, state->residual, size);
  for (dh_index age = 0; age < count; age++) {
    const dh_index slot = (state->stored - 1 - age) % state->memory;
    shares[age] = dh_dot(state->steps + slot * size, direction, size) / state->curvatures[slot];
    dh_add_scaled(direction, -shares[age], state->changes + slot * size, size);
  }
  for (dh_index age = count - 1; age >= 0; age--) {
    const dh_index slot = (state->stored - 1 - age) % state->memory;
    const double back =
        dh_dot(state->changes + slot * size, direction, size) / state->curvatures[slot];
    dh_add_scaled(direction, shares[age] - back, state->steps + slot * size, size);
  }
}

/* Sets the next `position`, and returns the length of its detour from the plain step. */
static double propose(search *state, double *position) {
  const dh_map *map = state->map;
  const dh_index size = map->size;
  double *detour = state->new_residual;
  quasi_newton(state, detour);
  /* Where the objective curves downwards, the map is leaving a saddle. Going on as before, but
   * further, leaves it sooner. */
  if (state->concave && dh_dot(state->move, state->residual, size) > 0) {
    dh_add_scaled(detour, 2, state->move, size);
  }
  subtract(detour, state->residual, size, detour);
  const double length = length_of(detour, size);
  dh_copy(position, state->image, size);
  dh_copy(state->move, state->residual, size);
  if (!(length > 0 && isfinite(length))) {
    return 0;
  }
  const double factor = fmin(1, state->radius / length);
  dh_add_scaled(state->move, factor, detour, size);
  map->unmeasure(map->state, detour);
  dh_add_scaled(position, factor, detour, size);
  if (map->restrain != NULL && map->restrain(map->state, state->image, position)) {
    subtract(position, state->image, size, state->move);
    map->measure(map->state, state->move);
    dh_add_scaled(state->move, 1, state->residual, size);
  }
  return factor * length;
}

/* After a detour that did not descend, proposes a quarter of it. If it was short already, the
 * remembered moves are misleading, and the plain step is taken. */
static double retreat(search *state, double tried, double *position) {
  const bool is_short = tried <= length_of(state->residual, state->map->size);
  state->radius = is_short ? 0 : tried / 4;
  state->stored *= !is_short;
  state->concave = false;
  const double detour = propose(state, position);
  state->radius = tried / 2;
  return detour;
}

static double distance_left(const search *state, dh_goal goal, double gain) {
  const bool known = goal.gain > 0 || state->moves >= MOVES_FOR_GAIN;
  const double step = state->map->distance(state->map->state, state->residual);
  return step * (known ? gain : fmax(gain, unknown_gain));
}

dh_fixed_point dh_find_fixed_point(const dh_context *context, const dh_map *map, dh_goal goal,
                                   double *position) {
  search state = new_search(map);
  dh_fixed_point found = {NAN, INFINITY, INFINITY, fmax(goal.gain, 1), 0, false};
  const dh_scratch *held = dh_latest_scratch();
  bool fresh = true;
  double detour = 0, slack = 0, lowest = INFINITY;
  while (found.steps < goal.max_steps) {
    dh_release_scratch(held);
    dh_poll(context, DH_STAGE_EM, ++found.steps);
    if (fresh) {
      map->set_metric(map->state, position);
      state.moves = state.stored = 0;
      state.radius = INFINITY;
    }
    const dh_mapped mapped = map->step(map->state, position, state.new_image);
    if (detour > 0 && (mapped.failed || !(mapped.height <= found.height + slack))) {
      detour = retreat(&state, detour, position);
      continue;
    }
    if (mapped.failed) {
      found.failed = true;
      found.height = lowest;
      dh_copy(position, state.best, lowest < INFINITY ? map->size : 0);
      return found;
    }
    if (mapped.height < lowest) {
      lowest = mapped.height;
      dh_copy(state.best, position, map->size);
    }
    found.first_height = found.steps == 1 ? mapped.height : found.first_height;
    found.height = mapped.height;
    slack = mapped.slack;
    state.radius = fmax(state.radius, 2 * detour);
    subtract(state.new_image, position, map->size, state.new_residual);
    map->measure(map->state, state.new_residual);
    if (!fresh && !mapped.far) {
      found.gain = fmax(found.gain, remember_move(&state));
    }
    accept(&state);
    found.distance = distance_left(&state, goal, found.gain);
    if (found.distance <= goal.tolerance) {
      break;
    }
    if (fresh || mapped.far) {
      state.stored = 0;
      state.concave = false;
    }
    fresh = mapped.far;
    detour = propose(&state, position);
  }
  dh_copy(position, state.image, map->size);
  return found;
}
