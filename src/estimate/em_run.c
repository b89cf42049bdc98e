/* EM as a map to accelerate. Its metric is about the information in the parameters: the model's
 * precision for the loadings and the means, and the square of its diagonal for the noise. */
#include "estimate/em.h"

#include "kernel/multiply.h"

#include <float.h>

/* The metric is out of date once the noise's logs have moved this far, in root mean square. */
static const double stale_logs = 0.5;

/* A proposal's noise stays within this factor of the plain step's. */
static const double noise_reach = 3;

/* A move of the whitened loadings under this share of their length is rounding. */
static const double rounding_share = 1e3 * DBL_EPSILON;

typedef struct {
  const dh_observed *observed;
  double *noise;     /* n_vars, when the metric was taken */
  double *roots;     /* n_vars: of each variable's share of the cells, over its noise */
  double *precision; /* n_vars: the root of that share, over its variance given the others */
  double *axes;      /* n_vars x rank: the loadings times `roots`, on their principal axes */
  double *inverse_roots;
  double *strengths;     /* rank: the squared lengths of those axes */
  double weakest, total; /* of those */
  double missing;        /* the weight of a variable's missing cells, on average */
} metric;

static void set_metric(void *state, double *position) {
  metric *own = state;
  const dh_observed *observed = own->observed;
  const dh_index p = observed->n_vars, rank = observed->rank;
  const dh_scratch *held = dh_latest_scratch();
  double *gram = dh_doubles(rank * rank), *turn = dh_doubles(rank * rank), seen = 0;
  dh_copy(own->noise, position + dh_noise_at(observed), p);
  for (dh_index j = 0; j < p; j++) {
    seen += observed->is_active[j] * observed->seen[j] / (double)observed->n_active;
  }
  for (dh_index j = 0; j < p; j++) {
    own->roots[j] = sqrt(observed->seen[j] / seen / own->noise[j]);
    own->inverse_roots[j] = observed->is_active[j] / own->roots[j];
    own->precision[j] = 1;
  }
  own->missing = -seen;
  for (dh_index i = 0; i < observed->n_obs; i++) {
    own->missing += observed->weight[i];
  }
  const dh_data whitened = dh_matrix_view(position, p, rank, own->roots);
  dh_quiet_gram(observed->context, &whitened, gram);
  dh_all_pairs(gram, rank, own->strengths, turn);
  dh_multiply(observed->context, position, turn, p, rank, rank, own->axes);
  dh_copy(position, own->axes, p * rank);
  dh_scale_rows(position, own->roots, p, rank, own->axes);
  own->weakest = INFINITY;
  own->total = 0;
  for (dh_index k = 0; k < rank; k++) {
    const double *axis = own->axes + k * p, strength = dh_dot(axis, axis, p);
    own->strengths[k] = strength;
    own->weakest = fmin(own->weakest, fmax(strength, observed->lowest_strength));
    own->total += strength;
    DH_SIMD for (dh_index j = 0; j < p; j++) {
      own->precision[j] -= axis[j] * axis[j] / (1 + strength);
    }
  }
  for (dh_index j = 0; j < p; j++) {
    own->precision[j] =
        sqrt(fmax(own->precision[j], DBL_EPSILON)) * own->roots[j] / sqrt(own->noise[j]);
  }
  dh_release_scratch(held);
}

static void times_root(const metric *own, bool inverse, double *move) {
  const dh_observed *observed = own->observed;
  const dh_sets *sets = &observed->sets;
  const dh_index p = observed->n_vars, rank = observed->rank, columns = rank + 1;
  double *along = dh_doubles(rank * columns), *of_pairs = move + dh_pairs_at(observed);
  if (!inverse) {
    dh_scale_rows(move, own->roots, p, columns, move);
  }
  dh_cross(observed->context, own->axes, move, rank, p, columns, along);
  for (dh_index at = 0; at < rank * columns; at++) {
    const double root = sqrt(1 + own->strengths[at % rank]);
    along[at] /= inverse ? 1 + root : -(1 + root) * root;
  }
  dh_add_product(observed->context,
                 &(dh_product){own->axes, along, move, p, rank, p, p, columns, rank, false});
  if (inverse) {
    dh_scale_rows(move, own->inverse_roots, p, columns, move);
  }
  for (dh_index j = 0; j < p; j++) {
    const double factor = own->precision[j] * sqrt(0.5);
    move[dh_noise_at(observed) + j] *= inverse ? 1 / factor : factor;
  }
  for (dh_index k = 0; k < sets->n_pairs; k++) {
    const double factor = sqrt(own->precision[sets->variables[sets->first[k] - 1] - 1]) *
                          sqrt(own->precision[sets->variables[sets->second[k] - 1] - 1]);
    of_pairs[k] *= inverse ? 1 / factor : factor;
  }
}

static void measure(const void *state, double *move) { times_root(state, false, move); }

static void unmeasure(const void *state, double *move) { times_root(state, true, move); }

/* The angle by which the move could turn the weakest component, with the noise's relative change;
 * or if that is more, what it changes in the missing cells' part of the estimates, in standard
 * errors. */
static double distance(const void *state, const double *measured) {
  const metric *own = state;
  const dh_index at = dh_noise_at(own->observed), rest = dh_n_parameters(own->observed) - at;
  const double rounding = rounding_share * rounding_share * own->total;
  const double of_signal = fmax(dh_dot(measured, measured, at) - rounding, 0);
  const double of_noise = fmax(dh_dot(measured + at, measured + at, rest) - rounding, 0);
  const double in_errors = (of_signal + of_noise) * own->missing / (double)(at + rest);
  return sqrt(
      fmax(of_signal / own->weakest + of_noise / (double)own->observed->n_active, in_errors));
}

static bool restrain(const void *state, const double *image, double *proposal) {
  const dh_observed *observed = ((const metric *)state)->observed;
  const double *plain = image + dh_noise_at(observed);
  double *noise = proposal + dh_noise_at(observed);
  bool restrained = false;
  for (dh_index j = 0; j < observed->n_vars; j++) {
    const double within = fmax(fmin(noise[j], plain[j] * noise_reach), plain[j] / noise_reach);
    restrained |= within != noise[j];
    noise[j] = within;
  }
  return restrained;
}

static dh_mapped step(void *state, const double *position, double *image) {
  const metric *own = state;
  const dh_observed *observed = own->observed;
  dh_mapped mapped = dh_em_step(observed, position, image);
  double squares = 0;
  for (dh_index j = 0; j < observed->n_vars && !mapped.failed; j++) {
    /* A Heywood variable's noise can fall a long way and change little. */
    const double moved = log(image[dh_noise_at(observed) + j] / own->noise[j]);
    squares += pow(moved * own->precision[j] * own->noise[j], 2);
  }
  mapped.far = squares > stale_logs * stale_logs * (double)observed->n_active;
  return mapped;
}

dh_fixed_point dh_run_em(const dh_observed *observed, dh_goal goal, double *parameters) {
  const dh_index p = observed->n_vars;
  metric state = {.observed = observed,
                  .noise = dh_doubles(p),
                  .roots = dh_doubles(p),
                  .precision = dh_doubles(p),
                  .axes = dh_doubles(p * observed->rank),
                  .inverse_roots = dh_doubles(p),
                  .strengths = dh_doubles(observed->rank)};
  const dh_map map = {
      dh_n_parameters(observed), &state, step, set_metric, measure, unmeasure, distance, restrain};
  return dh_find_fixed_point(observed->context, &map, goal, parameters);
}
