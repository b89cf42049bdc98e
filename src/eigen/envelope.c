#include "eigen/envelope.h"

#include "kernel/multiply.h"

#include <float.h>
#include <math.h>

enum { LANES = 16, BISECTIONS = 45 };

static dh_index *indices(dh_index count, dh_index value) {
  dh_index *result = dh_allocate(count, sizeof(dh_index));
  for (dh_index i = 0; i < count; i++) {
    result[i] = value;
  }
  return result;
}

/* Each variable's partners, in `place`, with their cells. */
typedef struct {
  dh_index *start;
  dh_link *links;
} partner_lists;

static partner_lists list_partners(dh_index n_vars, dh_index n_pairs, const int *first,
                                   const int *second) {
  const partner_lists lists = {indices(n_vars + 2, 0), dh_allocate(2 * n_pairs, sizeof(dh_link))};
  for (dh_index k = 0; k < n_pairs; k++) {
    lists.start[first[k] + 1]++;
    lists.start[second[k] + 1]++;
  }
  for (dh_index i = 1; i <= n_vars; i++) {
    lists.start[i + 1] += lists.start[i];
  }
  for (dh_index k = 0; k < n_pairs; k++) {
    lists.links[lists.start[first[k]]++] = (dh_link){second[k] - 1, n_vars + k};
    lists.links[lists.start[second[k]]++] = (dh_link){first[k] - 1, n_vars + k};
  }
  return lists;
}

/* Lists the set of `from` breadth first, and returns its size. `visit` marks those found. */
static dh_index walk_set(const partner_lists *lists, dh_index from, dh_index visit, dh_index *marks,
                         dh_index *found) {
  dh_index count = 0;
  found[count++] = from;
  marks[from] = visit;
  for (dh_index next = 0; next < count; next++) {
    for (dh_index k = lists->start[found[next]]; k < lists->start[found[next] + 1]; k++) {
      const dh_index partner = lists->links[k].place;
      if (marks[partner] != visit) {
        marks[partner] = visit;
        found[count++] = partner;
      }
    }
  }
  return count;
}

/* The order of Cuthill and McKee, reversed. The first walk ends at a far end of the set. */
static void place_variables(dh_envelope *envelope, const partner_lists *lists) {
  dh_index *marks = indices(envelope->n_vars, 0), *found = indices(envelope->n_vars, 0);
  for (dh_index i = 0; i < envelope->n_vars; i++) {
    if (marks[i] != 0 || lists->start[i] == lists->start[i + 1]) {
      continue;
    }
    const dh_index count = walk_set(lists, i, 1, marks, found);
    walk_set(lists, found[count - 1], 2, marks, found);
    for (dh_index k = count - 1; k >= 0; k--) {
      envelope->place[found[k]] = envelope->n_places;
      envelope->variable[envelope->n_places++] = found[k];
    }
    envelope->set_start[++envelope->n_sets] = envelope->n_places;
  }
}

dh_envelope dh_new_envelope(dh_index n_vars, dh_index n_pairs, const int *first,
                            const int *second) {
  const partner_lists lists = list_partners(n_vars, n_pairs, first, second);
  dh_envelope envelope = {.n_vars = n_vars,
                          .set_start = indices(n_vars + 1, 0),
                          .variable = indices(n_vars, 0),
                          .place = indices(n_vars, -1),
                          .link_start = indices(n_vars + 1, 0),
                          .links = dh_allocate(n_vars + 2 * n_pairs, sizeof(dh_link)),
                          .first = indices(n_vars, 0),
                          .offset = indices(n_vars, 0)};
  place_variables(&envelope, &lists);
  dh_index n_links = 0;
  for (dh_index i = 0; i < envelope.n_places; i++) {
    const dh_index variable = envelope.variable[i];
    envelope.first[i] = i;
    envelope.links[n_links++] = (dh_link){i, variable};
    for (dh_index k = lists.start[variable]; k < lists.start[variable + 1]; k++) {
      const dh_index place = envelope.place[lists.links[k].place];
      envelope.links[n_links++] = (dh_link){place, lists.links[k].cell};
      envelope.first[i] = dh_min(envelope.first[i], place);
    }
    envelope.link_start[i + 1] = n_links;
    envelope.offset[i] = envelope.n_cells - envelope.first[i];
    envelope.n_cells += i - envelope.first[i] + 1;
  }
  return envelope;
}

