#include "estimate/tensor_fill.h"

#include "kernel/multiply.h"

#include <float.h>
#include <math.h>

/* How strongly a fill is shrunk, in units of the squares that noise gives a component. Less
 * overfits when most cells are missing, and more loses real components inside a missing block. A
 * rough fit has chosen its components from a whole unfolding, and so has all the noise of one slice
 * in them.
 */
static const double FILL_SHRINKAGE = 4, ROUGH_SHRINKAGE = 1.5;

/* A change under this share of the signal is rounding. */
static const double ROUNDING = 100 * DBL_EPSILON;

/* An array as (before, length, after), with one mode in the middle. */
typedef struct {
  dh_index before, length, after;
} mode_shape;

static dh_index product(const int *sizes, dh_index from, dh_index to) {
  dh_index total = 1;
  for (dh_index k = from; k < to; k++) {
    total *= sizes[k];
  }
  return total;
}

static mode_shape shape_of(const int *sizes, dh_index order, dh_index mode) {
  return (mode_shape){product(sizes, 0, mode), sizes[mode], product(sizes, mode + 1, order)};
}

/* The core times every factor. The two buffers each have room for the whole tensor. */
static const double *expand(const dh_context *context, const dh_tucker *tucker, const double *core,
                            double *const buffers[2]) {
  const double *source = core;
  for (dh_index mode = 0; mode < tucker->order; mode++) {
    const double *factor = tucker->factors[mode];
    if (factor == NULL) {
      continue;
    }
    const dh_index size = tucker->dim[mode], rank = tucker->ranks[mode];
    const dh_index before = product(tucker->dim, 0, mode);
    const dh_index after = product(tucker->ranks, mode + 1, tucker->order);
    double *target = buffers[source == buffers[0]];
    if (before == 1) {
      dh_multiply(context, factor, source, size, rank, after, target);
    } else {
      double *transposed = dh_doubles(size * rank);
      for (dh_index cell = 0; cell < size * rank; cell++) {
        transposed[cell / size + cell % size * rank] = factor[cell];
      }
      for (dh_index slab = 0; slab < after; slab++) {
        dh_multiply(context, source + slab * before * rank, transposed, before, rank, size,
                    target + slab * before * size);
      }
    }
    source = target;
  }
  return source;
}

/* No seen cell restrains a component that lies mostly in the missing ones, so each is shrunk by the
 * noise's share of it, as Josse and Husson (2012) do for a matrix. */
static const double *shrunk_core(const dh_tucker *tucker, const double *core, double residual,
                                 double seen_share, bool rough) {
  const double variance = residual / (double)product(tucker->dim, 0, tucker->order);
  const dh_index cells = product(tucker->ranks, 0, tucker->order);
  double *shrunk = dh_doubles(cells);
  dh_copy(shrunk, core, cells);
  for (dh_index mode = 0; mode < tucker->order; mode++) {
    if (tucker->factors[mode] == NULL) {
      continue;
    }
    const mode_shape shape = shape_of(tucker->ranks, tucker->order, mode);
    const dh_index n_parameters = tucker->dim[mode] + shape.before * shape.after;
    const double noise = rough ? ROUGH_SHRINKAGE * residual * seen_share / tucker->dim[mode]
                               : FILL_SHRINKAGE * variance * (double)n_parameters;
    double *strength = dh_zeros(shape.length);
    for (dh_index cell = 0; cell < cells; cell++) {
      strength[cell / shape.before % shape.length] += core[cell] * core[cell];
    }
    for (dh_index cell = 0; cell < cells; cell++) {
      const double own = strength[cell / shape.before % shape.length];
      shrunk[cell] *= own > noise ? 1 - noise / own : 0;
    }
  }
  return shrunk;
}

static void centre_fibres(const dh_tucker *tucker, const dh_fill_settings *settings,
                          double *cells) {
  const mode_shape shape = shape_of(tucker->dim, tucker->order, settings->centred_mode);
  double *multiples = dh_doubles(shape.before);
  for (dh_index slab = 0; slab < shape.after; slab++) {
    double *first = cells + slab * shape.before * shape.length;
    dh_zero(multiples, shape.before);
    for (dh_index i = 0; i < shape.length; i++) {
      dh_add_scaled(multiples, settings->direction[i], first + i * shape.before, shape.before);
    }
    for (dh_index i = 0; i < shape.length; i++) {
      dh_add_scaled(first + i * shape.before, -settings->direction[i], multiples, shape.before);
    }
  }
}

static double squared_distance(const double *a, const double *b, dh_index count) {
  double total = 0;
  for (dh_index i = 0; i < count; i++) {
    total += (a[i] - b[i]) * (a[i] - b[i]);
  }
  return total;
}

bool dh_fill_tensor(const dh_context *context, const dh_tucker *tucker,
                    const dh_fill_settings *settings, double *core, double *fill) {
  const dh_index n_cells = product(tucker->dim, 0, tucker->order), count = settings->n_missing;
  const dh_index *missing = settings->missing;
  const double seen_share = 1 - (double)count / (double)n_cells;
  double *cells = dh_doubles(n_cells);
  double *const buffers[2] = {dh_doubles(n_cells), dh_doubles(n_cells)};
  dh_copy(cells, tucker->real, n_cells);
  for (dh_index k = 0; k < count; k++) {
    fill[k] = cells[missing[k]];
  }
  dh_tucker filled = *tucker;
  filled.real = cells;
  dh_context quiet = *context;
  quiet.report = NULL;
  for (int step = 0;; step++) {
    const dh_scratch *kept = dh_latest_scratch();
    dh_poll(context, DH_STAGE_EM, step + 1);
    if (settings->direction != NULL) {
      centre_fibres(tucker, settings, cells);
    }
    const dh_hooi_settings sweep = {.sweeps = step > 0, .newest = settings->newest};
    const dh_hooi_outcome fit = dh_hooi(&quiet, &filled, &sweep);
    dh_copy(core, fit.core, fit.core_cells);
    const double residual =
        squared_distance(cells, expand(context, tucker, core, buffers), n_cells);
    const double *shrunk = shrunk_core(tucker, core, residual, seen_share, settings->rough);
    const double *signal = expand(context, tucker, shrunk, buffers);
    double change = 0;
    for (dh_index k = 0; k < count; k++) {
      const double move = signal[missing[k]] - cells[missing[k]];
      change += move * move / (double)count;
    }
    const double rounding = ROUNDING * ROUNDING * dh_dot(core, core, fit.core_cells);
    const bool converged =
        change <= fmax(settings->tolerance * residual, rounding) / (double)n_cells;
    if (converged || step == settings->max_steps) {
      return converged;
    }
    for (dh_index k = 0; k < count; k++) {
      fill[k] += signal[missing[k]] - cells[missing[k]];
      cells[missing[k]] = signal[missing[k]];
    }
    dh_release_scratch(kept);
  }
}
