/* The M step for sets of paired variables: their coefficients, and their block of the noise. */
#include "estimate/em_sets.h"

#include "kernel/multiply.h"

/* Expected sums over the rows that have seen any of a set, with e its noise and t the regressors.
 */
typedef struct {
  double *moments, *errors;  /* order x order: of t t', and the factors' covariances alone */
  double *products, *missed; /* order x size: of t e'; and a part of that */
  double *squares, *block, *inverse; /* size x size: of e e'; and the noise, with its inverse */
  double *spare;                     /* for the conditional fits */
  double dimensions;                 /* the weight of the missing cells */
} set_sums;

typedef struct {
  const double *barrier, *typical;
  double *coefficients, *noise, *covariances;
  set_sums *sums; /* for each set */
} step_request;

static set_sums new_set_sums(dh_index size, dh_index order) {
  return (set_sums){.moments = dh_zeros(order * order),
                    .errors = dh_zeros(order * order),
                    .products = dh_zeros(order * size),
                    .missed = dh_zeros(order * size),
                    .squares = dh_zeros(size * size),
                    .block = dh_doubles(size * size),
                    .inverse = dh_doubles(size * size),
                    .spare = dh_doubles(2 * size * size + 3 * size)};
}

static void sum_rows(const dh_sets_job *job, const dh_set_view *set, dh_set_row *row,
                     set_sums *sums) {
  const dh_observed *observed = job->observed;
  const dh_index factors = dh_n_factors(observed), order = factors + 1, size = set->size;
  for (dh_index obs = job->round.first; obs < job->round.first + job->round.count; obs++) {
    const double weight = observed->weight[obs];
    dh_read_factors(job, obs, row);
    dh_read_set_row(job, set, obs, row);
    if (row->count == size) {
      continue;
    }
    sums->dimensions += weight * (double)row->count;
    for (dh_index k = 0; k < order; k++) {
      dh_add_scaled(sums->moments + k * order, weight * row->regressors[k], row->regressors, order);
      dh_add_scaled(sums->errors + k * order, weight, row->covariance + k * factors,
                    k < factors ? factors : 0);
    }
    for (dh_index i = 0; i < size; i++) {
      dh_add_scaled(sums->products + i * order, weight * row->residual[i], row->regressors, order);
      dh_add_scaled(sums->squares + i * size, weight * row->residual[i], row->residual, size);
    }
    dh_add_missing_covariance(row, size, factors, weight, sums->squares, sums->missed);
  }
}

/* An error in the factors moves the noise by minus the loadings, and at missing cells by the slopes
 * too. Adds the loadings' part of the expected products. */
static void add_factor_errors(const dh_sets_job *job, const dh_set_view *set, set_sums *sums) {
  const dh_index factors = dh_n_factors(job->observed), order = factors + 1, size = set->size;
  dh_add_scaled(sums->moments, 1, sums->errors, order * order);
  for (dh_index i = 0; i < size; i++) {
    for (dh_index k = 0; k < factors; k++) {
      double spread = 0;
      for (dh_index l = 0; l < factors; l++) {
        spread +=
            sums->errors[l + k * order] * dh_set_coefficient(job->observed, job->model, set, i, l);
      }
      sums->products[k + i * order] += sums->missed[k + i * order] - spread;
      for (dh_index j = 0; j < size; j++) {
        const double half = (spread / 2 - sums->missed[k + i * order]) *
                            dh_set_coefficient(job->observed, job->model, set, j, k);
        sums->squares[i + j * size] += half;
        sums->squares[j + i * size] += half;
      }
    }
  }
}

/* All of a set's variables have the same regressors, so least squares is efficient whatever their
 * noise. They share the mean weight of their priors. Leaves the squares that are not explained. */
