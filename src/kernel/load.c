/* The one place where cells are converted, centred and scaled. */
#include "kernel/data.h"
#include "kernel/micro.h"
#include "kernel/sparse.h"

/* Any type, into any stride. */
static void convert_cells(const dh_data *data, dh_index at, const dh_run *given, dh_index stride) {
  const dh_run run = *given;
  const double *real = data->real;
  const int *integer = data->integer;
  for (dh_index line = 0; line < run.lines; line++, at += run.source_step) {
    double *target = run.target + line * run.target_step;
    for (dh_index i = 0; i < run.count; i++) {
      const dh_index j = run.one_variable ? line : i;
      const double cell = real != NULL ? real[at + i] : dh_integer_cell(integer[at + i]);
      target[i * stride] = (cell - run.center[j]) * run.multiplier[j];
    }
  }
}

static void load_runs(const dh_kernel *kernel, const dh_data *data, dh_index at, dh_run *run,
                      dh_index stride) {
  if (stride != 1) {
    convert_cells(data, at, run, stride);
  } else if (data->real != NULL) {
    run->source = data->real + at;
    kernel->convert(run);
  } else {
    kernel->convert_integers(run, data->integer + at);
  }
}

static void load_observations(const dh_kernel *kernel, const dh_data *data, const dh_block *block) {
  dh_run run = {.center = data->center + block->vars.first,
                .multiplier = data->multiplier + block->vars.first,
                .target = block->values,
                .count = block->vars.count,
                .ahead = block->ahead,
                .lines = block->obs.count,
                .source_step = data->n_vars,
                .target_step = block->obs_stride};
  load_runs(kernel, data, block->obs.first * data->n_vars + block->vars.first, &run,
            block->var_stride);
}

static void load_slabs(const dh_kernel *kernel, const dh_data *data, const dh_block *block) {
  const bool whole_strip = data->real != NULL && block->var_stride == 1 &&
                           block->obs_stride == kernel->width && block->vars.count == kernel->width;
  dh_run run = {.center = data->center + block->vars.first,
                .multiplier = data->multiplier + block->vars.first,
                .ahead = block->ahead,
                .one_variable = true,
                .lines = block->vars.count,
                .source_step = data->slab,
                .target_step = block->var_stride};
  for (dh_index i = 0; i < block->obs.count; i += run.count) {
    const dh_index obs = block->obs.first + i;
    const dh_index start = dh_cell_position(data, obs, block->vars.first);
    run.count = dh_min(block->obs.count - i, data->slab - obs % data->slab);
    run.target = block->values + i * block->obs_stride;
    if (whole_strip) {
      run.source = data->real + start;
      kernel->pack(&run, data->slab);
    } else {
      load_runs(kernel, data, start, &run, block->obs_stride);
    }
  }
}

static void load_sparse(const dh_data *data, const dh_block *block) {
  for (dh_index j = 0; j < block->vars.count; j++) {
    const dh_index variable = block->vars.first + j;
    const double zero =
        data->stored_only ? 0 : -data->center[variable] * data->multiplier[variable];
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
      const dh_index variable = dh_entry_variable(data, line, at);
      block->values[(obs - block->obs.first) * block->obs_stride +
                    (variable - block->vars.first) * block->var_stride] =
          (dh_stored_value(data, at) - data->center[variable]) * data->multiplier[variable];
    }
  }
}

static void subtract_removed(const dh_data *data, const dh_block *block, dh_index j) {
  double *cells = block->values + j * block->var_stride;
  const dh_index count = block->obs.count, stride = block->obs_stride;
  for (dh_index k = 0; k < data->n_removed; k++) {
    const double *scores = data->scores + k * data->n_obs + block->obs.first;
    const double loading = data->basis[k * data->n_vars + block->vars.first + j];
    DH_SIMD for (dh_index i = 0; i < count; i++) { cells[i * stride] -= scores[i] * loading; }
  }
}

static void apply_patch(const dh_data *data, const dh_block *block) {
  const int *starts = data->patch_start + block->vars.first, *index = data->patch_index;
  const double *values = data->patch_values;
  const dh_range obs = block->obs;
  const dh_index stride = block->obs_stride;
  for (dh_index j = 0; j < block->vars.count && starts[j] < starts[block->vars.count]; j++) {
    const dh_index variable = block->vars.first + j, end = starts[j + 1];
    const double center = data->center[variable], multiplier = data->multiplier[variable];
    double *cells = block->values + j * block->var_stride;
    dh_index at = dh_first_at_least(index, starts[j], end, obs.first);
    for (; at < end && index[at] < obs.first + obs.count; at++) {
      cells[(index[at] - obs.first) * stride] = (values[at] - center) * multiplier;
    }
  }
}

/* Along whichever side is contiguous. */
static void apply_obs_weight(const double *weight, const dh_block *block) {
  const dh_index n_obs = block->obs.count, n_vars = block->vars.count;
  if (block->obs_stride == 1) {
    for (dh_index j = 0; j < n_vars; j++) {
      double *cells = block->values + j * block->var_stride;
      DH_SIMD for (dh_index i = 0; i < n_obs; i++) { cells[i] *= weight[i]; }
    }
    return;
  }
  for (dh_index i = 0; i < n_obs; i++) {
    double *cells = block->values + i * block->obs_stride;
    const double factor = weight[i];
    DH_SIMD for (dh_index j = 0; j < n_vars; j++) { cells[j] *= factor; }
  }
}

void dh_load(const dh_context *context, const dh_data *data, const dh_block *block) {
  if (data->layout != DH_DENSE) {
    load_sparse(data, block);
  } else if (data->slab > 1) {
    load_slabs(context->kernel, data, block);
  } else {
    load_observations(context->kernel, data, block);
  }
  if (data->patch_start != NULL) {
    apply_patch(data, block);
  }
  for (dh_index j = 0; j < block->vars.count && data->n_removed > 0; j++) {
    subtract_removed(data, block, j);
  }
  if (data->obs_weight != NULL) {
    apply_obs_weight(data->obs_weight + block->obs.first, block);
  }
}

dh_data dh_matrix_view(const double *cells, dh_index rows, dh_index columns,
                       const double *row_factor) {
  double *zeros = dh_doubles(2 * columns), *ones = zeros + columns;
  for (dh_index j = 0; j < columns; j++) {
    zeros[j] = 0;
    ones[j] = 1;
  }
  return (dh_data){.layout = DH_DENSE,
                   .n_obs = rows,
                   .n_vars = columns,
                   .real = cells,
                   .slab = rows,
                   .center = zeros,
                   .multiplier = ones,
                   .obs_weight = row_factor};
}
