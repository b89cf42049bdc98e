/* Sets of variables whose noise is correlated. With K the precision of a set's noise and m the
 * cells that a row lacks, the noise there has covariance G = K[m, m]^-1 given the rest, and mean
 * -G K[m, seen] e[seen]. So a row needs a system only as large as what it lacks. */
#include "estimate/em.h"

#include "kernel/multiply.h"
#include "kernel/sparse.h"

/* Parts of the work, each with its own workspace. */
enum { PARTS_FOR_A_THREAD = 4 };

/* There is a poll after about this many multiply-adds, and at each variable of a set this large. */
static const double work_between_polls = 2e8;
enum { LARGE_SET = 100 };

static void poll_if_large(const dh_context *context, dh_index size) {
  if (context != NULL && size >= LARGE_SET) {
    dh_poll(context, DH_STAGE_PASS, 0);
  }
}

/* Inverts a positive definite matrix in place, by sweeping. Returns its log determinant, or NaN.
 * Inside a parallel loop, `context` must be NULL. */
static double invert(const dh_context *context, double *matrix, dh_index order) {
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
    poll_if_large(context, order);
  }
  return log_determinant;
}

typedef struct {
  dh_index size, first;
  const int *variables;
  const double *precision, *pulls; /* size x size, and factors x size */
} set_view;

static set_view view_set(const dh_observed *observed, const dh_model *model, dh_index set) {
  const dh_sets *sets = &observed->sets;
  const dh_index first = sets->set_start[set];
  return (set_view){sets->set_start[set + 1] - first, first, sets->variables + first,
                    model->set_precisions + sets->block_start[set],
                    model->set_pulls + first * dh_n_factors(observed)};
}

static double coefficient(const dh_observed *observed, const dh_model *model, const set_view *set,
                          dh_index i, dh_index k) {
  return model->coefficients[set->variables[i] - 1 + k * observed->n_vars];
}

static void fill_block(const dh_observed *observed, const dh_model *model, dh_index index,
                       double *block) {
  const dh_sets *sets = &observed->sets;
  const set_view set = view_set(observed, model, index);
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
    const set_view set = view_set(observed, model, index);
    double *block = model->set_precisions + sets->block_start[index];
    fill_block(observed, model, index, block);
    model->set_log_determinants[index] = invert(observed->context, block, set.size);
    model->valid &= isfinite(model->set_log_determinants[index]) != 0;
    for (dh_index at = 0; at < set.size * set.size; at++) {
      for (dh_index k = 0; k < factors; k++) {
        model->set_pulls[k + (set.first + at / set.size) * factors] +=
            block[at] * coefficient(observed, model, &set, at % set.size, k);
      }
    }
  }
}

/* One row's cells of one set. */
typedef struct {
  dh_index count; /* of those missing */
  int *missing;
  double *residual; /* size: with the missing cells' conditional means */
  double *inverse;  /* count x count: G */
  double *slopes;   /* factors x count: of the missing cells on the factors' errors, G (K L)[m] */
  double log_determinant;
  /* Room for the row's regressors, their covariance, and other work. */
  double *regressors, *covariance, *pull, *evidence;
} set_row;

static set_row new_set_row(const dh_observed *observed) {
  const dh_index size = observed->sets.largest, factors = dh_n_factors(observed);
  return (set_row){.missing = dh_allocate(size, sizeof(int)),
                   .residual = dh_doubles(size),
                   .inverse = dh_doubles(size * size),
                   .slopes = dh_doubles(size * factors),
                   .regressors = dh_zeros(factors + 1),
                   .covariance = dh_doubles(factors * factors),
                   .pull = dh_doubles(dh_max(size, factors + 1)),
                   .evidence = dh_doubles(factors)};
}

typedef struct {
  const dh_observed *observed;
  const dh_model *model;
  const dh_expectation *found;
  dh_index parts;
  dh_range round; /* of rows */
  set_row *rows;  /* one for each part */
  const void *request;
} sets_job;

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

