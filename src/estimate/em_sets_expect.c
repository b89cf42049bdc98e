/* The E step for sets of paired variables: what they tell of the factors, and their missing cells.
 */
#include "estimate/em_sets.h"

#include "kernel/multiply.h"
#include "kernel/sparse.h"

/* ---- The factors ---- */

typedef struct {
  const int *own;
  double *evidence, *lost, *log_determinants;
} evidence_request;

static void add_evidence(const void *shared, dh_index part) {
  const dh_sets_job *job = shared;
  const evidence_request *request = job->request;
  const dh_observed *observed = job->observed;
  const dh_index n = observed->n_obs, factors = dh_n_factors(observed);
  dh_range own = dh_share(job->round.count, part, job->parts);
  own.first += job->round.first;
  dh_set_row *row = job->rows + part;
  row->regressors[factors] = 1;
  for (dh_index obs = own.first; obs < own.first + own.count; obs++) {
    dh_zero(row->evidence, factors);
    for (dh_index index = 0; index < observed->sets.n_sets; index++) {
      const dh_set_view set = dh_view_set(observed, job->model, index);
      dh_read_set_row(job, &set, obs, row);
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
  dh_run_sets((dh_sets_job){observed, model, .request = &request}, add_evidence);
}

/* ---- The missing cells ---- */

static void expect_some_sets(const void *shared, dh_index part) {
  const dh_sets_job *job = shared;
  const dh_observed *observed = job->observed;
  const dh_partnered *result = job->request;
  const dh_index factors = dh_n_factors(observed);
  const dh_range own = dh_share(observed->sets.n_sets, part, job->parts);
  dh_set_row *row = job->rows + part;
  for (dh_index index = own.first; index < own.first + own.count; index++) {
    const dh_set_view set = dh_view_set(observed, job->model, index);
    const dh_index block = observed->sets.block_start[index];
    for (dh_index obs = job->round.first; obs < job->round.first + job->round.count; obs++) {
      if (result->row_start[obs] == result->row_start[obs + 1]) {
        continue;
      }
      dh_read_factors(job, obs, row);
      dh_read_set_row(job, &set, obs, row);
      dh_add_missing_covariance(row, set.size, factors, observed->weight[obs],
                                result->covariances + block, NULL);
      dh_index at = dh_first_at_least(result->place, result->row_start[obs],
                                      result->row_start[obs + 1], set.first);
      for (dh_index a = 0; a < row->count; a++, at++) {
        result->noise[at] = row->residual[row->missing[a]];
        result->variance[at] = row->inverse[a + a * row->count];
        for (dh_index k = 0; k < factors; k++) {
          result->shift[k + at * factors] =
              row->slopes[k + a * factors] -
              dh_set_coefficient(observed, job->model, &set, row->missing[a], k);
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
    dh_run_sets((dh_sets_job){observed, model, found, .request = &result}, expect_some_sets);
  }
  return result;
}
