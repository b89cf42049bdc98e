/* Not LAPACK: that may not be called from threads, and a call costs more than
 * a system of this size. */
#include "estimate/systems.h"

#include "kernel/multiply.h"

#include <float.h>
#include <math.h>

typedef struct {
  const dh_systems *systems;
  dh_index first, count, lanes;
  double *work; /* for each lane, two order x order matrices and a vector */
} systems_job;

static dh_index lane_workspace(dh_index order) { return dh_round_up(order * (2 * order + 1), 8); }

/* factor = the upper Cholesky factor of system `row`; returns the log determinant. */
static double factorise(const dh_systems *systems, dh_index row, double *factor) {
  const dh_index r = systems->order;
  const double *entry = systems->matrices + row;
  double log_determinant = 0;
  dh_index packed = 0;
  for (dh_index j = 0; j < r; j++) {
    const double diagonal = entry[packed++ * systems->count];
    const double pivot = diagonal - dh_dot(factor + j * r, factor + j * r, j);
    factor[j + j * r] = pivot > 16 * DBL_EPSILON * diagonal ? sqrt(pivot) : NAN;
    log_determinant += 2 * log(factor[j + j * r]);
    for (dh_index i = j + 1; i < r; i++) {
      factor[j + i * r] =
          (entry[packed++ * systems->count] - dh_dot(factor + j * r, factor + i * r, j)) /
          factor[j + j * r];
    }
  }
  return log_determinant;
}

/* Solves factor' y = x in place, for x that is zero before `first`. */
static void forward_solve(const double *factor, dh_index r, dh_index first, double *x) {
  for (dh_index i = first; i < r; i++) {
    x[i] = (x[i] - dh_dot(factor + first + i * r, x + first, i - first)) / factor[i + i * r];
  }
}

static void solve_one(const dh_systems *systems, dh_index row, double *work) {
  const dh_index r = systems->order, count = systems->count;
  double *factor = work, *inverse_factor = work + r * r, *half_solved = work + 2 * r * r;
  systems->log_determinants[row] = factorise(systems, row, factor);
  dh_zero(inverse_factor, r * r);
  for (dh_index j = 0; j < r; j++) {
    inverse_factor[j + j * r] = 1;
    forward_solve(factor, r, j, inverse_factor + j * r);
    half_solved[j] = systems->right_sides[row + j * count];
  }
  forward_solve(factor, r, 0, half_solved);
  dh_index packed = 0;
  for (dh_index j = 0; j < r; j++) {
    const double *column = inverse_factor + j * r;
    systems->solutions[row + j * count] = dh_dot(column + j, half_solved + j, r - j);
    for (dh_index i = j; i < r; i++) {
      systems->inverses[row + packed++ * count] =
          dh_dot(column + i, inverse_factor + i + i * r, r - i);
    }
  }
}

static void systems_task(const void *shared, dh_index lane) {
  const systems_job *job = shared;
  double *work = job->work + lane * lane_workspace(job->systems->order);
  for (dh_index i = job->count * lane / job->lanes; i < job->count * (lane + 1) / job->lanes; i++) {
    solve_one(job->systems, job->first + i, work);
  }
}

void dh_solve_systems(const dh_context *context, const dh_systems *systems) {
  const double work_each = 10 * pow((double)systems->order + 3, 3), work_between_polls = 1e9;
  const dh_index round = (dh_index)(work_between_polls / work_each) + 1;
  systems_job job = {.systems = systems, .lanes = dh_lanes(context)};
  job.work = dh_doubles(job.lanes * lane_workspace(systems->order));
  for (; job.first < systems->count; job.first += round) {
    job.count = dh_min(round, systems->count - job.first);
    dh_parallel_for(context, job.lanes, work_each * (double)job.count, systems_task, &job);
    dh_poll(context, DH_STAGE_PASS, 0);
  }
}
