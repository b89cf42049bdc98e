/* The cell of each observation that is largest in absolute value. */
#include "kernel/sparse.h"

#include <stdlib.h>

static inline void offer(const dh_largest *largest, dh_index obs, dh_index variable, double size) {
  if (size > largest->size[obs]) {
    largest->size[obs] = size;
    largest->variable[obs] = (int)variable + 1;
  }
}

static void offer_slice(const void *shared, const dh_slice *slice) {
  for (dh_index j = 0; j < slice->summed.count; j++) {
    const double *cells = slice->values + j * slice->summed_stride;
    for (dh_index i = 0; i < slice->kept.count; i++) {
      offer(shared, slice->kept.first + i, slice->summed.first + j,
            fabs(cells[i * slice->kept_stride]));
    }
  }
}

typedef struct {
  double length;
  dh_index variable;
} ranked_variable;

static int longer_first(const void *one, const void *other) {
  const ranked_variable *a = one, *b = other;
  if (a->length != b->length) {
    return a->length > b->length ? -1 : 1;
  }
  return (a->variable > b->variable) - (a->variable < b->variable);
}

/* In sparse data, a zero at (i, j) reads as minus the dot product of row i of `of_obs`, which is
 * (1, scores), and row j of `of_vars`, which is (center multiplier, basis). */
typedef struct {
  const dh_data *data;
  const dh_largest *largest;
  dh_index width;
  const double *of_obs, *of_vars;
  const ranked_variable *ranked;
  dh_range rows;
} sparse_search;

static double dot(const double *a, const double *b, dh_index count) {
  double sum = 0;
  for (dh_index k = 0; k < count; k++) {
    sum += a[k] * b[k];
  }
  return sum;
}

static double fitted_cell(const sparse_search *search, dh_index obs, dh_index variable) {
  const dh_index width = search->width;
  return dot(search->of_obs + obs * width, search->of_vars + variable * width, width);
}

static bool is_stored(const dh_data *data, dh_index obs, dh_index variable) {
  const bool by_variable = data->layout == DH_SPARSE_BY_VARIABLE;
  const dh_range wanted = {by_variable ? obs : variable, 1};
  return dh_sparse_entries(data, by_variable ? variable : obs, wanted).count > 0;
}

/* By Cauchy and Schwarz, the search can end at the first variable whose row is too short. */
static void offer_zeros(const void *shared, dh_index index) {
  const sparse_search *search = shared;
  const dh_index obs = search->rows.first + index;
  const double *own = search->of_obs + obs * search->width, *best = search->largest->size + obs;
  const double length = sqrt(dot(own, own, search->width));
  for (dh_index k = 0; k < search->data->n_vars && search->ranked[k].length * length > *best; k++) {
    const dh_index variable = search->ranked[k].variable;
    const double size = fabs(fitted_cell(search, obs, variable));
    if (size > *best && !is_stored(search->data, obs, variable)) {
      offer(search->largest, obs, variable, size);
    }
  }
}

static void offer_entries(const dh_context *context, const sparse_search *search) {
  const dh_data *data = search->data;
  const dh_index n_lines = dh_axis_length(data, dh_line_axis(data));
  for (dh_index first = 0; first < n_lines;) {
    const dh_range lines = dh_round_of_lines(data->line_start, first, n_lines);
    for (; first < lines.first + lines.count; first++) {
      for (dh_index at = data->line_start[first]; at < data->line_start[first + 1]; at++) {
        const dh_index variable = dh_entry_variable(data, first, at);
        const dh_index obs = data->layout == DH_SPARSE_BY_VARIABLE ? data->index[at] : first;
        const double cell = dh_stored_value(data, at) * data->multiplier[variable];
        offer(search->largest, obs, variable, fabs(cell - fitted_cell(search, obs, variable)));
      }
    }
    dh_poll(context, DH_STAGE_PASS, 0);
  }
}

static void search_sparse(const dh_context *context, const dh_data *data,
                          const dh_largest *largest) {
  const dh_index width = data->n_removed + 1;
  double *of_obs = dh_doubles(data->n_obs * width), *of_vars = dh_doubles(data->n_vars * width);
  ranked_variable *ranked = dh_allocate(data->n_vars, sizeof(ranked_variable));
  for (dh_index i = 0; i < data->n_obs; i++) {
    for (dh_index k = 0; k < width; k++) {
      of_obs[i * width + k] = k == 0 ? 1 : data->scores[i + (k - 1) * data->n_obs];
    }
  }
  for (dh_index j = 0; j < data->n_vars; j++) {
    double *own = of_vars + j * width;
    for (dh_index k = 0; k < width; k++) {
      own[k] =
          k == 0 ? data->center[j] * data->multiplier[j] : data->basis[j + (k - 1) * data->n_vars];
    }
    /* fmax() turns NaN, which has no order, to zero. */
    ranked[j] = (ranked_variable){fmax(sqrt(dot(own, own, width)), 0), j};
  }
  qsort(ranked, (size_t)data->n_vars, sizeof(ranked_variable), longer_first);
  sparse_search search = {data, largest, width, of_obs, of_vars, ranked, {0, 0}};
  offer_entries(context, &search);
  const dh_index round = dh_pieces(DH_CELLS_BETWEEN_POLLS, data->n_vars);
  for (dh_index first = 0; first < data->n_obs && !data->stored_only; first += round) {
    search.rows = (dh_range){first, dh_min(round, data->n_obs - first)};
    dh_parallel_for(context, search.rows.count, (double)(search.rows.count * data->n_vars),
                    offer_zeros, &search);
    dh_poll(context, DH_STAGE_PASS, 0);
  }
}

void dh_find_largest(const dh_context *context, const dh_data *data, const dh_largest *largest) {
  for (dh_index i = 0; i < data->n_obs; i++) {
    largest->size[i] = 0;
    largest->variable[i] = 0;
  }
  if (data->layout == DH_DENSE) {
    dh_traverse(context, data, DH_PER_OBSERVATION, offer_slice, largest);
  } else if (data->n_vars > 0) {
    search_sparse(context, data, largest);
  }
}
