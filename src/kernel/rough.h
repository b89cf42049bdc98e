/* A copy of a Gram matrix or of data in single precision, laid out for fast products.
 * Variable j is multiplied by scale[j], which should bring it near unit length. */
#ifndef DH_ROUGH_H
#define DH_ROUGH_H

#include "kernel/data.h"
#include "kernel/micro.h"

enum { DH_TABLE_BLOCK = DH_BLOCK * DH_PANEL }; /* the cells of a table beside one block */

/* Sparse data is its entries, less the product of the two sides' offsets. */
typedef struct {
  dh_index count;
  dh_single_lines *bands; /* each for as many lines of the other side as it can index */
  dh_index n_bands;
  /* What the entries lack: a factor for each line of the other side, and of this. Or NULL. */
  const float *before, *after;
  float *offsets; /* n_offsets for each line */
} dh_rough_side;

typedef struct {
  dh_index rows, inner_rows; /* variables and observations, in whole blocks; 0 if stored */
  float *blocks;             /* NULL for sparse data, which has */
  dh_rough_side variables, observations;
  dh_index n_offsets;
  float *offset_sums; /* room for a product's */
  float *scores;      /* a table of inner_rows */
} dh_rough;

dh_rough dh_rough_matrix(const dh_context *context, const double *matrix, dh_index n,
                         const double *scale);

/* Sparse data must be plain. */
dh_rough dh_rough_data(const dh_context *context, const dh_data *data, const double *scale);

/* result = the Gram matrix times `table`. Both are tables of rough->rows. The first is spoilt. */
void dh_rough_apply(const dh_context *context, const dh_rough *rough, float *table, float *result);

/* Zeroed. */
float *dh_new_table(dh_index rows);

/* Drops what is too small to matter, as arithmetic on denormal numbers is slow. */
#define DH_LEAST_SINGLE 1e-15F
static inline float dh_single(double value) {
  return fabs(value) < DH_LEAST_SINGLE ? 0 : (float)value;
}

void dh_copy_sparse(const dh_context *context, const dh_data *data, const double *scale,
                    dh_rough *rough);
void dh_apply_sparse(const dh_context *context, const dh_rough *rough, float *table, float *result);

#endif