/* Runs `task` for each part, on one round of rows after another. */
static void run_parts(sets_job job, dh_task *task) {
  const dh_observed *observed = job.observed;
  const dh_scratch *held = dh_latest_scratch();
  const dh_index n = observed->n_obs;
  job.parts =
      dh_lanes(observed->context) * (observed->sets.largest < LARGE_SET ? PARTS_FOR_A_THREAD : 1);
  job.rows = dh_allocate(job.parts, sizeof(set_row));
  for (dh_index part = 0; part < job.parts; part++) {
    job.rows[part] = new_set_row(observed);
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

/* The residuals are those of `row->regressors`. */
static void read_row(const sets_job *job, const set_view *set, dh_index obs, set_row *row) {
  const dh_observed *observed = job->observed;
  const dh_index factors = dh_n_factors(observed);
  const double *cells = observed->sets.cells + obs * observed->sets.n_paired + set->first;
  dh_index count = 0;
  for (dh_index i = 0; i < set->size; i++) {
    row->residual[i] = cells[i];
    for (dh_index k = 0; k <= factors; k++) {
      row->residual[i] -= coefficient(observed, job->model, set, i, k) * row->regressors[k];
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
  row->log_determinant = invert(NULL, row->inverse, count);
  dh_zero(row->slopes, count * factors);
  for (dh_index a = 0; a < count; a++) {
    row->residual[row->missing[a]] = -dh_dot(row->inverse + a * count, row->pull, count);
    for (dh_index b = 0; b < count; b++) {
      dh_add_scaled(row->slopes + a * factors, row->inverse[b + a * count],
                    set->pulls + row->missing[b] * factors, factors);
    }
  }
}

static void read_factors(const sets_job *job, dh_index obs, set_row *row) {
  for (dh_index k = 0; k <= dh_n_factors(job->observed); k++) {
    row->regressors[k] = job->found->factors.solutions[obs + k * job->observed->n_obs];
  }
  dh_row_covariance(job->observed, job->found, obs, row->covariance);
}

/* ---- The E step ---- */

typedef struct {
  const int *own;
  double *evidence, *lost, *log_determinants;
} evidence_request;

static void add_evidence(const void *shared, dh_index part) {
  const sets_job *job = shared;
  const evidence_request *request = job->request;
  const dh_observed *observed = job->observed;
  const dh_index n = observed->n_obs, factors = dh_n_factors(observed);
  dh_range own = dh_share(job->round.count, part, job->parts);
  own.first += job->round.first;
  set_row *row = job->rows + part;
  row->regressors[factors] = 1;
  for (dh_index obs = own.first; obs < own.first + own.count; obs++) {
    dh_zero(row->evidence, factors);
    for (dh_index index = 0; index < observed->sets.n_sets; index++) {
      const set_view set = view_set(observed, job->model, index);
      read_row(job, &set, obs, row);
      request->log_determinants[obs] +=
          job->model->set_log_determinants[index] + row->log_determinant;
      for (dh_index i = 0; i < set.size; i++) {
        dh_add_scaled(row->evidence, row->residual[i], set.pulls + i * factors, factors);
      }
      for (dh_index a = 0; a < row->count && request->own[obs] >= 0; a++) {
        double *lost = request->lost + request->own[obs] * dh_packed_width(factors - 1);
        for (dh_index k = 0; k < factors; k++) {
          dh_add_scaled(lost + dh_packed_at(k, 0), -row->slopes[k + a * factors],
                        set.pulls + row->missing[a] * factors, k + 1);
        }
      }
    }
    for (dh_index k = 0; k < factors; k++) {
      request->evidence[obs + k * n] += row->evidence[k];
    }
  }
}

void dh_set_evidence(const dh_observed *observed, const dh_model *model, const int *own,
                     double *evidence, double *products, double *lost, double *log_determinants) {
  const dh_index factors = dh_n_factors(observed);
  dh_zero(products, factors * factors);
  for (dh_index i = 0; i < observed->sets.n_paired; i++) {
    for (dh_index k = 0; k < factors; k++) {
      dh_add_scaled(products + k * factors,
                    model->coefficients[observed->sets.variables[i] - 1 + k * observed->n_vars],
                    model->set_pulls + i * factors, factors);
    }
  }
  const evidence_request request = {own, evidence, lost, log_determinants};
  run_parts((sets_job){observed, model, .request = &request}, add_evidence);
}

/* Adds the weighted conditional covariance of the row's missing cells to a block, and unless it is
 * NULL, their covariance with the factors to `with_factors` (regressors x size). */
static void add_missing_covariance(const set_row *row, dh_index size, dh_index factors,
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

/* ---- The M step ---- */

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
  const double *least, *typical;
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

static void sum_rows(const sets_job *job, const set_view *set, set_row *row, set_sums *sums) {
  const dh_observed *observed = job->observed;
  const dh_index factors = dh_n_factors(observed), order = factors + 1, size = set->size;
  for (dh_index obs = job->round.first; obs < job->round.first + job->round.count; obs++) {
    const double weight = observed->weight[obs];
    read_factors(job, obs, row);
    read_row(job, set, obs, row);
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
    add_missing_covariance(row, size, factors, weight, sums->squares, sums->missed);
  }
}

/* An error in the factors moves the noise by minus the loadings, and at missing cells by the slopes
 * too. Adds the loadings' part of the expected products. */
static void add_factor_errors(const sets_job *job, const set_view *set, set_sums *sums) {
  const dh_index factors = dh_n_factors(job->observed), order = factors + 1, size = set->size;
  dh_add_scaled(sums->moments, 1, sums->errors, order * order);
  for (dh_index i = 0; i < size; i++) {
    for (dh_index k = 0; k < factors; k++) {
      double spread = 0;
      for (dh_index l = 0; l < factors; l++) {
        spread += sums->errors[l + k * order] * coefficient(job->observed, job->model, set, i, l);
      }
      sums->products[k + i * order] += sums->missed[k + i * order] - spread;
      for (dh_index j = 0; j < size; j++) {
        const double half = (spread / 2 - sums->missed[k + i * order]) *
                            coefficient(job->observed, job->model, set, j, k);
        sums->squares[i + j * size] += half;
        sums->squares[j + i * size] += half;
      }
    }
  }
}

/* All of a set's variables have the same regressors, so least squares is efficient whatever their
 * noise. They share the mean weight of their priors. Leaves the squares that are not explained. */
static void regress_set(const sets_job *job, const set_view *set, set_row *row, set_sums *sums) {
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
  invert(NULL, sums->moments, order);
  for (dh_index i = 0; i < size; i++) {
    for (dh_index k = 0; k < order; k++) {
      row->pull[k] = dh_dot(sums->moments + k * order, sums->products + i * order, order);
      request->coefficients[set->variables[i] - 1 + k * observed->n_vars] =
          coefficient(observed, job->model, set, i, k) + row->pull[k];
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
  invert(NULL, system, count);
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
static void fit_block(const sets_job *job, dh_index index, set_row *row, const set_sums *sums) {
  const dh_sets *sets = &job->observed->sets;
  const set_view set = view_set(job->observed, job->model, index);
  const dh_index first = sets->pair_start[index], end = sets->pair_start[index + 1];
  if (2 * (end - first) == set.size * (set.size - 1)) {
    dh_copy(sums->block, sums->squares, set.size * set.size);
    return;
  }
  fill_block(job->observed, job->model, index, sums->block);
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
    poll_if_large(job->observed->context, set.size);
  }
}

/* Returns the set's part of the deviance. */
static double step_set(const sets_job *job, dh_index index, set_row *row) {
  const dh_observed *observed = job->observed;
  const step_request *request = job->request;
  const set_view set = view_set(observed, job->model, index);
  const dh_index order = dh_n_factors(observed) + 1, size = set.size;
  set_sums sums = request->sums[index];
  add_factor_errors(job, &set, &sums);
  const double deviance = dh_dot(set.precision, sums.squares, size * size) - sums.dimensions;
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
    sums.squares[i + i * size] += count / total * request->typical[j] + request->least[j];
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
  const sets_job *job = shared;
  const dh_range own = dh_share(job->observed->sets.n_sets, part, job->parts);
  for (dh_index index = own.first; index < own.first + own.count; index++) {
    const set_view set = view_set(job->observed, job->model, index);
    sum_rows(job, &set, job->rows + part, ((const step_request *)job->request)->sums + index);
  }
}

double dh_step_sets(const dh_observed *observed, const dh_model *model, const dh_expectation *found,
                    const double *least, const double *typical, double *coefficients, double *noise,
                    double *covariances) {
  const dh_sets *sets = &observed->sets;
  if (sets->n_sets == 0) {
    return 0;
  }
  set_sums *sums = dh_allocate(sets->n_sets, sizeof(set_sums));
  for (dh_index index = 0; index < sets->n_sets; index++) {
    sums[index] = new_set_sums(view_set(observed, model, index).size, dh_n_factors(observed) + 1);
  }
  const step_request request = {least, typical, coefficients, noise, covariances, sums};
  const sets_job job = {observed, model, found, .request = &request};
  run_parts(job, sum_some_sets);
  set_row row = new_set_row(observed);
  double deviance = 0;
  for (dh_index index = 0; index < sets->n_sets; index++) {
    deviance += step_set(&job, index, &row);
  }
  return deviance;
}

/* ---- The missing cells ---- */

static void expect_some_sets(const void *shared, dh_index part) {
  const sets_job *job = shared;
  const dh_observed *observed = job->observed;
  const dh_partnered *result = job->request;
  const dh_index factors = dh_n_factors(observed);
  const dh_range own = dh_share(observed->sets.n_sets, part, job->parts);
  set_row *row = job->rows + part;
  for (dh_index index = own.first; index < own.first + own.count; index++) {
    const set_view set = view_set(observed, job->model, index);
    const dh_index block = observed->sets.block_start[index];
    for (dh_index obs = job->round.first; obs < job->round.first + job->round.count; obs++) {
      if (result->row_start[obs] == result->row_start[obs + 1]) {
        continue;
      }
      read_factors(job, obs, row);
      read_row(job, &set, obs, row);
      add_missing_covariance(row, set.size, factors, observed->weight[obs],
                             result->covariances + block, NULL);
      dh_index at = dh_first_at_least(result->place, result->row_start[obs],
                                      result->row_start[obs + 1], set.first);
      for (dh_index a = 0; a < row->count; a++, at++) {
        result->noise[at] = row->residual[row->missing[a]];
        result->variance[at] = row->inverse[a + a * row->count];
        for (dh_index k = 0; k < factors; k++) {
          result->shift[k + at * factors] =
              row->slopes[k + a * factors] -
              coefficient(observed, job->model, &set, row->missing[a], k);
        }
        for (dh_index b = 0; b < row->count; b++) {
          result->noise_covariances[block + row->missing[b] + row->missing[a] * set.size] +=
              observed->weight[obs] * row->inverse[b + a * row->count];
        }
      }
    }
  }
}

dh_partnered dh_expect_partnered(const dh_observed *observed, const dh_model *model,
                                 const dh_expectation *found) {
  const dh_sets *sets = &observed->sets;
  const dh_index n = observed->n_obs, blocks = sets->block_start[sets->n_sets];
  dh_index count = 0;
  for (dh_index at = 0; at < n * sets->n_paired; at++) {
    count += isnan(sets->cells[at]) != 0;
  }
  const dh_partnered result = {dh_allocate(n + 1, sizeof(int)),
                               dh_allocate(count, sizeof(int)),
                               dh_zeros(count),
                               dh_zeros(count),
                               dh_zeros(count * dh_n_factors(observed)),
                               dh_zeros(blocks),
                               dh_zeros(blocks)};
  int at = result.row_start[0] = 0;
  for (dh_index obs = 0; obs < n; obs++) {
    for (dh_index i = 0; i < sets->n_paired; i++) {
      if (isnan(sets->cells[i + obs * sets->n_paired])) {
        result.place[at++] = (int)i;
      }
    }
    result.row_start[obs + 1] = at;
  }
  if (sets->n_sets > 0) {
    run_parts((sets_job){observed, model, found, .request = &result}, expect_some_sets);
  }
  return result;
}
