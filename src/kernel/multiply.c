#include "kernel/multiply.h"

#include "kernel/micro.h"

/* Depth per sweep: few enough columns of A for the prefetcher to follow, and
 * short enough runs of A' to stay in cache. */
enum { OUTER_DEPTH = 32, DOT_DEPTH = 1024, TASK_ROWS = 24, PREFETCH_ROWS = 48, TALL = 2048 };

/* A tall A is read down too many columns at once for the processor to follow. */
DH_INLINE void prefetch_rows(const dh_tile *tile, dh_index rows) {
  for (dh_index k = 0; k < tile->depth; k++) {
    for (dh_index i = 0; i < rows; i += 8) {
      dh_prefetch(tile->a, PREFETCH_ROWS + i + k * tile->a_step);
    }
  }
}

void dh_add_product_serial(const dh_context *context, const dh_product *product) {
  const dh_kernel *kernel = context->kernel;
  const bool dot = product->transposed;
  const dh_index sweep = dot || product->lda <= DOT_DEPTH / 4 ? DOT_DEPTH : OUTER_DEPTH;
  const dh_index rows = dot ? DH_DOT_TILE : kernel->tile_rows;
  const dh_index columns = dot ? DH_DOT_TILE : kernel->width;
  const dh_index a_row = dot ? product->lda : 1;
  dh_tile tile = {.a_group = dot ? product->lda : kernel->width,
                  .a_step = dot ? 1 : product->lda,
                  .b_step = 1,
                  .b_column = product->ldb,
                  .c_column = product->ldc};
  for (dh_index k = 0; k < product->depth; k += sweep) {
    tile.depth = dh_min(sweep, product->depth - k);
    for (dh_index i = 0; i < product->rows; i += rows) {
      tile.rows = (int)dh_min(rows, product->rows - i);
      tile.a = product->a + i * a_row + k * tile.a_step;
      if (!dot && product->lda > TALL) {
        prefetch_rows(&tile, rows);
      }
      for (dh_index j = 0; j < product->columns; j += columns) {
        tile.columns = (int)dh_min(columns, product->columns - j);
        tile.b = product->b + k + j * product->ldb;
        tile.c = product->c + i + j * product->ldc;
        (dot ? kernel->dot : kernel->outer)(&tile);
      }
    }
  }
}

typedef struct {
  const dh_context *context;
  const dh_product *product;
  dh_index rows;
} product_job;

static void product_task(const void *shared, dh_index index) {
  const product_job *job = shared;
  const dh_index first = index * job->rows;
  dh_product part = *job->product;
  part.a += part.transposed ? first * part.lda : first;
  part.c += first;
  part.rows = dh_min(job->rows, part.rows - first);
  dh_add_product_serial(job->context, &part);
}

void dh_add_product(const dh_context *context, const dh_product *product) {
  if (product->rows == 0) {
    return;
  }
  const dh_index share = dh_pieces(product->rows, dh_lanes(context));
  const product_job job = {context, product,
                           dh_round_up(share, product->transposed ? DH_DOT_TILE : TASK_ROWS)};
  const double work = (double)product->rows * (double)product->depth * (double)product->columns;
  dh_parallel_for(context, dh_pieces(product->rows, job.rows), work, product_task, &job);
}

void dh_multiply(const dh_context *context, const double *a, const double *b, dh_index rows,
                 dh_index depth, dh_index columns, double *c) {
  dh_zero(c, rows * columns);
  dh_add_product(context, &(dh_product){a, b, c, rows, depth, rows, rows, columns, depth, false});
}

void dh_cross(const dh_context *context, const double *a, const double *b, dh_index rows,
              dh_index depth, dh_index columns, double *c) {
  dh_zero(c, rows * columns);
  dh_add_product(context, &(dh_product){a, b, c, depth, depth, rows, rows, columns, depth, true});
}

static const dh_index band_rows = 16;

/* The part of one band of rows that lies on or below the diagonal; the longest go first. */
static void lower_band(const void *shared, dh_index from_end) {
  const product_job *job = shared;
  dh_product part = *job->product;
  const dh_index first = (dh_pieces(part.rows, job->rows) - 1 - from_end) * job->rows;
  part.a += first * part.lda;
  part.c += first;
  part.rows = dh_min(job->rows, part.rows - first);
  part.columns = first + part.rows;
  dh_add_product_serial(job->context, &part);
}

void dh_symmetric_cross(const dh_context *context, const double *a, const double *b, dh_index count,
                        dh_index depth, double *c) {
  const dh_product product = {a, b, c, depth, depth, count, count, count, depth, true};
  const product_job job = {context, &product, count > 2 * band_rows ? band_rows : DH_DOT_TILE};
  dh_zero(c, count * count);
  dh_parallel_for(context, dh_pieces(count, job.rows), (double)depth * (double)(count * count),
                  lower_band, &job);
  dh_mirror_lower(c, count);
}

void dh_mirror_lower(double *matrix, dh_index count) {
  for (dh_index j = 0; j < count; j++) {
    for (dh_index i = 0; i < j; i++) {
      matrix[i + j * count] = matrix[j + i * count];
    }
  }
}

double dh_dot(const double *x, const double *y, dh_index count) {
  double sum[4] = {0};
  dh_index i = 0;
  for (; i + 4 <= count; i += 4) {
    sum[0] += x[i] * y[i];
    sum[1] += x[i + 1] * y[i + 1];
    sum[2] += x[i + 2] * y[i + 2];
    sum[3] += x[i + 3] * y[i + 3];
  }
  for (; i < count; i++) {
    sum[0] += x[i] * y[i];
  }
  return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

void dh_add_scaled(double *y, double factor, const double *x, dh_index count) {
  DH_SIMD for (dh_index i = 0; i < count; i++) { y[i] += factor * x[i]; }
}
