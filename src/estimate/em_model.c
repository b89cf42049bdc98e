/* The parameters on the axes of their prior, and that prior, which is learnt from all variables. */
#include "estimate/em.h"

#include "eigen/basis.h"
#include "eigen/symmetric.h"
#include "kernel/multiply.h"

/* Newton's method for a prior's variance has ended once a step is under this share of it. */
enum { MOST_NEWTON_STEPS = 50 };
static const double newton_tolerance = 1e-5;

void dh_scale_rows(const double *matrix, const double *factors, dh_index rows, dh_index columns,
                   double *result) {
  for (dh_index at = 0; at < rows * columns; at += rows) {
    DH_SIMD for (dh_index i = 0; i < rows; i++) { result[at + i] = matrix[at + i] * factors[i]; }
  }
}

void dh_all_pairs(const double *matrix, dh_index order, double *values, double *vectors) {
  const dh_symmetric workspace = dh_symmetric_workspace(order);
  dh_leading_pairs(&workspace, matrix, order, order, DH_BY_VALUE, order, values, vectors);
}

/* The loadings' mean is shrunk to zero as if by rank + 2 more variables, so that their scatter
 * about it is never singular. */
static double pooled_count(const dh_observed *observed) {
  return (double)(observed->n_active + observed->rank + 2);
}

/* Sets the principal axes of the whitened loadings about their mean, and the loadings on those. */
static void turn_to_axes(const dh_observed *observed, const double *loadings, dh_model *model) {
  const dh_index p = observed->n_vars, rank = observed->rank;
  const dh_scratch *held = dh_latest_scratch();
  double *scatter = dh_doubles(rank * rank), *sums = dh_doubles(rank);
  const dh_data whitened = dh_matrix_view(loadings, p, rank, model->roots);
  dh_quiet_gram(observed->context, &whitened, scatter);
  dh_cross(observed->context, loadings, model->roots, rank, p, 1, sums);
  for (dh_index k = 0; k < rank; k++) {
    dh_add_scaled(scatter + k * rank, -sums[k] / pooled_count(observed), sums, rank);
  }
  dh_all_pairs(scatter, rank, sums, model->axes);
  for (dh_index at = 0; at < rank * rank && observed->added_precision != NULL; at++) {
    model->axes[at] = at % (rank + 1) == 0;
  }
  dh_multiply(observed->context, loadings, model->axes, p, rank, rank, model->coefficients);
  dh_release_scratch(held);
}

/* Sets the `center` of a column of whitened loadings, and returns their squares about it. */
static double scatter_of(const dh_observed *observed, const double *column, const double *roots,
                         double *center) {
  double sum = 0, squares = 0;
  for (dh_index j = 0; j < observed->n_vars; j++) {
    const double whitened = column[j] * roots[j];
    sum += whitened;
    squares += whitened * whitened;
  }
  *center = sum / pooled_count(observed);
  return squares - sum * *center;
}

/* While a far stronger component is still being fitted, a weak one shrinks to nothing, and could
 * not grow back. So each is held at the lowest strength. Returns its scatter. */
static double hold_up(const dh_observed *observed, const dh_model *model, dh_index k) {
  const dh_index p = observed->n_vars;
  double *column = model->coefficients + k * p, *center = model->prior_center + k;
  double scatter = scatter_of(observed, column, model->roots, center);
  if (scatter >= observed->lowest_strength) {
    return scatter;
  }
  uint64_t seed = (uint64_t)k + 1;
  if (scatter < DH_TINY) {
    for (dh_index j = 0; j < p; j++) {
      column[j] = observed->is_active[j] ? dh_scattered(&seed) / model->roots[j] : 0;
    }
    scatter = scatter_of(observed, column, model->roots, center);
  }
  const double factor = sqrt(observed->lowest_strength / scatter);
  DH_SIMD for (dh_index j = 0; j < p; j++) { column[j] *= factor; }
  *center *= factor;
  return observed->lowest_strength;
}

/* The same for the means, whose centre is one number in the data's own units. */
static double scatter_of_means(const dh_observed *observed, const dh_model *model) {
  const dh_index p = observed->n_vars, last = dh_n_factors(observed);
  const double *means = model->coefficients + last * p;
  double largest = 0, sum = 0, count = 0, squares = 0;
  for (dh_index j = 0; j < p; j++) {
    largest = fmax(largest, observed->is_active[j] * observed->unit[j] * model->roots[j]);
  }
  for (dh_index j = 0; j < p; j++) {
    const double unit = observed->is_active[j] * observed->unit[j] * model->roots[j] / largest;
    sum += unit * (means[j] + observed->origin[j]) * model->roots[j];
    count += unit * unit;
  }
  model->prior_center[last] = sum / count / largest;
  for (dh_index j = 0; j < p; j++) {
    const double off = dh_off_prior(observed, model, j, last) * model->roots[j];
    squares += observed->is_active[j] ? off * off : 0;
  }
  return squares;
}

