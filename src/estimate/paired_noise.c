#include "estimate/paired_noise.h"

#include "kernel/multiply.h"

enum { LANES = 16, ROWS_BETWEEN_POLLS = 64 };

/* Solving a set's Fisher information exactly costs the cube of its free cells. EM's step costs far
 * less, but crawls if the set's noise is nearly singular. So the limit on those cells starts low,
 * and rises with each step taken, for as long as the descent goes on. */
enum { FIRST_SOLVED_CELLS = 150, CELLS_FOR_A_STEP = 2 };

/* Added to that information, in units of its diagonal, as a set may leave it singular. */
static const double INFORMATION_RIDGE = 1e-11;

static dh_index count_free_cells(const dh_envelope *envelope, dh_range places) {
  const dh_index *start = envelope->link_start + places.first;
  return (start[places.count] - start[0] + places.count) / 2;
}

static dh_index most_solved_cells(dh_index n_steps) {
  return FIRST_SOLVED_CELLS + CELLS_FOR_A_STEP * n_steps;
}

static void number_within_sets(dh_paired_noise *paired, dh_index max_steps) {
  const dh_envelope *envelope = &paired->envelope;
  dh_index *set_of = dh_allocate(envelope->n_places, sizeof(dh_index));
  dh_index *counts = dh_allocate(envelope->n_sets, sizeof(dh_index));
  paired->metric_start[0] = 0;
  for (dh_index set = 0; set < envelope->n_sets; set++) {
    const dh_range places = dh_set_places(envelope, set);
    const bool solved = count_free_cells(envelope, places) <= most_solved_cells(max_steps);
    paired->metric_start[set + 1] =
        paired->metric_start[set] + solved * places.count * places.count;
    counts[set] = 0;
    for (dh_index i = 0; i < places.count; i++) {
      set_of[places.first + i] = set;
    }
  }
  for (dh_index variable = 0; variable < envelope->n_vars; variable++) {
    const dh_index place = envelope->place[variable];
    if (place >= 0) {
      paired->within[place] = counts[set_of[place]]++;
    }
  }
}

dh_paired_noise dh_new_paired_noise(const dh_solver *solver, const dh_envelope *envelope,
                                    const double *blocks, const double *barrier,
                                    const double *noise, const double *correlation,
                                    dh_index max_steps, double *position) {
  const dh_operator *op = solver->op;
  dh_paired_noise paired = {.context = solver->context,
                            .op = op,
                            .envelope = *envelope,
                            .blocks = blocks,
                            .within = dh_allocate(envelope->n_places, sizeof(dh_index)),
                            .barrier = barrier,
                            .deviation = dh_doubles(op->size),
                            .correlation = dh_doubles(op->pairs.count),
                            .root = dh_doubles(envelope->n_cells),
                            .trial_correlation = dh_doubles(op->pairs.count),
                            .trial_root = dh_doubles(envelope->n_cells),
                            .precision = dh_zeros(dh_operator_cells(op)),
                            .excess = dh_zeros(dh_operator_cells(op)),
                            .metric_start = dh_allocate(envelope->n_sets + 1, sizeof(dh_index))};
  number_within_sets(&paired, max_steps);
  for (dh_index i = 0; i < op->size; i++) {
    paired.deviation[i] = sqrt(noise[i]);
    position[i] = envelope->place[i] >= 0 ? 1 : position[i];
  }
  dh_copy(position + op->size, correlation, op->pairs.count);
  return paired;
}

bool dh_try_position(dh_paired_noise *paired, const double *position) {
  const dh_envelope *envelope = &paired->envelope;
  const dh_pairs pairs = paired->op->pairs;
  for (dh_index k = 0; k < pairs.count; k++) {
    const double first = position[pairs.first[k] - 1], second = position[pairs.second[k] - 1];
    if (!(first > 0 && second > 0)) {
      return false;
    }
    paired->trial_correlation[k] = position[envelope->n_vars + k] / sqrt(first) / sqrt(second);
  }
  return dh_factor_envelope(paired->context, envelope, (dh_range){0, envelope->n_places}, 1,
                            paired->trial_correlation, paired->trial_root);
}

