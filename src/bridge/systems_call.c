/* Entry points for incomplete data. */
#include "bridge/describe.h"
#include "bridge/entry.h"
#include "estimate/systems.h"
#include "kernel/multiply.h"

enum { LARGEST_ORDER = 46000 }; /* its packed width is still an int */

static SEXP new_result(void) {
  const char *names[] = {
      "solutions", "variances", "log_determinants", "explained", "inverses", "total", "sums", ""};
  return Rf_mkNamed(VECSXP, names);
}

/* The outputs go in `result`. */
static dh_systems describe_systems(SEXP request, SEXP result) {
  dh_systems systems = {.count = dh_count_field(request, "count", 1, INT_MAX)};
  systems.right_sides =
      dh_matrix(dh_field(request, "right_sides"), "right_sides", systems.count, &systems.order);
  const dh_index count = systems.count, order = systems.order;
  if (order == 0 || order > LARGEST_ORDER) {
    Rf_error("`right_sides` must have from 1 to %d columns", LARGEST_ORDER);
  }
  systems.shared = dh_doubles_field(request, "shared", (order + 1) * (order + 1));
  systems.prior = dh_doubles_field(request, "prior", order);
  systems.prior_scale = dh_doubles_field(request, "prior_scale", count);
  systems.solutions = dh_put_matrix(result, 0, count, order);
  systems.variances = dh_put_matrix(result, 1, count, order);
  systems.log_determinants = dh_put_doubles(result, 2, count);
  systems.explained = dh_put_doubles(result, 3, count);
  if (dh_flag_field(request, "inverses")) {
    systems.inverses = dh_put_matrix(result, 4, dh_packed_width(order), count);
  }
  return systems;
}

SEXP dh_call_solve_systems(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  SEXP result = PROTECT(new_result());
  const dh_systems systems = describe_systems(request, result);
  dh_solve_systems(
      &context, &systems,
      dh_doubles_field(request, "own", dh_packed_width(systems.order - 1) * systems.count));
  UNPROTECT(1);
  return result;
}

static dh_holes describe_holes(SEXP list, dh_index n_lines, dh_index length) {
  dh_holes holes;
  dh_describe_lines(list, n_lines, length, &holes.line_start, &holes.index);
  return holes;
}

SEXP dh_call_regress_lines(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  SEXP result = PROTECT(new_result());
  const dh_systems systems = describe_systems(request, result);
  const dh_index positions = dh_count_field(request, "positions", 0, INT_MAX);
  const dh_design design = {positions,
                            dh_doubles_field(request, "basis", positions * (systems.order + 1)),
                            dh_doubles_field(request, "diagonal", positions * systems.order),
                            describe_holes(dh_field(request, "by_line"), systems.count, positions)};
  SEXP wanted = dh_field(request, "moments");
  dh_moments moments = {.means = false};
  if (wanted != R_NilValue) {
    const dh_index width = dh_packed_width(systems.order);
    moments.by_position = describe_holes(wanted, positions, systems.count);
    moments.weight = dh_doubles_field(wanted, "weight", systems.count);
    moments.means = dh_flag_field(wanted, "means");
    moments.total = dh_put_doubles(result, 5, width);
    moments.sums = dh_put_matrix(result, 6, width, positions);
  }
  dh_regress_lines(&context, &systems, &design, wanted != R_NilValue ? &moments : NULL);
  UNPROTECT(1);
  return result;
}

typedef struct {
  dh_holes holes;
  dh_index rank;
  const double *scores, *basis;
  double *cells;
} cells_job;

static void multiply_line(const void *shared, dh_index line) {
  const cells_job *job = shared;
  for (dh_index at = job->holes.line_start[line]; at < job->holes.line_start[line + 1]; at++) {
    job->cells[at] = dh_dot(job->scores + job->holes.index[at] * job->rank,
                            job->basis + line * job->rank, job->rank);
  }
}

/* The cells of scores' basis that the request lists, by column. */
SEXP dh_call_product_cells(SEXP request, SEXP engine) {
  const dh_context context = dh_describe_context(engine);
  cells_job job = {.rank = dh_count_field(request, "rank", 1, INT_MAX)};
  dh_index rows = 0, columns = 0;
  job.scores = dh_matrix(dh_field(request, "scores"), "scores", job.rank, &rows);
  job.basis = dh_matrix(dh_field(request, "basis"), "basis", job.rank, &columns);
  job.holes = describe_holes(request, columns, rows);
  const dh_index count = job.holes.line_start[columns];
  SEXP result = PROTECT(dh_new_vector(REALSXP, count));
  job.cells = REAL(result);
  dh_parallel_for(&context, columns, 4 * (double)count * (double)job.rank, multiply_line, &job);
  UNPROTECT(1);
  return result;
}
