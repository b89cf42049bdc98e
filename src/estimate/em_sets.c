#include "estimate/em_sets.h"

#include "kernel/multiply.h"

/* Parts of the work, each with its own workspace. */
enum { PARTS_FOR_A_THREAD = 4 };

/* There is a poll after about this many multiply-adds, and at each variable of a set this large. */
static const double work_between_polls = 2e8;
enum { LARGE_SET = 100 };

void dh_poll_if_large(const dh_context *context, dh_index size) {
  if (context != NULL && size >= LARGE_SET) {
    dh_poll(context, DH_STAGE_PASS, 0);
  }
}

double dh_sweep_inverse(const dh_context *context, double *matrix, dh_index order) {
  double log_determinant = 0;
  for (dh_index k = 0; k < order; k++) {
    double *pivot_column = matrix + k * order;
    const double inverse = 1 / pivot_column[k];
    log_determinant += pivot_column[k] > 0 ? log(pivot_column[k]) : NAN;
    for (dh_index l = 0; l < order; l++) {
      if (l != k) {
        const double ratio = matrix[k + l * order] * inverse;
        dh_add_scaled(matrix + l * order, -ratio, pivot_column, order);
        matrix[k + l * order] = ratio;
      }
    }
    for (dh_index l = 0; l < order; l++) {
      pivot_column[l] *= -inverse;
    }
    pivot_column[k] = inverse;
    dh_poll_if_large(context, order);
  }
  return log_determinant;
}

dh_set_view dh_view_set(const dh_observed *observed, const dh_model *model, dh_index set) {
  const dh_sets *sets = &observed->sets;
  const dh_index first = sets->set_start[set];
  return (dh_set_view){sets->set_start[set + 1] - first, first, sets->variables + first,
                       model->set_precisions + sets->block_start[set],
                       model->set_pulls + first * dh_n_factors(observed)};
}

void dh_fill_block(const dh_observed *observed, const dh_model *model, dh_index index,
                   double *block) {
  const dh_sets *sets = &observed->sets;
  const dh_set_view set = dh_view_set(observed, model, index);
  dh_zero(block, set.size * set.size);
  for (dh_index i = 0; i < set.size; i++) {
    block[i + i * set.size] = model->noise[set.variables[i] - 1];
  }
  for (dh_index k = sets->pair_start[index]; k < sets->pair_start[index + 1]; k++) {
    const dh_index i = sets->first[k] - 1 - set.first, j = sets->second[k] - 1 - set.first;
    block[i + j * set.size] = block[j + i * set.size] = model->covariances[k];
  }
}

void dh_prepare_sets(const dh_observed *observed, dh_model *model) {
  const dh_sets *sets = &observed->sets;
  const dh_index factors = dh_n_factors(observed);
  model->set_precisions = dh_doubles(sets->block_start[sets->n_sets]);
  model->set_pulls = dh_zeros(factors * sets->n_paired);
  model->set_log_determinants = dh_doubles(sets->n_sets);
  model->valid = true;
  for (dh_index index = 0; index < sets->n_sets; index++) {
    const dh_set_view set = dh_view_set(observed, model, index);
    double *block = model->set_precisions + sets->block_start[index];
    dh_fill_block(observed, model, index, block);
    model->set_log_determinants[index] = dh_sweep_inverse(observed->context, block, set.size);
    model->valid &= isfinite(model->set_log_determinants[index]) != 0;
    for (dh_index at = 0; at < set.size * set.size; at++) {
      for (dh_index k = 0; k < factors; k++) {
        model->set_pulls[k + (set.first + at / set.size) * factors] +=
            block[at] * dh_set_coefficient(observed, model, &set, at % set.size, k);
      }
    }
  }
}

dh_set_row dh_new_set_row(const dh_observed *observed) {
  const dh_index size = observed->sets.largest, factors = dh_n_factors(observed);
  return (dh_set_row){.missing = dh_allocate(size, sizeof(int)),
                      .residual = dh_doubles(size),
                      .inverse = dh_doubles(size * size),
                      .slopes = dh_doubles(size * factors),
                      .regressors = dh_zeros(factors + 1),
                      .covariance = dh_doubles(factors * factors),
                      .pull = dh_doubles(dh_max(size, factors + 1)),
                      .evidence = dh_doubles(factors)};
}

