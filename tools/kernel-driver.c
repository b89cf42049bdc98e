/* Checks every kernel that this processor runs, and the threads, without R: against sums
 * written out plainly, and for the same bits on one thread and two. */
#include "kernel/multiply.h"
#include "kernel/rough.h"

#include <R_ext/BLAS.h>
#include <R_ext/Memory.h>
#include <R_ext/Utils.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* What the kernels ask of R. Nothing is freed, as the run is short. */
char *R_alloc(size_t count, int size) { return calloc(count, (size_t)size); }
void R_CheckUserInterrupt(void) {}
void F77_NAME(dsyrk)(const char *uplo, const char *trans, const int *n, const int *k,
                     const double *alpha, const double *a, const int *lda, const double *beta,
                     double *c, const int *ldc, size_t uplo_length, size_t trans_length) {
  abort();
}

/* A stand-in for OpenBLAS. */
static int blas_build = 1, blas_threads = 4;
int openblas_get_parallel(void) { return blas_build; }
int openblas_get_num_threads(void) { return blas_threads; }
void openblas_set_num_threads(int count) { blas_threads = count; }

/* Only its build on POSIX threads is held to one, only up to order 400, and only on Linux. */
static bool holds_blas_threads(void) {
#ifdef __linux__
  const int expected[] = {4, 1, 4};
#else
  const int expected[] = {4, 4, 4};
#endif
  bool right = true;
  for (blas_build = 0; blas_build < 3; blas_build++) {
    right = right && dh_hold_blas_threads(401) == 1 && blas_threads == 4;
    const int count = dh_hold_blas_threads(400);
    right = right && blas_threads == expected[blas_build];
    dh_restore_blas_threads(count);
    right = right && blas_threads == 4;
  }
  return right;
}

static double *scattered(dh_index count, bool with_zeros) {
  static uint32_t seed = 1;
  double *values = dh_doubles(count);
  for (dh_index i = 0; i < count; i++) {
    seed = seed * 1664525U + 1013904223U;
    values[i] = with_zeros && seed >> 30 != 0 ? 0 : (double)(seed >> 8 & 0xffff) / 65536 + 0.25;
  }
  return values;
}

typedef struct {
  dh_data data;
  const double *cells; /* what the view stands for, n_obs x n_vars */
  const double *thin;  /* n_vars x DH_PANEL */
} example;

/* Storage 0 is dense by column, 1 dense by row, and 2 sparse. */
static example new_example(dh_index n, dh_index p, int storage) {
  const double *x = scattered(n * p, true);
  double *cells = dh_doubles(n * p), *stored = dh_doubles(n * p);
  int *starts = dh_allocate(p + 1, sizeof(int)), *index = dh_allocate(n * p, sizeof(int));
  dh_data data = {.layout = storage == 2 ? DH_SPARSE_BY_VARIABLE : DH_DENSE,
                  .n_obs = n,
                  .n_vars = p,
                  .real = stored,
                  .slab = storage == 0 ? n : 1,
                  .line_start = starts,
                  .index = index,
                  .center = scattered(p, false),
                  .multiplier = scattered(p, false),
                  .obs_weight = scattered(n, false)};
  starts[0] = 0;
  for (dh_index j = 0; j < p; j++) {
    starts[j + 1] = starts[j];
    for (dh_index i = 0; i < n; i++) {
      const double cell = x[i + j * n];
      cells[i + j * n] = (cell - data.center[j]) * data.multiplier[j] * data.obs_weight[i];
      if (storage < 2) {
        stored[dh_cell_position(&data, i, j)] = cell;
      } else if (cell != 0) {
        index[starts[j + 1]] = (int)i;
        stored[starts[j + 1]++] = cell;
      }
    }
  }
  return (example){data, cells, scattered(p * DH_PANEL, false)};
}