void dh_accept_position(dh_paired_noise *paired) {
  dh_copy(paired->correlation, paired->trial_correlation, paired->op->pairs.count);
  dh_copy(paired->root, paired->trial_root, paired->envelope.n_cells);
}

static void solve_lanes(const dh_paired_noise *paired, dh_range places, dh_index lanes, double *x) {
  dh_root_times_lanes(&paired->envelope, paired->root, DH_INVERSE, places, lanes, x);
  dh_root_times_lanes(&paired->envelope, paired->root, DH_INVERSE_TRANSPOSED, places, lanes, x);
}

/* Some `columns` of a set's R^-1 S and of its R^-1, and what they add to the sums. */
static void measure_columns(dh_paired_noise *paired, dh_range places, dh_range columns,
                            const double *block, double *solved, double *inverse) {
  const dh_envelope *envelope = &paired->envelope;
  const dh_index lanes = columns.count, *variable = envelope->variable + places.first;
  const dh_index *within = paired->within + places.first;
  const double *weight = paired->op->weight;
  dh_zero(inverse, places.count * lanes);
  for (dh_index l = 0; l < lanes; l++) {
    const dh_index j = columns.first + l;
    const double *column = block + within[j] * places.count, own = weight[variable[j]];
    for (dh_index i = 0; i < places.count; i++) {
      solved[i * lanes + l] = weight[variable[i]] * column[within[i]] * own;
    }
    solved[j * lanes + l] += own * paired->barrier[variable[j]] * own;
    inverse[j * lanes + l] = 1;
  }
  solve_lanes(paired, places, lanes, solved);
  solve_lanes(paired, places, lanes, inverse);
  for (dh_index l = 0; l < lanes; l++) {
    const dh_index j = columns.first + l, place = places.first + j;
    solved[j * lanes + l] -= 1;
    paired->trace += solved[j * lanes + l];
    for (dh_index k = envelope->link_start[place]; k < envelope->link_start[place + 1]; k++) {
      const dh_link link = envelope->links[k];
      paired->precision[link.cell] = inverse[(link.place - places.first) * lanes + l];
    }
  }
  for (dh_index i = 0; i < places.count; i++) {
    const dh_index place = places.first + i;
    for (dh_index k = envelope->link_start[place]; k < envelope->link_start[place + 1]; k++) {
      const dh_link link = envelope->links[k];
      if (link.place <= place) {
        paired->excess[link.cell] +=
            dh_dot(solved + i * lanes, inverse + (link.place - places.first) * lanes, lanes);
      }
    }
  }
}

void dh_measure_noise(dh_paired_noise *paired) {
  const dh_envelope *envelope = &paired->envelope;
  const dh_scratch *kept = dh_latest_scratch();
  double *solved = dh_doubles(envelope->n_places * LANES);
  double *inverse = dh_doubles(envelope->n_places * LANES);
  const double *block = paired->blocks, *weight = paired->op->weight;
  dh_zero(paired->excess, dh_operator_cells(paired->op));
  paired->trace = paired->penalty = 0;
  for (dh_index set = 0; set < envelope->n_sets; set++) {
    const dh_range places = dh_set_places(envelope, set);
    for (dh_index first = 0; first < places.count; first += LANES) {
      const dh_range columns = {first, dh_min(LANES, places.count - first)};
      measure_columns(paired, places, columns, block, solved, inverse);
      if (first > 0) {
        dh_poll(paired->context, DH_STAGE_PASS, 0);
      }
    }
    block += places.count * places.count;
  }
  for (dh_index place = 0; place < envelope->n_places; place++) {
    const dh_index i = envelope->variable[place];
    paired->penalty += weight[i] * paired->barrier[i] * weight[i] * paired->precision[i];
  }
  dh_release_scratch(kept);
}