/* The multiply-adds of an average row, whose missing cells cost their cube in each set. */
static double work_of_a_row(const dh_observed *observed) {
  const dh_sets *sets = &observed->sets;
  const double factors = (double)dh_n_factors(observed), largest = (double)sets->largest;
  double seen = 0, weight = DH_TINY;
  for (dh_index i = 0; i < sets->n_paired; i++) {
    seen += observed->seen[sets->variables[i] - 1] / (double)sets->n_paired;
  }
  for (dh_index i = 0; i < observed->n_obs; i++) {
    weight += observed->weight[i];
  }
  const double missing = fmax(1 - seen / weight, 0);
  return (double)sets->n_paired *
         (factors * factors + 4 * largest + largest * largest * pow(missing, 3));
}

void dh_run_sets(dh_sets_job job, dh_task *task) {
  const dh_observed *observed = job.observed;
  const dh_scratch *held = dh_latest_scratch();
  const dh_index n = observed->n_obs;
  job.parts =
      dh_lanes(observed->context) * (observed->sets.largest < LARGE_SET ? PARTS_FOR_A_THREAD : 1);
  job.rows = dh_allocate(job.parts, sizeof(dh_set_row));
  for (dh_index part = 0; part < job.parts; part++) {
    job.rows[part] = dh_new_set_row(observed);
  }
  const double each = work_of_a_row(observed);
  const dh_index size = (dh_index)fmin(work_between_polls / each + 1, (double)n);
  for (dh_index first = 0; first < n; first += size) {
    job.round = (dh_range){first, dh_min(size, n - first)};
    dh_parallel_for(observed->context, job.parts, each * (double)job.round.count, task, &job);
    dh_poll(observed->context, DH_STAGE_PASS, 0);
  }
  dh_release_scratch(held);
}

void dh_read_set_row(const dh_sets_job *job, const dh_set_view *set, dh_index obs,
                     dh_set_row *row) {
  const dh_observed *observed = job->observed;
  const dh_index factors = dh_n_factors(observed);
  const double *cells = observed->sets.cells + obs * observed->sets.n_paired + set->first;
  dh_index count = 0;
  for (dh_index i = 0; i < set->size; i++) {
    row->residual[i] = cells[i];
    for (dh_index k = 0; k <= factors; k++) {
      row->residual[i] -= dh_set_coefficient(observed, job->model, set, i, k) * row->regressors[k];
    }
    if (isnan(cells[i])) {
      row->residual[i] = 0;
      row->missing[count++] = (int)i;
    }
  }
  row->count = count;
  for (dh_index a = 0; a < count; a++) {
    const double *column = set->precision + row->missing[a] * set->size;
    row->pull[a] = dh_dot(column, row->residual, set->size);
    for (dh_index b = 0; b < count; b++) {
      row->inverse[b + a * count] = column[row->missing[b]];
    }
  }
  row->log_determinant = dh_sweep_inverse(NULL, row->inverse, count);
  dh_zero(row->slopes, count * factors);
  for (dh_index a = 0; a < count; a++) {
    row->residual[row->missing[a]] = -dh_dot(row->inverse + a * count, row->pull, count);
    for (dh_index b = 0; b < count; b++) {
      dh_add_scaled(row->slopes + a * factors, row->inverse[b + a * count],
                    set->pulls + row->missing[b] * factors, factors);
    }
  }
}

void dh_read_factors(const dh_sets_job *job, dh_index obs, dh_set_row *row) {
  for (dh_index k = 0; k <= dh_n_factors(job->observed); k++) {
    row->regressors[k] = job->found->factors.solutions[obs + k * job->observed->n_obs];
  }
  dh_row_covariance(job->observed, job->found, obs, row->covariance);
}

void dh_add_missing_covariance(const dh_set_row *row, dh_index size, dh_index factors,
                               double weight, double *block, double *with_factors) {
  for (dh_index a = 0; a < row->count; a++) {
    for (dh_index k = 0; k < factors; k++) {
      row->pull[k] = dh_dot(row->covariance + k * factors, row->slopes + a * factors, factors);
    }
    if (with_factors != NULL) {
      dh_add_scaled(with_factors + row->missing[a] * (factors + 1), weight, row->pull, factors);
    }
    for (dh_index b = 0; b < row->count; b++) {
      block[row->missing[b] + row->missing[a] * size] +=
          weight * (row->inverse[b + a * row->count] +
                    dh_dot(row->pull, row->slopes + b * factors, factors));
    }
  }
}
