#include "estimate/iterate.h"

dh_iterate dh_new_iterate(dh_index size, dh_index max_rank) {
  return (dh_iterate){.diagonal = dh_doubles(size),
                      .matrix_diagonal = dh_doubles(size),
                      .gradient = dh_doubles(size),
                      .leverage = dh_doubles(size),
                      .values = dh_doubles(max_rank)};
}

/* Reads the solver's current pairs; returns the length of the paper's step. */
static double read_pairs(const dh_solver *solver, const dh_settings *settings, dh_iterate *point) {
  const dh_index n = solver->op->size;
  dh_copy(point->gradient, point->matrix_diagonal, n);
  dh_zero(point->leverage, n);
  for (dh_index k = 0; k < point->rank; k++) {
    const bool clipped = settings->safeguards && solver->values[k] <= 0;
    const double value = clipped ? 0 : solver->values[k];
    const double *vector = solver->vectors + k * n;
    point->values[k] = value;
    if (!clipped) {
      DH_SIMD for (dh_index i = 0; i < n; i++) {
        point->gradient[i] -= value * vector[i] * vector[i];
        point->leverage[i] += vector[i] * vector[i];
      }
    }
  }
  double squared_length = 0, change = 0;
  for (dh_index i = 0; i < n; i++) {
    const double step =
        fabs(dh_stepped(solver, settings, point, i, -point->gradient[i]) - point->diagonal[i]);
    squared_length += step * step;
    change = step > change ? step : change;
  }
  point->change = change;
  point->next_value = fabs(dh_eigenvalue(solver, point->rank));
  point->rounding = dh_rounding(solver);
  point->value_error = solver->value_error;
  return sqrt(squared_length);
}

void dh_evaluate(dh_solver *solver, const dh_settings *settings, dh_iterate *point, bool moved,
                 bool exact) {
  if (moved) {
    solver->set_diagonal(solver, point->diagonal);
  }
  dh_operator_diagonal(solver->op, point->diagonal, point->matrix_diagonal);
  double goal = 0;
  do {
    const double step = read_pairs(solver, settings, point);
    /* Beside the smallest wanted eigenvalue, not the largest. */
    const double last = fabs(solver->values[point->rank - 1]);
    goal = settings->accuracy * fmax(last, point->next_value);
    if (!exact) {
      goal = fmax(fmin(goal, settings->tolerance * point->next_value), 0.1 * fmin(step, last));
    }
  } while (solver->improve(solver, point->rank, goal));
}

bool dh_descends(const dh_iterate *from, const dh_iterate *to, dh_index size) {
  /* Twice the rise of the objective, and twice its trapezoid estimate. */
  double rise = 0, estimate = 0;
  for (dh_index i = 0; i < size; i++) {
    const double step = to->diagonal[i] - from->diagonal[i];
    rise += step * (to->matrix_diagonal[i] + from->matrix_diagonal[i]);
    estimate += step * (to->gradient[i] + from->gradient[i]);
  }
  for (dh_index k = 0; k < to->rank; k++) {
    rise -= (to->values[k] - from->values[k]) * (to->values[k] + from->values[k]);
  }
  /* The rise carries the rounding of the largest eigenvalue squared. Below
   * that, the gradients still tell. */
  const double unresolved =
      (100 * to->rounding + from->value_error + to->value_error) * fabs(to->values[0]);
  return (fabs(rise) > unresolved ? rise : estimate) <= 0;
}
