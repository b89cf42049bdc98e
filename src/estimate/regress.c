#include "estimate/regress.h"

#include "kernel/data.h"
#include "kernel/multiply.h"

void dh_take_rows(const double *matrix, dh_index size, dh_index columns, dh_rows rows,
                  double *result) {
  for (dh_index j = 0; j < columns; j++) {
    for (dh_index i = 0; i < rows.count; i++) {
      result[i + j * rows.count] = matrix[rows.at[i] - 1 + j * size];
    }
  }
}

void dh_put_rows(double *matrix, dh_index size, dh_index columns, dh_rows rows,
                 const double *given) {
  for (dh_index j = 0; j < columns; j++) {
    for (dh_index i = 0; i < rows.count; i++) {
      matrix[rows.at[i] - 1 + j * size] = given[i + j * rows.count];
    }
  }
}

/* The products of the basis and the offset beside it, over the variables that every row has seen.
 * The corner stays zero, as no system reads it. */
static double *complete_products(const dh_context *context, const dh_regression *given) {
  const dh_index rank = given->rank, lead = rank + 1;
  double *products = dh_zeros(lead * lead);
  if (given->holed.count == given->n_vars) {
    return products;
  }
  const dh_scratch *held = dh_latest_scratch();
  double *is_complete = dh_doubles(given->n_vars), *gram = dh_doubles(rank * rank);
  for (dh_index i = 0; i < given->n_vars; i++) {
    is_complete[i] = 1;
  }
  for (dh_index i = 0; i < given->holed.count; i++) {
    is_complete[given->holed.at[i] - 1] = 0;
  }
  const dh_data basis = dh_matrix_view(given->basis, given->n_vars, rank, is_complete);
  dh_quiet_gram(context, &basis, gram);
  if (given->offset != NULL) {
    dh_data_product(context, &basis, DH_PER_VARIABLE, given->offset, 1, NULL,
                    products + rank * lead, NULL);
  }
  for (dh_index j = 0; j < rank; j++) {
    dh_copy(products + j * lead, gram + j * rank, rank);
    products[rank + j * lead] = products[j + rank * lead];
  }
  dh_release_scratch(held);
  return products;
}

static dh_design holed_design(const dh_regression *given) {
  const dh_index count = given->holed.count, rank = given->rank;
  double *basis = dh_zeros(count * (rank + 1));
  dh_take_rows(given->basis, given->n_vars, rank, given->holed, basis);
  dh_take_rows(given->offset, given->n_vars, given->offset != NULL, given->holed,
               basis + count * rank);
  const double *variance = given->loading_variance;
  return (dh_design){count, basis, variance != NULL ? variance : dh_zeros(count * rank),
                     given->holes, given->own_products};
}

/* Every row as if it were complete. `whole` has the products over all variables. */
static void solve_common(const dh_context *context, const dh_regression *given,
                         const dh_design *design, const double *whole, const dh_posterior *result) {
  const dh_index n = given->n_obs, rank = given->rank;
  double *prior = dh_doubles(rank);
  for (dh_index k = 0; k < rank; k++) {
    prior[k] = given->prior[k];
    for (dh_index i = 0; i < design->positions; i++) {
      prior[k] += design->diagonal[i + k * design->positions];
    }
  }
  const double log_determinant =
      dh_invert_system(context, whole, rank + 1, prior, rank, result->common);
  if (given->own.count == n) {
    return;
  }
  dh_data shifted = dh_matrix_view(given->evidence, n, rank, NULL);
  shifted.center = whole + rank * (rank + 1);
  dh_data_product(context, &shifted, DH_PER_OBSERVATION, result->common, rank, NULL,
                  result->solutions, NULL);
  for (dh_index i = 0; i < n; i++) {
    result->log_determinants[i] = log_determinant;
    result->explained[i] = 0;
  }
  for (dh_index k = 0; k < rank; k++) {
    const double *evidence = given->evidence + k * n, *solutions = result->solutions + k * n;
    DH_SIMD for (dh_index i = 0; i < n; i++) {
      result->explained[i] += (evidence[i] - shifted.center[k]) * solutions[i];
    }
  }
}

static void solve_own(const dh_context *context, const dh_regression *given,
                      const dh_design *design, const double *shared, const dh_posterior *result) {
  const dh_index n = given->n_obs, count = given->own.count, rank = given->rank;
  double *evidence = dh_doubles(count * rank), *prior_scale = dh_doubles(count);
  dh_take_rows(given->evidence, n, rank, given->own, evidence);
  for (dh_index i = 0; i < count; i++) {
    prior_scale[i] = given->prior_scale != NULL ? given->prior_scale[i] : 1;
  }
  const dh_systems systems = {.count = count,
                              .order = rank,
                              .shared = shared,
                              .prior = given->prior,
                              .prior_scale = prior_scale,
                              .right_sides = evidence,
                              .solutions = dh_doubles(count * rank),
                              .variances = result->variances,
                              .log_determinants = dh_doubles(count),
                              .explained = dh_doubles(count),
                              .inverses = result->inverses};
  dh_regress_lines(context, &systems, design, given->moments);
  dh_put_rows(result->solutions, n, rank, given->own, systems.solutions);
  dh_put_rows(result->log_determinants, n, 1, given->own, systems.log_determinants);
  dh_put_rows(result->explained, n, 1, given->own, systems.explained);
}

void dh_regress_observations(const dh_context *context, const dh_regression *given,
                             const dh_posterior *result) {
  const dh_scratch *held = dh_latest_scratch();
  const dh_index lead = given->rank + 1;
  const dh_design design = holed_design(given);
  double *shared = complete_products(context, given);
  for (dh_index j = 0; j < given->rank && given->extra_products != NULL; j++) {
    dh_add_scaled(shared + j * lead, 1, given->extra_products + j * given->rank, given->rank);
  }
  double *whole = dh_doubles(lead * lead);
  dh_symmetric_cross(context, design.basis, design.basis, lead, design.positions, whole);
  dh_add_scaled(whole, 1, shared, lead * lead);
  solve_common(context, given, &design, whole, result);
  if (given->own.count > 0) {
    solve_own(context, given, &design, shared, result);
  }
  dh_release_scratch(held);
}

typedef struct {
  dh_holes holes;
  dh_index rank;
  const double *scores, *basis;
  double *cells;
} cells_job;

static void multiply_line(const void *shared, dh_index line) {
  const cells_job *job = shared;
  for (dh_index at = job->holes.line_start[line]; at < job->holes.line_start[line + 1]; at++) {
    job->cells[at] = dh_dot(job->scores + job->holes.index[at] * job->rank,
                            job->basis + line * job->rank, job->rank);
  }
}

void dh_product_cells(const dh_context *context, dh_holes holes, dh_index n_lines,
                      const double *scores, const double *basis, dh_index rank, double *cells) {
  dh_parallel_for(context, n_lines, 4 * (double)holes.line_start[n_lines] * (double)rank,
                  multiply_line, &(cells_job){holes, rank, scores, basis, cells});
}
