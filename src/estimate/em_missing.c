/* The missing cells, given the seen ones: their means, and their covariances with one another.
 *
 * A row's missing cells are off their means by B d, and by their own noise. Here d is the error of
 * the factors, with covariance V, and B has each cell's slopes: its variable's loadings, shifted if
 * it has a partner. So C is the weighted sum of B V B' over the rows, plus the sets' noise. */
#include "estimate/em.h"

#include "kernel/micro.h"
#include "kernel/multiply.h"
#include "kernel/sparse.h"

/* Work is shared out in rounds of about this many multiply-adds, with a poll after each. */
static const double work_between_polls = 5e8;

dh_missing dh_expect_missing(const dh_observed *observed, const double *parameters) {
  const dh_index p = observed->n_vars, factors = dh_n_factors(observed);
  dh_missing missing = {.observed = observed,
                        .model = dh_prepare_model(observed, parameters),
                        .width = dh_round_up(factors, 8)};
  if (!missing.model.valid) {
    return missing;
  }
  missing.found = dh_expect_factors(observed, &missing.model, false, true);
  missing.partnered = dh_expect_partnered(observed, &missing.model, &missing.found);
  double *table = dh_zeros(observed->columns.count * missing.width);
  int *column_of = dh_allocate(p, sizeof(int));
  memset(column_of, 0, (size_t)p * sizeof(int));
  for (dh_index i = 0; i < observed->columns.count; i++) {
    column_of[observed->columns.at[i] - 1] = (int)i;
    dh_take_rows(missing.model.coefficients, p, factors, (dh_rows){observed->columns.at + i, 1},
                 table + i * missing.width);
  }
  missing.table = table;
  missing.column_of = column_of;
  return missing;
}

/* Where a row's missing cell of an incomplete variable is among the partnered ones; or -1. */
static dh_index partnered_at(const dh_missing *missing, dh_index obs, dh_index column) {
  const dh_partnered *partnered = &missing->partnered;
  const int place = missing->observed->sets.place[missing->observed->columns.at[column] - 1];
  const dh_index end = partnered->row_start[obs + 1];
  const dh_index at =
      place < 0 ? end : dh_first_at_least(partnered->place, partnered->row_start[obs], end, place);
  return at < end ? at : -1;
}

static dh_index column_of_partnered(const dh_missing *missing, dh_index at) {
  return missing->column_of[missing->observed->sets.variables[missing->partnered.place[at]] - 1];
}

/* image = V slopes, for an incomplete row. */
static void times_covariance(const dh_missing *missing, dh_index line, const double *slopes,
                             double *image) {
  const dh_index factors = dh_n_factors(missing->observed);
  const double *packed = missing->found.factors.inverses + line * dh_packed_width(factors);
  for (dh_index k = 0; k < factors; packed += ++k) {
    image[k] = dh_dot(packed, slopes, k + 1);
    dh_add_scaled(image, slopes[k], packed, k);
  }
}

static void read_slopes(const dh_missing *missing, dh_index column, dh_index partnered,
                        double *slopes) {
  const dh_index factors = dh_n_factors(missing->observed);
  dh_copy(slopes, missing->table + column * missing->width, factors);
  if (partnered >= 0) {
    dh_add_scaled(slopes, 1, missing->partnered.shift + partnered * factors, factors);
  }
}

typedef struct missing_job {
  const dh_missing *missing;
  void (*visit)(const struct missing_job *job, dh_index index, double *work);
  const double *given;
  double *result, *other;
  dh_index columns;
  dh_holes wanted;
  /* Set by visit_all(). */
  dh_range round;
  dh_index work_cells;
  double *work;
} missing_job;

static void visit_part(const void *shared, dh_index part) {
  const missing_job *job = shared;
  const dh_index parts = dh_lanes(job->missing->observed->context);
  for (dh_index i = part; i < job->round.count; i += parts) {
    job->visit(job, job->round.first + i, job->work + part * job->work_cells);
  }
}

/* Visits `count` indices, each with so many cells of workspace. `work` is that of them all. */
static void visit_all(missing_job job, dh_index count, dh_index work_cells, double work) {
  const dh_context *context = job.missing->observed->context;
  const dh_scratch *held = dh_latest_scratch();
  const dh_index rounds = (dh_index)fmin(work / work_between_polls + 1, (double)count);
  job.work_cells = dh_round_up(work_cells, 16);
  job.work = dh_zeros(job.work_cells * dh_lanes(context));
  for (dh_index round = 0; round < rounds; round++) {
    job.round = dh_share(count, round, rounds);
    dh_parallel_for(context, dh_lanes(context), 4 * work / (double)rounds, visit_part, &job);
    dh_poll(context, DH_STAGE_PASS, 0);
  }
  dh_release_scratch(held);
}