static void regress_set(const dh_sets_job *job, const dh_set_view *set, dh_set_row *row,
                        set_sums *sums) {
  const dh_observed *observed = job->observed;
  const step_request *request = job->request;
  const dh_index order = dh_n_factors(observed) + 1, size = set->size;
  double weight = 0;
  for (dh_index i = 0; i < size; i++) {
    weight += observed->loading_prior_weight[set->variables[i] - 1] / (double)size;
  }
  for (dh_index k = 0; k < order; k++) {
    const bool is_free = k < observed->rank || (k == order - 1 && observed->center_estimated);
    const double precision = weight * job->model->prior_precision[k];
    sums->moments[k + k * order] *= 1 + DH_RIDGE;
    sums->moments[k + k * order] += is_free ? precision + DH_TINY : 1 / DH_TINY;
    for (dh_index i = 0; i < size; i++) {
      row->pull[i] = dh_off_prior(observed, job->model, set->variables[i] - 1, k);
      sums->products[k + i * order] -= precision * row->pull[i];
    }
    for (dh_index i = 0; i < size; i++) {
      dh_add_scaled(sums->squares + i * size, precision * row->pull[i], row->pull, size);
    }
  }
  dh_sweep_inverse(NULL, sums->moments, order);
  for (dh_index i = 0; i < size; i++) {
    for (dh_index k = 0; k < order; k++) {
      row->pull[k] = dh_dot(sums->moments + k * order, sums->products + i * order, order);
      request->coefficients[set->variables[i] - 1 + k * observed->n_vars] =
          dh_set_coefficient(observed, job->model, set, i, k) + row->pull[k];
    }
    for (dh_index j = 0; j < size; j++) {
      sums->squares[j + i * size] -= dh_dot(row->pull, sums->products + j * order, order);
    }
  }
}

/* Iterative conditional fitting (Chaudhuri, Drton and Richardson 2007), for one variable: the best
 * variance and covariances with its `count` partners, given the others' block. */
static void fit_conditional(const set_sums *sums, dh_index size, dh_index own, const int *partners,
                            dh_index count) {
  double *inverse = sums->inverse, *images = sums->spare, *system = images + size * size;
  double *column = system + size * size, *right = column + size, *solved = right + size;
  dh_copy(column, inverse + own * size, size);
  for (dh_index j = 0; j < size; j++) {
    dh_add_scaled(inverse + j * size, -column[j] / column[own], column, size);
  }
  /* The regressors are the partners' rows of that inverse, times the noise. */
  for (dh_index a = 0; a < count; a++) {
    for (dh_index j = 0; j < size; j++) {
      images[j + a * size] = dh_dot(sums->squares + j * size, inverse + partners[a] * size, size);
    }
    right[a] = images[own + a * size];
    for (dh_index b = 0; b < count; b++) {
      system[b + a * count] = dh_dot(images + a * size, inverse + partners[b] * size, size);
    }
  }
  dh_sweep_inverse(NULL, system, count);
  double variance = sums->squares[own + own * size];
  dh_zero(column, size);
  for (dh_index a = 0; a < count; a++) {
    solved[a] = dh_dot(system + a * count, right, count);
    variance -= solved[a] * right[a];
    dh_add_scaled(column, solved[a], inverse + partners[a] * size, size);
  }
  sums->block[own + own * size] = variance;
  for (dh_index a = 0; a < count; a++) {
    sums->block[own + partners[a] * size] = sums->block[partners[a] + own * size] = solved[a];
    sums->block[own + own * size] += solved[a] * column[partners[a]];
  }
  column[own] = -1;
  for (dh_index j = 0; j < size; j++) {
    dh_add_scaled(inverse + j * size, column[j] / variance, column, size);
  }
}