bool dh_factor_envelope(const dh_context *context, const dh_envelope *envelope, dh_range places,
                        double diagonal, const double *correlation, double *root) {
  double work = 0;
  for (dh_index i = places.first; i < places.first + places.count; i++) {
    const dh_index first = envelope->first[i];
    double *row = root + envelope->offset[i];
    dh_zero(row + first, i - first);
    for (dh_index k = envelope->link_start[i] + 1; k < envelope->link_start[i + 1]; k++) {
      const dh_link link = envelope->links[k];
      if (link.place < i) {
        row[link.place] = correlation[link.cell - envelope->n_vars];
      }
    }
    for (dh_index j = first; j < i; j++) {
      const double *earlier = root + envelope->offset[j];
      const dh_index from = dh_max(first, envelope->first[j]);
      row[j] = (row[j] - dh_dot(row + from, earlier + from, j - from)) / earlier[j];
    }
    const double pivot = diagonal - dh_dot(row + first, row + first, i - first);
    if (!(pivot > DBL_EPSILON * diagonal)) {
      return false;
    }
    row[i] = sqrt(pivot);
    work += (double)(i - first) * (double)(i - first);
    if (work > DH_CELLS_BETWEEN_POLLS) {
      dh_poll(context, DH_STAGE_PASS, 0);
      work = 0;
    }
  }
  return true;
}

double dh_envelope_log_determinant(const dh_envelope *envelope, const double *root) {
  double total = 0;
  for (dh_index i = 0; i < envelope->n_places; i++) {
    total += 2 * log(root[envelope->offset[i] + i]);
  }
  return total;
}

static void scale_lanes(double *x, double factor, dh_index lanes) {
  DH_SIMD for (dh_index l = 0; l < lanes; l++) { x[l] *= factor; }
}

static void add_lanes(double *target, double factor, const double *x, dh_index lanes) {
  DH_SIMD for (dh_index l = 0; l < lanes; l++) { target[l] += factor * x[l]; }
}

void dh_root_times_lanes(const dh_envelope *envelope, const double *root, dh_root_action action,
                         dh_range places, dh_index lanes, double *x) {
  const bool inverse = action == DH_INVERSE || action == DH_INVERSE_TRANSPOSED;
  const bool transposed = action == DH_ROOT_TRANSPOSED || action == DH_INVERSE_TRANSPOSED;
  for (dh_index step = 0; step < places.count; step++) {
    const dh_index i = places.first + (inverse != transposed ? step : places.count - 1 - step);
    const double *row = root + envelope->offset[i];
    const double pivot = inverse ? 1 / row[i] : row[i], sign = inverse ? -1 : 1;
    double *own = x + (i - places.first) * lanes;
    if (inverse == transposed) {
      scale_lanes(own, pivot, lanes);
    }
    for (dh_index j = envelope->first[i]; j < i; j++) {
      double *other = x + (j - places.first) * lanes;
      add_lanes(transposed ? other : own, sign * row[j], transposed ? own : other, lanes);
    }
    if (inverse != transposed) {
      scale_lanes(own, pivot, lanes);
    }
  }
}

void dh_root_times(const dh_context *context, const dh_envelope *envelope, const double *root,
                   dh_root_action action, double *block, dh_index columns) {
  const dh_scratch *kept = dh_latest_scratch();
  const dh_index count = envelope->n_places;
  double *gathered = dh_doubles(count * LANES);
  for (dh_index first = 0; first < columns; first += LANES) {
    const dh_index lanes = dh_min(LANES, columns - first);
    double *part = block + first * envelope->n_vars;
    for (dh_index i = 0; i < count; i++) {
      for (dh_index l = 0; l < lanes; l++) {
        gathered[i * lanes + l] = part[envelope->variable[i] + l * envelope->n_vars];
      }
    }
    dh_root_times_lanes(envelope, root, action, (dh_range){0, count}, lanes, gathered);
    for (dh_index i = 0; i < count; i++) {
      for (dh_index l = 0; l < lanes; l++) {
        part[envelope->variable[i] + l * envelope->n_vars] = gathered[i * lanes + l];
      }
    }
    dh_poll(context, DH_STAGE_PASS, 0);
  }
  dh_release_scratch(kept);
}

/* The least diagonal that makes a set's matrix positive definite, which is known to be over `low`.
 * No correlation passes 1, so the set's size is enough. */
static double least_diagonal(const dh_context *context, const dh_envelope *envelope,
                             dh_range places, double low, const double *correlation, double *root) {
  double high = (double)places.count;
  for (int step = 0; step < BISECTIONS; step++) {
    const double middle = sqrt(low * high);
    if (dh_factor_envelope(context, envelope, places, middle, correlation, root)) {
      high = middle;
    } else {
      low = middle;
    }
    dh_poll(context, DH_STAGE_PASS, 0);
  }
  return high;
}

void dh_shrink_correlations(const dh_context *context, const dh_envelope *envelope, double least,
                            double *correlation) {
  double *root = dh_doubles(envelope->n_cells);
  for (dh_index set = 0; set < envelope->n_sets; set++) {
    const dh_range places = dh_set_places(envelope, set);
    if (dh_factor_envelope(context, envelope, places, 1 - least, correlation, root)) {
      continue;
    }
    const double shrinkage =
        (1 - least) / least_diagonal(context, envelope, places, 1 - least, correlation, root);
    for (dh_index i = places.first; i < places.first + places.count; i++) {
      for (dh_index k = envelope->link_start[i]; k < envelope->link_start[i + 1]; k++) {
        if (envelope->links[k].place < i) {
          correlation[envelope->links[k].cell - envelope->n_vars] *= shrinkage;
        }
      }
    }
  }
}