/* The incomplete variables that have a prior: their positions among those, and their cells over the
 * weight of their prior. */
typedef struct {
  const dh_observed *observed;
  dh_model *model;
  dh_index count;
  int *at;
  double *evidence;
  double *scatter, *heights; /* for each regressor; a negative scatter for one with no prior */
} prior_job;

/* A variable with prior weight w and n cells has posterior variance v / (1 + v n / w) under a prior
 * of variance v. This solves n_active v = scatter + the sum of those, by Newton's method from
 * above. */
static double learn_variance(const prior_job *job, double scatter) {
  const double count = (double)job->observed->n_active;
  double variance = scatter / count;
  for (dh_index i = 0; i < job->count; i++) {
    variance += 1 / (job->evidence[i] * count);
  }
  for (int step = 0; step < MOST_NEWTON_STEPS; step++) {
    double kept = 0, slope = 0;
    for (dh_index i = 0; i < job->count; i++) {
      const double share = 1 / (1 + variance * job->evidence[i]);
      kept += share;
      slope += share * share;
    }
    const double last = variance;
    variance = fmax((scatter + variance * (kept - slope)) / (count - slope), DH_TINY);
    if (!(last - variance > newton_tolerance * variance)) {
      break;
    }
  }
  return variance;
}

static void learn_prior(const void *shared, dh_index k) {
  const prior_job *job = shared;
  const dh_observed *observed = job->observed;
  dh_model *model = job->model;
  if (job->scatter[k] < 0) {
    return;
  }
  const double variance = learn_variance(job, job->scatter[k]);
  model->prior_precision[k] = 1 / variance;
  for (dh_index i = 0; i < job->count; i++) {
    const dh_index j = observed->columns.at[job->at[i]] - 1;
    const double off = dh_off_prior(observed, model, j, k) * model->roots[j];
    const double gain = 1 + variance * job->evidence[i];
    job->heights[k] += observed->loading_prior_weight[j] * (off * off / variance + log(gain));
    if (k < observed->rank) {
      model->loading_variance[job->at[i] + k * observed->columns.count] = variance / gain;
    }
  }
}

static void learn_priors(const dh_observed *observed, dh_model *model) {
  const dh_index holed = observed->columns.count, order = dh_n_factors(observed) + 1;
  prior_job job = {
      observed,          model,          0, dh_allocate(holed, sizeof(int)), dh_doubles(holed),
      dh_doubles(order), dh_zeros(order)};
  for (dh_index i = 0; i < holed; i++) {
    const dh_index j = observed->columns.at[i] - 1;
    if (observed->loading_prior_weight[j] > 0) {
      job.at[job.count] = (int)i;
      job.evidence[job.count++] = fmax(observed->seen[j], 1) / observed->loading_prior_weight[j];
    }
  }
  for (dh_index k = 0; k < order; k++) {
    job.scatter[k] = k < observed->rank ? hold_up(observed, model, k) : -1;
  }
  if (observed->origin != NULL && job.count > 0) {
    job.scatter[order - 1] = fmax(scatter_of_means(observed, model), observed->lowest_strength);
  }
  dh_parallel_for(observed->context, order, 10.0 * DH_STREAM_COST * (double)(order * job.count),
                  learn_prior, &job);
  for (dh_index k = 0; k < order; k++) {
    model->prior_height += job.heights[k];
  }
}

dh_model dh_prepare_model(const dh_observed *observed, const double *parameters) {
  const dh_index p = observed->n_vars, rank = observed->rank, factors = dh_n_factors(observed);
  double *roots = dh_doubles(p);
  dh_model model = {.noise = parameters + dh_noise_at(observed),
                    .covariances = parameters + dh_pairs_at(observed),
                    .roots = roots,
                    .axes = dh_doubles(rank * rank),
                    .coefficients = dh_doubles(p * (factors + 1)),
                    .prior_precision = dh_zeros(factors + 1),
                    .prior_center = dh_zeros(factors + 1),
                    .loading_variance = dh_zeros(observed->columns.count * factors)};
  for (dh_index j = 0; j < p; j++) {
    roots[j] = 1 / sqrt(model.noise[j]);
  }
  if (!isfinite(dh_dot(parameters, parameters, dh_n_parameters(observed)) +
                dh_dot(roots, roots, p))) {
    return model;
  }
  turn_to_axes(observed, parameters, &model);
  dh_copy(model.coefficients + p * rank, observed->effects, p * observed->n_effects);
  dh_copy(model.coefficients + p * factors, parameters + dh_means_at(observed), p);
  learn_priors(observed, &model);
  dh_prepare_sets(observed, &model);
  return model;
}
