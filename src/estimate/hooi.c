#include "estimate/hooi.h"

#include "eigen/singular.h"
#include "kernel/multiply.h"

#include <float.h>

typedef struct {
  const dh_context *context;
  const dh_tucker *tucker;
  dh_index *by_shrinkage; /* the modes, the one that shrinks the tensor most first */
  /* The partly contracted tensor: its modes in storage order, and each mode's extent. */
  dh_index *stored, *extent;
  double *buffers[2];
  dh_index buffer_sizes[2];
  double *zeros, *ones, *multipliers; /* as long as the longest mode */
  double **updated;
  double *singular_values, *outside;
} hooi_state;

enum { NO_MODE = -1 };

static double shrinkage(const dh_tucker *tucker, dh_index mode) {
  return (double)tucker->ranks[mode] / tucker->dim[mode];
}

static bool is_estimated(const dh_tucker *tucker, dh_index mode) {
  return tucker->factors[mode] != NULL;
}

static hooi_state *new_state(const dh_context *context, const dh_tucker *tucker) {
  const dh_index order = tucker->order;
  hooi_state *hooi = dh_allocate(1, sizeof(hooi_state));
  *hooi = (hooi_state){.context = context,
                       .tucker = tucker,
                       .by_shrinkage = dh_allocate(order, sizeof(dh_index)),
                       .stored = dh_allocate(order, sizeof(dh_index)),
                       .extent = dh_allocate(order, sizeof(dh_index)),
                       .updated = dh_allocate(order, sizeof(double *))};
  dh_index longest = 0;
  for (dh_index mode = 0; mode < order; mode++) {
    dh_index place = mode;
    for (; place > 0 && shrinkage(tucker, mode) < shrinkage(tucker, hooi->by_shrinkage[place - 1]);
         place--) {
      hooi->by_shrinkage[place] = hooi->by_shrinkage[place - 1];
    }
    hooi->by_shrinkage[place] = mode;
    hooi->updated[mode] = is_estimated(tucker, mode)
                              ? dh_doubles((dh_index)tucker->dim[mode] * tucker->ranks[mode])
                              : NULL;
    longest = dh_max(longest, tucker->dim[mode]);
  }
  hooi->zeros = dh_doubles(longest);
  hooi->ones = dh_doubles(longest);
  hooi->multipliers = dh_doubles(longest);
  hooi->singular_values = dh_doubles(longest);
  hooi->outside = dh_doubles(longest);
  for (dh_index i = 0; i < longest; i++) {
    hooi->zeros[i] = 0;
    hooi->ones[i] = 1;
    hooi->multipliers[i] = tucker->multiplier;
  }
  return hooi;
}

/* The buffer that `source` is not, with room for `size` cells. */
static double *other_buffer(hooi_state *hooi, const double *source, dh_index size) {
  const int which = source != NULL && source == hooi->buffers[0];
  if (hooi->buffer_sizes[which] < size) {
    hooi->buffers[which] = dh_doubles(size);
    hooi->buffer_sizes[which] = size;
  }
  return hooi->buffers[which];
}

/* The partly contracted tensor (the original if `source` is NULL), read in
 * place with `mode` as the variables. */
static dh_data view_of_mode(const hooi_state *hooi, const double *source, dh_index mode) {
  const dh_tucker *tucker = hooi->tucker;
  dh_data view = {.layout = DH_DENSE,
                  .n_obs = 1,
                  .n_vars = hooi->extent[mode],
                  .real = source != NULL ? source : tucker->real,
                  .integer = source != NULL ? NULL : tucker->integer,
                  .center = hooi->zeros,
                  .multiplier = source != NULL ? hooi->ones : hooi->multipliers};
  for (dh_index k = 0; k < tucker->order; k++) {
    if (hooi->stored[k] == mode) {
      view.slab = view.n_obs;
    } else {
      view.n_obs *= hooi->extent[hooi->stored[k]];
    }
  }
  return view;
}

static void store_last(const hooi_state *hooi, dh_index mode) {
  dh_index kept = 0;
  for (dh_index k = 0; k < hooi->tucker->order; k++) {
    if (hooi->stored[k] != mode) {
      hooi->stored[kept++] = hooi->stored[k];
    }
  }
  hooi->stored[kept] = mode;
}

