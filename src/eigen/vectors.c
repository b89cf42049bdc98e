/* Reading a solver's vectors, in whichever layout it keeps them. */
#include "eigen/panels.h"
#include "eigen/solver.h"

enum { ROWS_AT_ONCE = 512 }; /* their results stay in the nearest cache */

typedef struct {
  const dh_solver *solver;
  dh_index count;
  double *result, *leverage;
} vector_pass;

static dh_range rows_of(const dh_solver *solver, dh_index piece) {
  const dh_index first = piece * ROWS_AT_ONCE;
  return (dh_range){first, dh_min(ROWS_AT_ONCE, solver->op->size - first)};
}

static void run_pass(const vector_pass *pass, dh_task *task) {
  const dh_index n = pass->solver->op->size;
  dh_parallel_for(pass->solver->context, dh_pieces(n, ROWS_AT_ONCE),
                  DH_STREAM_COST * (double)(n * pass->count), task, pass);
}

/* A piece of the operator's rows, and where a vector keeps them unless that is in one run. */
typedef struct {
  dh_range rows;
  bool gathers;
  dh_index cells[ROWS_AT_ONCE];
  double room[ROWS_AT_ONCE];
} reader;

static void start_reader(const dh_solver *solver, dh_index piece, reader *from) {
  const dh_vector_layout layout = solver->layout;
  from->rows = rows_of(solver, piece);
  from->gathers = layout.in_panels || layout.rows > solver->op->size;
  for (dh_index i = 0; i < from->rows.count && from->gathers; i++) {
    from->cells[i] =
        dh_variable_of(solver->op, from->rows.first + i) * (layout.in_panels ? DH_PANEL : 1);
  }
}

static const double *read_vector(const dh_solver *solver, dh_index j, reader *from) {
  const dh_vector_layout layout = solver->layout;
  if (!from->gathers) {
    return solver->vectors + from->rows.first + j * solver->op->size;
  }
  const double *column =
      solver->vectors + (layout.in_panels ? dh_panel_cell(layout.rows, 0, j) : j * layout.rows);
  for (dh_index i = 0; i < from->rows.count; i++) {
    from->room[i] = column[from->cells[i]];
  }
  return from->room;
}

static void copy_piece(const void *shared, dh_index piece) {
  const vector_pass *pass = shared;
  reader from;
  start_reader(pass->solver, piece, &from);
  const dh_range rows = from.rows;
  for (dh_index j = 0; j < pass->count; j++) {
    dh_copy(pass->result + rows.first + j * pass->solver->op->size,
            read_vector(pass->solver, j, &from), rows.count);
  }
}

void dh_copy_vectors(const dh_solver *solver, dh_index count, double *result) {
  run_pass(&(vector_pass){solver, count, result, NULL}, copy_piece);
}

static void take_columns(const void *shared, dh_index piece) {
  const vector_pass *pass = shared;
  reader from;
  start_reader(pass->solver, piece, &from);
  const dh_range rows = from.rows;
  double *diagonal = pass->result + rows.first, *leverage = pass->leverage + rows.first;
  for (dh_index j = 0; j < pass->count; j++) {
    const double *vector = read_vector(pass->solver, j, &from), value = pass->solver->values[j];
    DH_SIMD for (dh_index i = 0; i < rows.count; i++) {
      diagonal[i] -= value * vector[i] * vector[i];
      leverage[i] += vector[i] * vector[i];
    }
  }
}

static void take_panels(const void *shared, dh_index piece) {
  const vector_pass *pass = shared;
  const dh_solver *solver = pass->solver;
  const dh_range rows = rows_of(solver, piece);
  for (dh_index j = 0; j < pass->count; j += DH_PANEL) {
    const dh_index width = dh_min(DH_PANEL, pass->count - j);
    const double *values = solver->values + j, *panel = solver->vectors + j * solver->layout.rows;
    for (dh_index i = rows.first; i < rows.first + rows.count; i++) {
      const double *row = panel + dh_variable_of(solver->op, i) * DH_PANEL;
      double weighted = 0, squares = 0;
      for (dh_index k = 0; k < width; k++) {
        weighted += values[k] * (row[k] * row[k]);
        squares += row[k] * row[k];
      }
      pass->result[i] -= weighted;
      pass->leverage[i] += squares;
    }
  }
}

void dh_take_pairs(const dh_solver *solver, dh_index count, double *diagonal, double *leverage) {
  run_pass(&(vector_pass){solver, count, diagonal, leverage},
           solver->layout.in_panels ? take_panels : take_columns);
  /* The solvers that take such pairs keep plain columns. */
  const dh_index n = solver->op->size;
  const dh_pairs pairs = solver->op->pairs;
  for (dh_index k = 0; k < pairs.count; k++) {
    const dh_index i = pairs.first[k] - 1, j = pairs.second[k] - 1;
    for (dh_index l = 0; l < count; l++) {
      diagonal[n + k] -=
          DH_ROOT_TWO * solver->values[l] * solver->vectors[i + l * n] * solver->vectors[j + l * n];
    }
    leverage[n + k] = 1 - sqrt(fmax((1 - leverage[i]) * (1 - leverage[j]), 0));
  }
}
