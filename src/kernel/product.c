/* The data times a thin matrix. */
#include "kernel/data.h"
#include "kernel/multiply.h"
#include "kernel/sparse.h"

typedef struct {
  const dh_context *context;
  const double *thin;
  double *result, *squares;
  dh_index n_kept, n_summed, columns;
} product_pass;

static void multiply_slice(const void *shared, const dh_slice *slice) {
  const product_pass *pass = shared;
  const bool transposed = slice->kept_stride != 1;
  const dh_product product = {.a = slice->values,
                              .b = pass->thin + slice->summed.first,
                              .c = pass->result + slice->kept.first,
                              .lda = transposed ? slice->kept_stride : slice->summed_stride,
                              .ldb = pass->n_summed,
                              .ldc = pass->n_kept,
                              .rows = slice->kept.count,
                              .columns = pass->columns,
                              .depth = slice->summed.count,
                              .transposed = transposed};
  dh_add_product_serial(pass->context, &product);
  if (pass->squares != NULL) {
    dh_add_squares(slice, pass->squares);
  }
}

enum {
  LONG_PIECES = 8,
  LONG_CHUNK = 32,
  MOST_SHORT = 1024,     /* a chunk stays in the second-level cache */
  LEAST_LONG = 4096,     /* under this there is little to gain */
  LEAST_LONG_RATIO = 16, /* the pieces' sums stay small beside the thin matrix */
};

/* Where the results lie along the short, contiguous side, sharing them out would have each thread
 * read a scrap of every run. So the threads share the long side, and each piece has its own sums.
 */
static bool has_short_runs(const dh_data *data, dh_axis axis) {
  const dh_index n_kept = dh_axis_length(data, axis);
  const bool contiguous = data->slab == (axis == DH_PER_OBSERVATION ? data->n_obs : 1);
  return data->layout == DH_DENSE && contiguous && n_kept <= MOST_SHORT &&
         dh_axis_length(data, dh_other_axis(axis)) >= dh_max(LEAST_LONG_RATIO * n_kept, LEAST_LONG);
}

typedef struct {
  product_pass whole;
  const dh_data *data;
  dh_axis axis;
  dh_range summed;
  dh_index lanes, lead;
  double *chunks; /* lead x LONG_CHUNK for each lane */
  double *sums;   /* a result and its squares for each piece */
} split_pass;

static product_pass piece_of(const split_pass *job, dh_index piece) {
  product_pass pass = job->whole;
  pass.result = job->sums + piece * job->lead * (pass.columns + 1);
  pass.squares = pass.squares != NULL ? pass.result + pass.n_kept * pass.columns : NULL;
  return pass;
}

static void multiply_piece(const split_pass *job, dh_index piece, double *cells) {
  const product_pass pass = piece_of(job, piece);
  const dh_range own = dh_share(job->summed.count, piece, LONG_PIECES), kept = {0, pass.n_kept};
  const dh_index lead = job->lead, ahead = LONG_CHUNK * pass.n_kept;
  for (dh_index done = 0; done < own.count; done += LONG_CHUNK) {
    const dh_range summed = {job->summed.first + own.first + done,
                             dh_min(LONG_CHUNK, own.count - done)};
    const dh_block block = job->axis == DH_PER_OBSERVATION
                               ? (dh_block){cells, kept, summed, 1, lead, ahead}
                               : (dh_block){cells, summed, kept, lead, 1, ahead};
    dh_load(pass.context, job->data, &block);
    multiply_slice(&pass, &(dh_slice){cells, kept, summed, 1, lead});
  }
}

static void multiply_lane(const void *shared, dh_index lane) {
  const split_pass *job = shared;
  const dh_range pieces = dh_share(LONG_PIECES, lane, job->lanes);
  for (dh_index piece = pieces.first; piece < pieces.first + pieces.count; piece++) {
    multiply_piece(job, piece, job->chunks + lane * job->lead * LONG_CHUNK);
  }
}

static void split_long_side(const product_pass *pass, const dh_data *data, dh_axis axis) {
  const dh_scratch *held = dh_latest_scratch();
  const dh_index lead = dh_round_up(pass->n_kept, 8), round = DH_CELLS_BETWEEN_POLLS / lead;
  const dh_index lanes = dh_min(dh_lanes(pass->context), LONG_PIECES);
  const dh_index n_sums = LONG_PIECES * lead * (pass->columns + 1);
  split_pass job = {*pass,
                    data,
                    axis,
                    .lanes = lanes,
                    .lead = lead,
                    .chunks = dh_doubles(lanes * lead * LONG_CHUNK),
                    .sums = dh_zeros(n_sums)};
  for (dh_index first = 0; first < pass->n_summed; first += round) {
    job.summed = (dh_range){first, dh_min(round, pass->n_summed - first)};
    dh_parallel_for(pass->context, lanes, 8 * (double)(lead * job.summed.count), multiply_lane,
                    &job);
    dh_poll(pass->context, DH_STAGE_PASS, 0);
  }
  for (dh_index piece = 0; piece < LONG_PIECES; piece++) {
    const product_pass part = piece_of(&job, piece);
    dh_add_scaled(pass->result, 1, part.result, pass->n_kept * pass->columns);
    dh_add_scaled(pass->squares, 1, part.squares, part.squares != NULL ? pass->n_kept : 0);
  }
  dh_release_scratch(held);
}

