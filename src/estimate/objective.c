#include "estimate/objective.h"

dh_iterate dh_new_iterate(dh_index size, dh_index max_rank) {
  return (dh_iterate){.position = dh_doubles(size),
                      .gradient = dh_doubles(size),
                      .leverage = dh_doubles(size),
                      .matrix_diagonal = dh_doubles(size),
                      .values = dh_doubles(max_rank)};
}

double dh_measure_step(const dh_objective *objective, dh_iterate *point) {
  double squared_length = 0, change = 0;
  for (dh_index i = 0; i < dh_operator_cells(objective->solver->op); i++) {
    const double plain =
        -point->gradient[i] * (point->step_scale != NULL ? point->step_scale[i] : 1);
    const double step = fabs(dh_stepped(objective, point, i, plain) - point->position[i]);
    squared_length += step * step;
    change = step > change ? step : change;
  }
  point->change = change;
  point->rounding = dh_rounding(objective->solver);
  point->value_error = objective->solver->value_error;
  return sqrt(squared_length);
}
