#include "kernel/combine.h"

#include "kernel/multiply.h"

enum { PIECES = 8, CHUNK = 256 };

typedef struct {
  const dh_context *context;
  const dh_combinations *given;
  const double *factor;
  double *cells; /* the result; or for each piece, its products and a chunk of each combination */
} combining;

static void combine_run(const dh_combinations *given, dh_index j, dh_range cells, double *result) {
  dh_zero(result, cells.count);
  for (dh_index k = 0; k < given->n_terms; k++) {
    const double coefficient = given->coefficients[k + j * given->n_terms];
    if (coefficient != 0) {
      dh_add_scaled(result, coefficient, given->terms[k] + cells.first, cells.count);
    }
  }
}

static void run_pieces(const combining *job, dh_task *task) {
  const dh_combinations *given = job->given;
  const double cells = (double)(given->rows * given->columns) * (double)given->n_terms;
  dh_parallel_for(job->context, PIECES, DH_STREAM_COST * cells, task, job);
}

static void combine_piece(const void *shared, dh_index piece) {
  const combining *job = shared;
  const dh_range own = dh_share(job->given->rows * job->given->columns, piece, PIECES);
  for (dh_index done = 0; done < own.count; done += CHUNK) {
    const dh_range cells = {own.first + done, dh_min(CHUNK, own.count - done)};
    combine_run(job->given, 0, cells, job->cells + cells.first);
  }
}

void dh_combine(const dh_context *context, const dh_combinations *given, double *result) {
  run_pieces(&(combining){context, given, NULL, result}, combine_piece);
}

static dh_index piece_cells(dh_index count) { return count * (count + CHUNK); }

static void multiply_piece(const void *shared, dh_index piece) {
  const combining *job = shared;
  const dh_index rows = job->given->rows, count = job->given->count;
  const dh_range own = dh_share(rows * job->given->columns, piece, PIECES);
  double *products = job->cells + piece * piece_cells(count), *chunks = products + count * count;
  dh_zero(products, count * count);
  for (dh_range cells = {own.first, 0}; cells.first < own.first + own.count;
       cells.first += cells.count) {
    const dh_index row = cells.first % rows;
    cells.count = dh_min(dh_min(CHUNK, rows - row), own.first + own.count - cells.first);
    for (dh_index j = 0; j < count; j++) {
      double *chunk = chunks + j * CHUNK;
      combine_run(job->given, j, cells, chunk);
      DH_SIMD for (dh_index i = 0; i < cells.count; i++) { chunk[i] *= job->factor[row + i]; }
    }
    dh_add_product_serial(job->context, &(dh_product){chunks, chunks, products, CHUNK, CHUNK, count,
                                                      count, count, cells.count, true});
  }
}

void dh_combination_products(const dh_context *context, const dh_combinations *given,
                             const double *factor, double *result) {
  const dh_index count = given->count;
  const combining job = {context, given, factor, dh_doubles(PIECES * piece_cells(count))};
  run_pieces(&job, multiply_piece);
  dh_zero(result, count * count);
  for (dh_index piece = 0; piece < PIECES; piece++) {
    dh_add_scaled(result, 1, job.cells + piece * piece_cells(count), count * count);
  }
}