dh_index dh_data_product_workspace(const dh_data *data) {
  return dh_is_plain_sparse(data) ? (data->n_obs + data->n_vars) * DH_SPARSE_WIDTH : 0;
}

static void multiply_entries(const dh_context *context, const dh_data *data, dh_axis axis,
                             const double *thin, dh_index columns, double *work, double *result) {
  for (dh_index j = 0; j < columns; j += DH_SPARSE_WIDTH) {
    dh_sparse_product(context, data, axis, thin + j * dh_axis_length(data, dh_other_axis(axis)),
                      dh_min(DH_SPARSE_WIDTH, columns - j), work,
                      result + j * dh_axis_length(data, axis));
  }
}

/* What is removed is the product of the two axes' factors. */
static const double *removed_factor(const dh_data *data, dh_axis axis) {
  if (axis == DH_PER_VARIABLE || data->obs_weight == NULL) {
    return axis == DH_PER_VARIABLE ? data->basis : data->scores;
  }
  double *factor = dh_doubles(data->n_obs * data->n_removed);
  for (dh_index at = 0; at < data->n_obs * data->n_removed; at += data->n_obs) {
    for (dh_index i = 0; i < data->n_obs; i++) {
      factor[at + i] = data->obs_weight[i] * data->scores[at + i];
    }
  }
  return factor;
}

/* result -= `times` what is removed, times `thin`. */
static void take_off_removed(const dh_context *context, const dh_data *data, dh_axis axis,
                             const double *thin, dh_index columns, double times, double *result) {
  const dh_index n_kept = dh_axis_length(data, axis), count = data->n_removed;
  const dh_scratch *held = dh_latest_scratch();
  double *overlaps = dh_doubles(count * columns);
  dh_cross(context, removed_factor(data, dh_other_axis(axis)), thin, count,
           dh_axis_length(data, dh_other_axis(axis)), columns, overlaps);
  for (dh_index at = 0; at < count * columns; at++) {
    overlaps[at] *= -times;
  }
  dh_add_product(context, &(dh_product){removed_factor(data, axis), overlaps, result, n_kept, count,
                                        n_kept, n_kept, columns, count, false});
  dh_release_scratch(held);
}

/* The squares of E - K O' are those of E, less twice K times (E - K O' / 2) O. */
static void take_off_squares(const dh_context *context, const dh_data *data, dh_axis axis,
                             double *work, double *squares) {
  const dh_index n_kept = dh_axis_length(data, axis), count = data->n_removed;
  const dh_scratch *held = dh_latest_scratch();
  const double *kept = removed_factor(data, axis),
               *other = removed_factor(data, dh_other_axis(axis));
  double *images = dh_doubles(n_kept * count);
  multiply_entries(context, data, axis, other, count, work, images);
  take_off_removed(context, data, axis, other, count, 0.5, images);
  for (dh_index at = 0; at < n_kept * count; at++) {
    squares[at % n_kept] -= 2 * kept[at] * images[at];
  }
  for (dh_index i = 0; i < n_kept; i++) {
    squares[i] = fmax(squares[i], 0);
  }
  dh_release_scratch(held);
}

static void multiply_sparse(const dh_context *context, const dh_data *data, dh_axis axis,
                            const double *thin, dh_index columns, double *work, double *result,
                            double *squares) {
  multiply_entries(context, data, axis, thin, columns, work, result);
  if (data->n_removed > 0 && columns > 0) {
    take_off_removed(context, data, axis, thin, columns, 1, result);
  }
  if (squares != NULL) {
    dh_sparse_sum_squares(context, data, axis, squares);
  }
  if (squares != NULL && data->n_removed > 0) {
    take_off_squares(context, data, axis, work, squares);
  }
}

void dh_data_product(const dh_context *context, const dh_data *data, dh_axis axis,
                     const double *thin, dh_index columns, double *work, double *result,
                     double *squares) {
  if (dh_is_plain_sparse(data)) {
    multiply_sparse(context, data, axis, thin, columns, work, result, squares);
    return;
  }
  const dh_index n_kept = dh_axis_length(data, axis);
  const dh_index n_summed = dh_axis_length(data, dh_other_axis(axis));
  dh_zero(result, n_kept * columns);
  dh_zero(squares, squares != NULL ? n_kept : 0);
  const product_pass pass = {context, thin, result, squares, n_kept, n_summed, columns};
  if (has_short_runs(data, axis)) {
    split_long_side(&pass, data, axis);
  } else {
    dh_traverse(context, data, axis, multiply_slice, &pass);
  }
}

/* Otherwise the scores come first in the workspace. */
static bool keeps_scores_in_table(const dh_data *data) {
  return dh_is_plain_sparse(data) && data->n_removed == 0;
}

dh_index dh_gram_product_workspace(const dh_data *data, dh_index columns) {
  return (keeps_scores_in_table(data) ? 0 : data->n_obs * columns) +
         dh_data_product_workspace(data);
}

void dh_gram_product(const dh_context *context, const dh_data *data, const double *thin,
                     dh_index columns, double *work, double *result) {
  if (keeps_scores_in_table(data)) {
    dh_sparse_gram_product(context, data, thin, columns, work, result);
    return;
  }
  double *rest = work + data->n_obs * columns;
  dh_data_product(context, data, DH_PER_OBSERVATION, thin, columns, rest, work, NULL);
  dh_data_product(context, data, DH_PER_VARIABLE, work, columns, rest, result, NULL);
}