static double count_listed(const dh_observed *observed) {
  return observed->by_column.line_start[observed->columns.count];
}

/* ---- Each cell ---- */

static void expect_column(const missing_job *job, dh_index column, double *work) {
  const dh_missing *missing = job->missing;
  const dh_observed *observed = missing->observed;
  const dh_holes holes = job->wanted;
  const dh_index factors = dh_n_factors(observed), j = observed->columns.at[column] - 1;
  for (dh_index at = holes.line_start[column]; at < holes.line_start[column + 1]; at++) {
    const dh_index line = holes.index[at], obs = observed->rows.at[line] - 1;
    const dh_index partnered = partnered_at(missing, obs, column);
    job->result[at] += missing->model.coefficients[j + factors * observed->n_vars] +
                       (partnered >= 0 ? missing->partnered.noise[partnered] : 0);
    if (job->other != NULL) {
      read_slopes(missing, column, partnered, work);
      times_covariance(missing, line, work, work + factors);
      const double own =
          partnered >= 0 ? missing->partnered.variance[partnered] : missing->model.noise[j];
      job->other[at] = (own + dh_dot(work, work + factors, factors)) *
                       (observed->row_noise != NULL ? observed->row_noise[line] : 1);
    }
  }
}

void dh_missing_cells(const dh_missing *missing, dh_holes wanted, double *means,
                      double *variances) {
  const dh_observed *observed = missing->observed;
  const dh_index factors = dh_n_factors(observed);
  double *scores = dh_zeros(observed->rows.count * missing->width);
  for (dh_index i = 0; i < observed->rows.count; i++) {
    dh_take_rows(missing->found.factors.solutions, observed->n_obs, factors,
                 (dh_rows){observed->rows.at + i, 1}, scores + i * missing->width);
  }
  dh_product_cells(observed->context, wanted, observed->columns.count, scores, missing->table,
                   missing->width, means);
  visit_all(
      (missing_job){missing, expect_column, .result = means, .other = variances, .wanted = wanted},
      observed->columns.count, 2 * factors,
      wanted.line_start[observed->columns.count] *
          (double)(variances != NULL ? factors * factors : 1));
}

/* ---- The diagonal ---- */

void dh_missing_diagonal(const dh_missing *missing, double *diagonal) {
  const dh_observed *observed = missing->observed;
  const dh_sets *sets = &observed->sets;
  const dh_moments *moments = &missing->found.moments;
  const dh_index factors = dh_n_factors(observed);
  dh_zero(diagonal, observed->n_vars);
  /* The rows that lack a variable have the moments of all rows less those that saw it. */
  for (dh_index i = 0; i < observed->columns.count; i++) {
    const double *seen = moments->sums + i * dh_packed_width(factors);
    const double *loadings = missing->table + i * missing->width;
    double variance = 0;
    for (dh_index k = 0, at = 0; k < factors; k++) {
      for (dh_index l = 0; l <= k; l++, at++) {
        variance += (moments->total[at] - seen[at]) * loadings[l] * loadings[k] * (l < k ? 2 : 1);
      }
    }
    diagonal[observed->columns.at[i] - 1] = fmax(variance, 0);
  }
  for (dh_index set = 0; set < sets->n_sets; set++) {
    const dh_index first = sets->set_start[set], size = sets->set_start[set + 1] - first;
    for (dh_index i = 0; i < size; i++) {
      diagonal[sets->variables[first + i] - 1] =
          missing->partnered.covariances[sets->block_start[set] + i * (size + 1)];
    }
  }
}

/* ---- The whole matrix ---- */

/* Calls `add` for each cell of the sets' noise, with its two variables. */
static void add_set_noise(const missing_job *job,
                          void (*add)(const missing_job *, dh_index, dh_index, double)) {
  const dh_sets *sets = &job->missing->observed->sets;
  for (dh_index set = 0; set < sets->n_sets; set++) {
    const int *variables = sets->variables + sets->set_start[set];
    const double *block = job->missing->partnered.noise_covariances + sets->block_start[set];
    const dh_index size = sets->set_start[set + 1] - sets->set_start[set];
    for (dh_index at = 0; at < size * size; at++) {
      if (block[at] != 0) {
        add(job, variables[at % size] - 1, variables[at / size] - 1, block[at]);
      }
    }
  }
}

