/* A correlation matrix that is zero outside given pairs, and its Cholesky factor C. The paired
 * variables get `places`, set by set, in an order that keeps partners near one another. A row is
 * stored from its first partner to the diagonal, so a chain or a band takes no dense block. */
#ifndef DH_ENVELOPE_H
#define DH_ENVELOPE_H

#include "kernel/context.h"

/* A nonzero entry of a row: the `place` of its column, and its `cell`. That is the variable's index
 * on the diagonal, and otherwise n_vars plus the pair's. */
typedef struct {
  dh_index place, cell;
} dh_link;

typedef struct {
  dh_index n_vars, n_places, n_sets, n_cells;
  dh_index *set_start; /* n_sets + 1, in the order of each set's first variable */
  dh_index *variable;  /* at each place */
  dh_index *place;     /* of each variable; -1 if it has no partner */
  dh_index *link_start;
  dh_link *links;
  dh_index *first;  /* the first stored column of each row */
  dh_index *offset; /* entry (i, j) is stored at offset[i] + j */
} dh_envelope;

/* `first` and `second` count from one. No pair stands twice, or pairs a variable with itself. */
dh_envelope dh_new_envelope(dh_index n_vars, dh_index n_pairs, const int *first, const int *second);

static inline dh_range dh_set_places(const dh_envelope *envelope, dh_index set) {
  return (dh_range){envelope->set_start[set],
                    envelope->set_start[set + 1] - envelope->set_start[set]};
}

/* Writes the factor at these `places`, of the matrix with `diagonal` and each pair's `correlation`.
 * Returns false if that is not positive definite. */
bool dh_factor_envelope(const dh_context *context, const dh_envelope *envelope, dh_range places,
                        double diagonal, const double *correlation, double *root);

double dh_envelope_log_determinant(const dh_envelope *envelope, const double *root);

typedef enum { DH_ROOT, DH_ROOT_TRANSPOSED, DH_INVERSE, DH_INVERSE_TRANSPOSED } dh_root_action;

/* x = C x, C' x or their inverses. `x` has `lanes` adjacent numbers for each of the `places`. */
void dh_root_times_lanes(const dh_envelope *envelope, const double *root, dh_root_action action,
                         dh_range places, dh_index lanes, double *x);

/* The same for columns with a row for every variable. */
void dh_root_times(const dh_context *context, const dh_envelope *envelope, const double *root,
                   dh_root_action action, double *block, dh_index columns);

/* Shrinks each set's correlations until its matrix has no eigenvalue under `least`. */
void dh_shrink_correlations(const dh_context *context, const dh_envelope *envelope, double least,
                            double *correlation);

#endif