void dh_paired_gradient(const dh_paired_noise *paired, double *left, double *right, dh_index count,
                        dh_iterate *point) {
  const dh_envelope *envelope = &paired->envelope;
  const dh_index n = envelope->n_vars;
  dh_root_times(paired->context, envelope, paired->root, DH_INVERSE_TRANSPOSED, left, count);
  dh_root_times(paired->context, envelope, paired->root, DH_INVERSE_TRANSPOSED, right, count);
  for (dh_index place = 0; place < envelope->n_places; place++) {
    const dh_index i = envelope->variable[place];
    for (dh_index k = envelope->link_start[place]; k < envelope->link_start[place + 1]; k++) {
      const dh_link link = envelope->links[k];
      if (link.place > place) {
        continue;
      }
      const dh_index j = envelope->variable[link.place];
      double excess = paired->excess[link.cell];
      for (dh_index at = 0; at < count * n; at += n) {
        excess -= left[at + i] * right[at + j] + right[at + i] * left[at + j];
      }
      /* A pair's cell stands in both triangles. */
      const double unit = (i == j ? 1 : 2) / sqrt(point->position[i] * point->position[j]);
      point->gradient[link.cell] = -excess * unit;
      point->step_scale[link.cell] = 1 / (unit * sqrt(paired->precision[i] * paired->precision[j]));
      point->leverage[link.cell] = 0;
    }
  }
}

/* Whether the set's information is solved exactly after so many steps. */
static bool is_solved(const dh_paired_noise *paired, dh_index set, dh_index n_steps) {
  const dh_range places = dh_set_places(&paired->envelope, set);
  return paired->metric_start[set + 1] > paired->metric_start[set] &&
         count_free_cells(&paired->envelope, places) <= most_solved_cells(n_steps);
}

void dh_paired_metric(const dh_paired_noise *paired, double *taken, dh_index count,
                      dh_iterate *point) {
  const dh_envelope *envelope = &paired->envelope;
  const dh_index n = envelope->n_vars;
  const double *weight = paired->op->weight;
  dh_root_times(paired->context, envelope, paired->root, DH_INVERSE_TRANSPOSED, taken, count);
  for (dh_index set = 0; set < envelope->n_sets; set++) {
    const dh_range places = dh_set_places(envelope, set);
    const dh_index size = places.count, *variable = envelope->variable + places.first;
    /* Up to two steps are proposed from one point. */
    if (!is_solved(paired, set, paired->n_steps + 1)) {
      continue;
    }
    double *metric = point->metric + paired->metric_start[set], held = 0;
    dh_zero(metric, size * size);
    for (dh_index a = 0; a < size; a++) {
      const dh_index i = variable[a];
      metric[a * size + a] = 1;
      held = fmax(held, weight[i] * paired->barrier[i] * weight[i] * paired->precision[i]);
    }
    solve_lanes(paired, places, size, metric);
    for (dh_index cell = 0; cell < size * size; cell++) {
      const dh_index i = variable[cell / size], j = variable[cell % size];
      /* The barrier has a curvature of its own. */
      double entry = metric[cell] * (1 + sqrt(2 * held));
      for (dh_index at = 0; at < count * n; at += n) {
        entry -= taken[at + i] * taken[at + j];
      }
      metric[cell] = entry / sqrt(point->position[i] * point->position[j]);
    }
  }
}

/* Solves a positive definite system by Cholesky's method. Leaves `x` alone if it is not one. */
static bool solve_system(const dh_context *context, double *matrix, dh_index size, double *x) {
  for (dh_index i = 0; i < size; i++) {
    double *row = matrix + i * size;
    for (dh_index j = 0; j < i; j++) {
      row[j] = (row[j] - dh_dot(row, matrix + j * size, j)) / matrix[j * size + j];
    }
    const double pivot = row[i] * (1 + INFORMATION_RIDGE) - dh_dot(row, row, i);
    if (!(pivot > 0)) {
      return false;
    }
    row[i] = sqrt(pivot);
    if ((i + 1) % ROWS_BETWEEN_POLLS == 0) {
      dh_poll(context, DH_STAGE_PASS, 0);
    }
  }
  for (dh_index i = 0; i < size; i++) {
    x[i] = (x[i] - dh_dot(matrix + i * size, x, i)) / matrix[i * size + i];
  }
  for (dh_index i = size - 1; i >= 0; i--) {
    x[i] /= matrix[i * size + i];
    dh_add_scaled(x, -x[i], matrix + i * size, i);
  }
  return true;
}

