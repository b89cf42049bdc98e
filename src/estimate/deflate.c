/* Algorithm 2 and its block rule. */
#include "estimate/deflate.h"

#include "estimate/descend.h"

static double singular_value(const dh_solver *solver, const dh_settings *settings, dh_index index) {
  const double value = dh_eigenvalue(solver, index);
  return settings->safeguards ? fmax(value, 0) : fabs(value);
}

/* The largest rank after `done` whose block is well conditioned and stands
 * clear of the rest of the spectrum; the full rank if there is none. */
static dh_index next_block_rank(dh_solver *solver, const dh_settings *settings, dh_index done) {
  const dh_index rank = settings->rank;
  if (!settings->deflate || done + 1 == rank) {
    return rank;
  }
  /* The rule only compares eigenvalues, whose error is about the residual squared. */
  const double accuracy = settings->safeguards ? 1e-2 : 1e-5;
  while (solver->improve(solver, solver->count, accuracy * fabs(solver->values[done]))) {
  }
  const double first = singular_value(solver, settings, done);
  for (dh_index candidate = rank; candidate > done; candidate--) {
    const double last = singular_value(solver, settings, candidate - 1);
    const double next = singular_value(solver, settings, candidate);
    if (first <= settings->gap * last && last - next >= last / (double)rank) {
      return candidate;
    }
  }
  return rank;
}

static int block_iterations(const dh_settings *settings, dh_index block) {
  return settings->n_iterations == 0
             ? DH_UNTIL_CONVERGED
             : settings->iterations[dh_min(block, settings->n_iterations - 1)];
}

dh_outcome dh_deflate(dh_solver *solver, const dh_settings *settings, const double *start) {
  const dh_index n = dh_operator_cells(solver->op);
  dh_descent state = dh_new_descent(dh_off_diagonal_objective(solver, settings));
  dh_outcome outcome = {.blocks = dh_allocate(settings->rank, sizeof(dh_block_record))};
  dh_copy(state.current.position, start, n);
  solver->set_diagonal(solver, start);
  for (dh_index done = 0; done < settings->rank; outcome.n_blocks++) {
    done = next_block_rank(solver, settings, done);
    outcome.blocks[outcome.n_blocks] =
        dh_descend(&state, done, block_iterations(settings, outcome.n_blocks));
  }
  state.objective.evaluate(&state.objective, &state.current, false, true);
  double *imputed = state.trial.position;
  for (dh_index i = 0; i < n; i++) {
    imputed[i] = state.current.position[i] - state.current.gradient[i];
  }
  outcome.history = state.history;
  outcome.diagonal = state.current.position;
  outcome.imputed = imputed;
  return outcome;
}