/* X'X thin by three routes, and then the variables' sums: p x (3 DH_PANEL + 1). */
static double *compute(const dh_context *context, const example *given) {
  const dh_data *data = &given->data;
  const dh_index p = data->n_vars, part = p * DH_PANEL;
  double *result = dh_doubles(3 * part + p), *gram = dh_doubles(p * p), *ones = dh_doubles(p);
  dh_gram(context, data, gram);
  dh_cross(context, gram, given->thin, p, p, DH_PANEL, result);
  dh_gram_product(context, data, given->thin, DH_PANEL,
                  dh_doubles(dh_gram_product_workspace(data, DH_PANEL)), result + part);
  for (dh_index j = 0; j < p; j++) {
    ones[j] = 1;
  }
  const dh_rough rough = dh_rough_data(context, data, ones);
  float *table = dh_new_table(rough.rows), *product = dh_new_table(rough.rows);
  for (dh_index at = 0; at < part; at++) {
    table[at % p * DH_PANEL + at / p] = (float)given->thin[at];
  }
  dh_rough_apply(context, &rough, table, product);
  for (dh_index at = 0; at < part; at++) {
    result[2 * part + at] = product[at % p * DH_PANEL + at / p];
  }
  const dh_summary summary = {dh_doubles(p), result + 3 * part, dh_doubles(p), dh_doubles(p)};
  dh_summarise(context, data, &summary);
  dh_add_scaled(summary.deviation_sum, (double)data->n_obs, summary.reference, p);
  dh_stop_threads();
  return result;
}

static double *compute_plainly(const example *given) {
  const dh_data *data = &given->data;
  const dh_index n = data->n_obs, p = data->n_vars, part = p * DH_PANEL;
  double *result = dh_doubles(3 * part + p);
  dh_zero(result, 3 * part + p);
  for (dh_index i = 0; i < n; i++) {
    for (dh_index k = 0; k < DH_PANEL; k++) {
      double score = 0;
      for (dh_index j = 0; j < p; j++) {
        score += given->cells[i + j * n] * given->thin[j + k * p];
      }
      for (dh_index j = 0; j < p; j++) {
        result[j + k * p] += given->cells[i + j * n] * score;
      }
    }
    for (dh_index j = 0; j < p; j++) {
      result[3 * part + j] +=
          given->cells[i + j * n] / data->obs_weight[i] / data->multiplier[j] + data->center[j];
    }
  }
  dh_copy(result + part, result, part);
  dh_copy(result + 2 * part, result, part);
  return result;
}

static bool agrees(const double *found, const double *expected, const dh_data *data) {
  const dh_index part = data->n_vars * DH_PANEL;
  bool close = true;
  for (dh_index at = 0; at < 3 * part + data->n_vars; at++) {
    const double tolerance = at >= 2 * part && at < 3 * part ? 1e-4 : 1e-11;
    close = close && fabs(found[at] - expected[at]) <=
                         tolerance * (fabs(expected[at]) + (double)data->n_obs);
  }
  return close;
}

int main(void) {
  static const dh_index shapes[][2] = {{1, 2},      {7, 5},     {33, 13}, {385, 31},
                                       {2500, 101}, {401, 483}, {4100, 9}};
  const dh_kernel *kernels[DH_MAX_KERNELS];
  const int count = dh_available_kernels(kernels);
  int passed = 0, failed = 0;
  if (!holds_blas_threads()) {
    failed++;
    printf("the BLAS's threads are not held and restored\n");
  }
  for (size_t test = 0; test < 3 * sizeof(shapes) / sizeof(shapes[0]); test++) {
    const example given = new_example(shapes[test / 3][0], shapes[test / 3][1], (int)(test % 3));
    const double *expected = compute_plainly(&given);
    const size_t bytes = sizeof(double) * (size_t)given.data.n_vars * (3 * DH_PANEL + 1);
    for (int k = 0; k < count; k++) {
      const double *one = compute(&(dh_context){.kernel = kernels[k], .threads = 1}, &given);
      const double *two = compute(&(dh_context){.kernel = kernels[k], .threads = 2}, &given);
      const double *five = compute(&(dh_context){.kernel = kernels[k], .threads = 5}, &given);
      if (agrees(one, expected, &given.data) && memcmp(one, two, bytes) == 0 &&
          memcmp(one, five, bytes) == 0) {
        passed++;
      } else {
        failed++;
        printf("%s fails example %d\n", kernels[k]->name, (int)test);
      }
    }
  }
  for (int k = 0; k < count; k++) {
    printf("%s ", kernels[k]->name);
  }
  printf("agree in %d checks, and differ in %d\n", passed, failed);
  return failed > 0;
}