/* From the diagonal down. Each row that lacks the variable adds V b to the others that it lacks. */
static void form_column(const missing_job *job, dh_index column, double *work) {
  const dh_missing *missing = job->missing;
  const dh_observed *observed = missing->observed;
  const dh_holes by_row = observed->by_row, by_column = observed->by_column;
  const dh_index factors = dh_n_factors(observed), width = missing->width;
  const dh_index count = observed->columns.count;
  double *slopes = work, *image = work + width, *sums = image + width;
  double *result = job->result + column * count;
  dh_zero(sums + column * width, (count - column) * width);
  dh_zero(result, count);
  for (dh_index at = by_column.line_start[column]; at < by_column.line_start[column + 1]; at++) {
    const dh_index line = by_column.index[at], obs = observed->rows.at[line] - 1;
    const dh_index end = by_row.line_start[line + 1];
    const dh_index first = dh_first_at_least(by_row.index, by_row.line_start[line], end, column);
    read_slopes(missing, column, partnered_at(missing, obs, column), slopes);
    times_covariance(missing, line, slopes, image);
    DH_SIMD for (dh_index k = 0; k < factors; k++) { image[k] *= observed->weight[obs]; }
    observed->context->kernel->scatter(
        (dh_entries){job->given, by_row.index + first, end - first, width}, image, sums);
    for (dh_index k = missing->partnered.row_start[obs]; k < missing->partnered.row_start[obs + 1];
         k++) {
      result[column_of_partnered(missing, k)] +=
          dh_dot(missing->partnered.shift + k * factors, image, factors);
    }
  }
  for (dh_index i = column; i < count; i++) {
    result[i] += dh_dot(missing->table + i * width, sums + i * width, factors);
  }
}

static void add_to_matrix(const missing_job *job, dh_index row, dh_index column, double value) {
  const int *column_of = job->missing->column_of;
  job->result[column_of[row] + column_of[column] * job->missing->observed->columns.count] += value;
}

/* With no list of the missing cells, from products with a few columns of the identity at a time. */
static void form_by_products(const dh_missing *missing, double *matrix) {
  const dh_observed *observed = missing->observed;
  const dh_index p = observed->n_vars, count = observed->columns.count, most = 16;
  double *identity = dh_doubles(p * most), *product = dh_doubles(p * most);
  for (dh_index first = 0; first < count; first += most) {
    const dh_index columns = dh_min(most, count - first);
    dh_zero(identity, p * columns);
    for (dh_index k = 0; k < columns; k++) {
      identity[observed->columns.at[first + k] - 1 + k * p] = 1;
    }
    dh_missing_product(missing, identity, columns, product);
    dh_take_rows(product, p, columns, observed->columns, matrix + first * count);
  }
}

void dh_missing_matrix(const dh_missing *missing, double *matrix) {
  const dh_observed *observed = missing->observed;
  const dh_index count = observed->columns.count, width = missing->width;
  if (observed->by_row.lists_seen) {
    form_by_products(missing, matrix);
    return;
  }
  double *ones = dh_doubles(count);
  for (dh_index i = 0; i < count; i++) {
    ones[i] = 1;
  }
  const double cells = count_listed(observed), in_a_row = cells / (double)observed->rows.count;
  const missing_job job = {missing, form_column, .given = ones, .result = matrix};
  visit_all(job, count, (count + 2) * width,
            (double)width * (cells * (in_a_row / 2 + (double)width) + (double)(count * count)));
  dh_mirror_lower(matrix, count);
  add_set_noise(&job, add_to_matrix);
}

/* ---- Its product with a few columns ---- */

/* Here `given` has those columns' rows at the incomplete variables, followed by their product with
 * the loadings. `other` has V B' thin for each incomplete row, followed by the sum of those. Both
 * are factors x columns, with the columns adjacent. */
static void add_outer(double *matrix, double sign, const double *slopes, const double *thin,
                      dh_index factors, dh_index columns) {
  for (dh_index k = 0; k < factors; k++) {
    const double slope = sign * slopes[k];
    DH_SIMD for (dh_index l = 0; l < columns; l++) { matrix[l + k * columns] += slope * thin[l]; }
  }
}