/* Multiplies every mode but `skipped` by its transposed factor. */
static const double *contract(hooi_state *hooi, dh_index skipped) {
  const dh_tucker *tucker = hooi->tucker;
  for (dh_index mode = 0; mode < tucker->order; mode++) {
    hooi->stored[mode] = mode;
    hooi->extent[mode] = tucker->dim[mode];
  }
  const double *source = NULL;
  for (dh_index k = 0; k < tucker->order; k++) {
    const dh_index mode = hooi->by_shrinkage[k], rank = tucker->ranks[mode];
    if (mode != skipped && is_estimated(tucker, mode)) {
      const dh_data view = view_of_mode(hooi, source, mode);
      double *target = other_buffer(hooi, source, view.n_obs * rank);
      dh_data_product(hooi->context, &view, DH_PER_OBSERVATION, tucker->factors[mode], rank, NULL,
                      target, NULL);
      hooi->extent[mode] = rank;
      store_last(hooi, mode);
      source = target;
    }
  }
  return source;
}

/* How far the updated factor lies outside the old one, leaving out what
 * rounding alone would move: a weak direction is only known to eps kappa. */
static double subspace_change(const hooi_state *hooi, dh_index mode, double *work) {
  const dh_index n = hooi->tucker->dim[mode], rank = hooi->tucker->ranks[mode];
  const double *old = hooi->tucker->factors[mode], *values = hooi->singular_values;
  double change = 0;
  for (dh_index j = 0; j < rank; j++) {
    dh_copy(work, hooi->updated[mode] + j * n, n);
    for (dh_index k = 0; k < rank; k++) {
      dh_add_scaled(work, -dh_dot(old + k * n, work, n), old + k * n, n);
    }
    const double outside = sqrt(dh_dot(work, work, n));
    if (outside * values[j] > 16 * DBL_EPSILON * values[0]) {
      change = fmax(change, outside);
    }
  }
  return change;
}

static double update_mode(hooi_state *hooi, dh_index mode) {
  const dh_data view = view_of_mode(hooi, contract(hooi, mode), mode);
  dh_leading_singular_pairs(hooi->context, &view, hooi->tucker->ranks[mode], hooi->singular_values,
                            hooi->updated[mode]);
  return subspace_change(hooi, mode, hooi->outside);
}

static void adopt_update(const hooi_state *hooi, dh_index mode) {
  const dh_tucker *tucker = hooi->tucker;
  dh_copy(tucker->factors[mode], hooi->updated[mode],
          (dh_index)tucker->dim[mode] * tucker->ranks[mode]);
}

/* Returns the largest change of a subspace. */
static double sweep(hooi_state *hooi, bool newest) {
  double change = 0;
  for (dh_index mode = 0; mode < hooi->tucker->order; mode++) {
    if (!is_estimated(hooi->tucker, mode)) {
      continue;
    }
    change = fmax(change, update_mode(hooi, mode));
    if (newest) {
      adopt_update(hooi, mode);
    }
  }
  for (dh_index mode = 0; mode < hooi->tucker->order && !newest; mode++) {
    if (is_estimated(hooi->tucker, mode)) {
      adopt_update(hooi, mode);
    }
  }
  return change;
}

static const double *current_core(hooi_state *hooi) {
  const double *core = contract(hooi, NO_MODE);
  /* Moving each mode to the end in turn restores their order. */
  for (dh_index mode = 0; mode < hooi->tucker->order; mode++) {
    const dh_data view = view_of_mode(hooi, core, mode);
    double *moved = other_buffer(hooi, core, view.n_obs * view.n_vars);
    dh_load(hooi->context, &view,
            &(dh_block){moved, {0, view.n_obs}, {0, view.n_vars}, 1, view.n_obs, 0});
    store_last(hooi, mode);
    core = moved;
  }
  return core;
}

dh_hooi_outcome dh_hooi(const dh_context *context, const dh_tucker *tucker,
                        const dh_hooi_settings *settings) {
  hooi_state *hooi = new_state(context, tucker);
  dh_hooi_outcome outcome = {.core_cells = 1};
  for (dh_index mode = 0; mode < tucker->order; mode++) {
    outcome.core_cells *= tucker->ranks[mode];
  }
  double change = INFINITY;
  for (int done = 0;; done++) {
    outcome.core = current_core(hooi);
    dh_record(&outcome.core_squares, dh_dot(outcome.core, outcome.core, outcome.core_cells));
    if (done == settings->sweeps || change <= settings->tolerance) {
      return outcome;
    }
    dh_poll(context, DH_STAGE_HOOI, done + 1);
    change = sweep(hooi, settings->newest);
    dh_record(&outcome.changes, change);
  }
}
