/* When an iterative solver has done enough, or all that it can. */
#include "eigen/solver.h"

enum { MAX_STEPS = 1000, PATIENCE = 3 };

void dh_reset_progress(dh_solver *solver) {
  solver->steps = solver->idle_steps = 0;
  solver->best_residual = INFINITY;
}

double dh_allowed_residual(const dh_solver *solver, dh_index index, dh_index wanted, double goal) {
  const double cut = solver->values[wanted - 1], value = solver->values[index];
  const double margin = solver->order == DH_BY_MAGNITUDE ? fabs(cut) - fabs(value) : cut - value;
  return fmax(fmax(goal, 4 * dh_rounding(solver)), index < wanted ? 0 : margin);
}

bool dh_needs_step(dh_solver *solver, const double *residual_norms, dh_index count, dh_index wanted,
                   double goal) {
  double worst = 0;
  for (dh_index j = 0; j < count; j++) {
    if (residual_norms[j] > dh_allowed_residual(solver, j, wanted, goal)) {
      worst = fmax(worst, residual_norms[j]);
    }
  }
  if (worst > 0) {
    solver->idle_steps = worst < 0.9 * solver->best_residual ? 0 : solver->idle_steps + 1;
    solver->best_residual = fmin(solver->best_residual, worst);
  }
  const bool reached =
      worst == 0 || (worst <= 1000 * dh_rounding(solver) && solver->idle_steps >= PATIENCE);
  solver->gave_up = !reached && solver->steps++ >= MAX_STEPS;
  if (reached || solver->gave_up) {
    solver->steps = 0;
    return false;
  }
  return true;
}