/* Sets the block to one that fits the mean squares better, with zeros outside the pairs. */
static void fit_block(const dh_sets_job *job, dh_index index, dh_set_row *row,
                      const set_sums *sums) {
  const dh_sets *sets = &job->observed->sets;
  const dh_set_view set = dh_view_set(job->observed, job->model, index);
  const dh_index first = sets->pair_start[index], end = sets->pair_start[index + 1];
  if (2 * (end - first) == set.size * (set.size - 1)) {
    dh_copy(sums->block, sums->squares, set.size * set.size);
    return;
  }
  dh_fill_block(job->observed, job->model, index, sums->block);
  dh_copy(sums->inverse, set.precision, set.size * set.size);
  for (dh_index i = 0; i < set.size; i++) {
    dh_index count = 0;
    for (dh_index k = first; k < end && count < set.size; k++) {
      const dh_index one = sets->first[k] - 1 - set.first, other = sets->second[k] - 1 - set.first;
      if (one == i || other == i) {
        row->missing[count++] = (int)(one + other - i);
      }
    }
    fit_conditional(sums, set.size, i, row->missing, count);
    dh_poll_if_large(job->observed->context, set.size);
  }
}

/* Returns the set's part of the deviance. */
static double step_set(const dh_sets_job *job, dh_index index, dh_set_row *row) {
  const dh_observed *observed = job->observed;
  const step_request *request = job->request;
  const dh_set_view set = dh_view_set(observed, job->model, index);
  const dh_index order = dh_n_factors(observed) + 1, size = set.size;
  set_sums sums = request->sums[index];
  add_factor_errors(job, &set, &sums);
  double deviance = dh_dot(set.precision, sums.squares, size * size) - sums.dimensions;
  double count = 0;
  for (dh_index i = 0; i < size; i++) {
    count += observed->noise_prior_count[set.variables[i] - 1] / (double)size;
  }
  const double total = sums.moments[order * order - 1] + count;
  regress_set(job, &set, row, &sums);
  for (dh_index at = 0; at < size * size; at++) {
    sums.squares[at] /= total;
  }
  for (dh_index i = 0; i < size; i++) {
    const dh_index j = set.variables[i] - 1;
    sums.squares[i + i * size] += count / total * request->typical[j] + request->barrier[j];
    deviance += total * request->barrier[j] * set.precision[i + i * size];
  }
  fit_block(job, index, row, &sums);
  for (dh_index i = 0; i < size; i++) {
    request->noise[set.variables[i] - 1] = sums.block[i + i * size];
  }
  const dh_sets *sets = &observed->sets;
  for (dh_index k = sets->pair_start[index]; k < sets->pair_start[index + 1]; k++) {
    request->covariances[k] =
        sums.block[sets->first[k] - 1 - set.first + (sets->second[k] - 1 - set.first) * size];
  }
  return deviance;
}

static void sum_some_sets(const void *shared, dh_index part) {
  const dh_sets_job *job = shared;
  const dh_range own = dh_share(job->observed->sets.n_sets, part, job->parts);
  for (dh_index index = own.first; index < own.first + own.count; index++) {
    const dh_set_view set = dh_view_set(job->observed, job->model, index);
    sum_rows(job, &set, job->rows + part, ((const step_request *)job->request)->sums + index);
  }
}

double dh_step_sets(const dh_observed *observed, const dh_model *model, const dh_expectation *found,
                    const double *barrier, const double *typical, double *coefficients,
                    double *noise, double *covariances) {
  const dh_sets *sets = &observed->sets;
  if (sets->n_sets == 0) {
    return 0;
  }
  set_sums *sums = dh_allocate(sets->n_sets, sizeof(set_sums));
  for (dh_index index = 0; index < sets->n_sets; index++) {
    sums[index] =
        new_set_sums(dh_view_set(observed, model, index).size, dh_n_factors(observed) + 1);
  }
  const step_request request = {barrier, typical, coefficients, noise, covariances, sums};
  const dh_sets_job job = {observed, model, found, .request = &request};
  dh_run_sets(job, sum_some_sets);
  dh_set_row row = dh_new_set_row(observed);
  double deviance = 0;
  for (dh_index index = 0; index < sets->n_sets; index++) {
    deviance += step_set(&job, index, &row);
  }
  return deviance;
}
