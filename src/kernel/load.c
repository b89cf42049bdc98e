/* The one place where cells are converted, centred and scaled. */
#include "kernel/data.h"
#include "kernel/sparse.h"

static void load_observation(const dh_data *data, const dh_block *block, dh_index i) {
  const dh_index at = (block->obs.first + i) * data->n_vars + block->vars.first;
  const dh_index count = block->vars.count, stride = block->var_stride;
  const double *center = data->center + block->vars.first;
  const double *multiplier = data->multiplier + block->vars.first;
  double *target = block->values + i * block->obs_stride;
  if (data->real != NULL && stride == 1) {
    const double *source = data->real + at;
    DH_SIMD for (dh_index j = 0; j < count; j++) {
      target[j] = (source[j] - center[j]) * multiplier[j];
    }
    return;
  }
  for (dh_index j = 0; j < count; j++) {
    target[j * stride] = (dh_stored_value(data, at + j) - center[j]) * multiplier[j];
  }
}

/* `count` observations of one variable, stored side by side from `at`. */
static void load_run(const dh_data *data, dh_index variable, dh_index at, dh_index count,
                     double *target, dh_index stride) {
  const double center = data->center[variable], multiplier = data->multiplier[variable];
  if (data->real == NULL) {
    for (dh_index i = 0; i < count; i++) {
      target[i * stride] = (dh_stored_value(data, at + i) - center) * multiplier;
    }
    return;
  }
  const double *source = data->real + at;
  if (stride == 1) {
    DH_SIMD for (dh_index i = 0; i < count; i++) { target[i] = (source[i] - center) * multiplier; }
    return;
  }
  for (dh_index i = 0; i < count; i++) {
    target[i * stride] = (source[i] - center) * multiplier;
  }
}

static void load_slabs(const dh_data *data, const dh_block *block) {
  const dh_index slab = data->slab;
  for (dh_index i = 0; i < block->obs.count;) {
    const dh_index obs = block->obs.first + i, within = obs % slab;
    const dh_index count = dh_min(block->obs.count - i, slab - within);
    const dh_index start = (obs - within) * data->n_vars + within;
    for (dh_index j = 0; j < block->vars.count; j++) {
      const dh_index variable = block->vars.first + j;
      load_run(data, variable, start + variable * slab, count,
               block->values + i * block->obs_stride + j * block->var_stride, block->obs_stride);
    }
    i += count;
  }
}

static void load_sparse(const dh_data *data, const dh_block *block) {
  for (dh_index j = 0; j < block->vars.count; j++) {
    const dh_index variable = block->vars.first + j;
    const double zero = -data->center[variable] * data->multiplier[variable];
    for (dh_index i = 0; i < block->obs.count; i++) {
      block->values[i * block->obs_stride + j * block->var_stride] = zero;
    }
  }
  const bool by_variable = data->layout == DH_SPARSE_BY_VARIABLE;
  const dh_range lines = by_variable ? block->vars : block->obs;
  for (dh_index line = lines.first; line < lines.first + lines.count; line++) {
    const dh_range entries = dh_sparse_entries(data, line, by_variable ? block->obs : block->vars);
    for (dh_index at = entries.first; at < entries.first + entries.count; at++) {
      const dh_index obs = by_variable ? data->index[at] : line;
      const dh_index variable = by_variable ? line : data->index[at];
      block->values[(obs - block->obs.first) * block->obs_stride +
                    (variable - block->vars.first) * block->var_stride] =
          (dh_stored_value(data, at) - data->center[variable]) * data->multiplier[variable];
    }
  }
}

static void adjust_variable(const dh_data *data, const dh_block *block, dh_index j) {
  double *cells = block->values + j * block->var_stride;
  const dh_index count = block->obs.count, stride = block->obs_stride;
  for (dh_index k = 0; k < data->n_removed; k++) {
    const double *scores = data->scores + k * data->n_obs + block->obs.first;
    const double loading = data->basis[k * data->n_vars + block->vars.first + j];
    DH_SIMD for (dh_index i = 0; i < count; i++) { cells[i * stride] -= scores[i] * loading; }
  }
  if (data->obs_weight != NULL) {
    for (dh_index i = 0; i < count; i++) {
      cells[i * stride] *= data->obs_weight[block->obs.first + i];
    }
  }
  if (data->missing == DH_MISSING_AS_ZERO) {
    DH_SIMD for (dh_index i = 0; i < count; i++) {
      cells[i * stride] = isnan(cells[i * stride]) ? 0 : cells[i * stride];
    }
  } else if (data->missing == DH_OBSERVED_MASK) {
    DH_SIMD for (dh_index i = 0; i < count; i++) {
      cells[i * stride] = isnan(cells[i * stride]) ? 0 : 1;
    }
  }
}

void dh_load(const dh_data *data, const dh_block *block) {
  if (data->layout != DH_DENSE) {
    load_sparse(data, block);
  } else if (data->slab > 1) {
    load_slabs(data, block);
  } else {
    for (dh_index i = 0; i < block->obs.count; i++) {
      load_observation(data, block, i);
    }
  }
  if (data->n_removed > 0 || data->obs_weight != NULL || data->missing != DH_MISSING_AS_NAN) {
    for (dh_index j = 0; j < block->vars.count; j++) {
      adjust_variable(data, block, j);
    }
  }
}