/* Fisher's scoring for one set, whose block of the model's precision is `metric`. */
static bool score_exactly(const dh_paired_noise *paired, dh_range places, const double *metric,
                          double *direction) {
  const dh_envelope *envelope = &paired->envelope;
  const dh_scratch *kept = dh_latest_scratch();
  const dh_index size = count_free_cells(envelope, places);
  dh_index *row = dh_allocate(3 * size, sizeof(dh_index)), *column = row + size;
  dh_index *cell = column + size, count = 0;
  double *step = dh_doubles(size), *information = dh_doubles(size * size);
  for (dh_index place = places.first; place < places.first + places.count; place++) {
    for (dh_index k = envelope->link_start[place]; k < envelope->link_start[place + 1]; k++) {
      const dh_link link = envelope->links[k];
      if (link.place <= place) {
        row[count] = place - places.first;
        column[count] = link.place - places.first;
        step[count] = direction[link.cell];
        cell[count++] = link.cell;
      }
    }
  }
  for (dh_index a = 0; a < count; a++) {
    const double *first = metric + row[a] * places.count,
                 *second = metric + column[a] * places.count;
    for (dh_index b = 0; b <= a; b++) {
      const double cells = (row[a] == column[a] ? 1 : 2) * (row[b] == column[b] ? 1 : 2);
      information[a * count + b] =
          cells * (first[row[b]] * second[column[b]] + first[column[b]] * second[row[b]]) / 2;
    }
  }
  const bool solved = solve_system(paired->context, information, count, step);
  for (dh_index a = 0; a < count && solved; a++) {
    direction[cell[a]] = step[a];
  }
  dh_release_scratch(kept);
  return solved;
}

/* Psi G Psi at the free cells, which is EM's step if every pair of the set is free. `product` is
 * zero on entry and on return. */
static void score_as_em(const dh_paired_noise *paired, dh_range places, const double *position,
                        const double *gradient, double *product, double *direction) {
  const dh_index *start = paired->envelope.link_start;
  const dh_link *links = paired->envelope.links;
  for (dh_index i = places.first; i < places.first + places.count; i++) {
    for (dh_index k = start[i]; k < start[i + 1]; k++) {
      const dh_index middle = links[k].place;
      for (dh_index l = start[middle]; l < start[middle + 1]; l++) {
        product[links[l].place] += position[links[k].cell] * gradient[links[l].cell] *
                                   (links[l].place == middle ? 1 : 0.5);
      }
    }
    for (dh_index k = start[i]; k < start[i + 1]; k++) {
      const dh_index j = links[k].place;
      double sum = 0;
      for (dh_index l = start[j]; l < start[j + 1] && j <= i; l++) {
        sum += product[links[l].place] * position[links[l].cell];
      }
      direction[links[k].cell] = j <= i ? sum : direction[links[k].cell];
    }
    dh_zero(product + places.first, places.count);
    if (i % ROWS_BETWEEN_POLLS == 0) {
      dh_poll(paired->context, DH_STAGE_PASS, 0);
    }
  }
}

void dh_paired_scoring(dh_paired_noise *paired, const dh_iterate *point, double *direction) {
  const dh_envelope *envelope = &paired->envelope;
  const dh_scratch *kept = dh_latest_scratch();
  double *gradient = dh_doubles(dh_operator_cells(paired->op));
  double *product = dh_zeros(envelope->n_places);
  dh_copy(gradient, direction, dh_operator_cells(paired->op));
  for (dh_index set = 0; set < envelope->n_sets; set++) {
    const dh_range places = dh_set_places(envelope, set);
    const double *metric = point->metric + paired->metric_start[set];
    if (!is_solved(paired, set, paired->n_steps) ||
        !score_exactly(paired, places, metric, direction)) {
      score_as_em(paired, places, point->position, gradient, product, direction);
    }
  }
  paired->n_steps++;
  dh_release_scratch(kept);
}