static void project_row(const missing_job *job, dh_index line, double *work) {
  const dh_missing *missing = job->missing;
  const dh_observed *observed = missing->observed;
  const dh_holes holes = observed->by_row;
  const dh_partnered *partnered = &missing->partnered;
  const dh_index factors = dh_n_factors(observed), columns = job->columns, size = factors * columns;
  const dh_index obs = observed->rows.at[line] - 1;
  double *covariance = work + size, *result = job->other + line * size;
  dh_zero(work, size);
  dh_copy(work, job->given + observed->columns.count * columns, holes.lists_seen ? size : 0);
  for (dh_index at = holes.line_start[line]; at < holes.line_start[line + 1]; at++) {
    add_outer(work, holes.lists_seen ? -1 : 1, missing->table + holes.index[at] * missing->width,
              job->given + holes.index[at] * columns, factors, columns);
  }
  for (dh_index at = partnered->row_start[obs]; at < partnered->row_start[obs + 1]; at++) {
    add_outer(work, 1, partnered->shift + at * factors,
              job->given + column_of_partnered(missing, at) * columns, factors, columns);
  }
  dh_row_covariance(observed, &missing->found, obs, covariance);
  dh_zero(result, size);
  for (dh_index k = 0; k < factors; k++) {
    add_outer(result, observed->weight[obs], covariance + k * factors, work + k * columns, factors,
              columns);
  }
}

/* Adds slopes' `sums` to variable j's row of the result. */
static void add_image(const missing_job *job, dh_index j, const double *slopes,
                      const double *sums) {
  const dh_observed *observed = job->missing->observed;
  for (dh_index k = 0; k < dh_n_factors(observed); k++) {
    for (dh_index l = 0; l < job->columns; l++) {
      job->result[j + l * observed->n_vars] += slopes[k] * sums[l + k * job->columns];
    }
  }
}

static void spread_column(const missing_job *job, dh_index column, double *work) {
  const dh_observed *observed = job->missing->observed;
  const dh_holes holes = observed->by_column;
  const dh_index size = dh_n_factors(observed) * job->columns;
  dh_zero(work, size);
  dh_copy(work, job->other + observed->rows.count * size, holes.lists_seen ? size : 0);
  for (dh_index at = holes.line_start[column]; at < holes.line_start[column + 1]; at++) {
    dh_add_scaled(work, holes.lists_seen ? -1 : 1, job->other + holes.index[at] * size, size);
  }
  add_image(job, observed->columns.at[column] - 1,
            job->missing->table + column * job->missing->width, work);
}

static void add_to_product(const missing_job *job, dh_index row, dh_index column, double value) {
  const dh_index p = job->missing->observed->n_vars;
  for (dh_index l = 0; l < job->columns; l++) {
    job->result[row + l * p] +=
        value * job->given[job->missing->column_of[column] * job->columns + l];
  }
}

void dh_missing_product(const dh_missing *missing, const double *thin, dh_index columns,
                        double *result) {
  const dh_observed *observed = missing->observed;
  const dh_partnered *partnered = &missing->partnered;
  const dh_index factors = dh_n_factors(observed), size = factors * columns;
  const dh_index count = observed->columns.count, lines = observed->rows.count;
  const dh_scratch *held = dh_latest_scratch();
  double *rows = dh_zeros(count * columns + size), *projected = dh_zeros((lines + 1) * size);
  for (dh_index i = 0; i < count; i++) {
    dh_take_rows(thin, observed->n_vars, columns, (dh_rows){observed->columns.at + i, 1},
                 rows + i * columns);
    add_outer(rows + count * columns, 1, missing->table + i * missing->width, rows + i * columns,
              factors, columns);
  }
  missing_job job = {missing, project_row, rows, result, projected, .columns = columns};
  const double work = (double)size * (count_listed(observed) + (double)(lines * factors + count));
  dh_zero(result, observed->n_vars * columns);
  visit_all(job, lines, size + factors * factors, work);
  for (dh_index line = 0; line < lines; line++) {
    const dh_index obs = observed->rows.at[line] - 1;
    dh_add_scaled(projected + lines * size, 1, projected + line * size, size);
    for (dh_index at = partnered->row_start[obs]; at < partnered->row_start[obs + 1]; at++) {
      add_image(&job, observed->sets.variables[partnered->place[at]] - 1,
                partnered->shift + at * factors, projected + line * size);
    }
  }
  job.visit = spread_column;
  visit_all(job, count, size, work);
  add_set_noise(&job, add_to_product);
  dh_release_scratch(held);
}
