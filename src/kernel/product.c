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

void dh_data_product(const dh_context *context, const dh_data *data, dh_axis axis,
                     const double *thin, dh_index columns, double *work, double *result,
                     double *squares) {
  const dh_index n_kept = dh_axis_length(data, axis);
  const dh_index n_summed = dh_axis_length(data, dh_other_axis(axis));
  if (dh_is_plain_sparse(data)) {
    for (dh_index j = 0; j < columns; j += DH_SPARSE_WIDTH) {
      dh_sparse_product(context, data, axis, thin + j * n_summed,
                        dh_min(DH_SPARSE_WIDTH, columns - j), work, result + j * n_kept);
    }
    if (squares != NULL) {
      dh_sparse_sum_squares(context, data, axis, squares);
    }
    return;
  }
  dh_zero(result, n_kept * columns);
  dh_zero(squares, squares != NULL ? n_kept : 0);
  const product_pass pass = {context, thin, result, squares, n_kept, n_summed, columns};
  if (has_short_runs(data, axis)) {
    split_long_side(&pass, data, axis);
  } else {
    dh_traverse(context, data, axis, multiply_slice, &pass);
  }
}

dh_index dh_gram_product_workspace(const dh_data *data, dh_index columns) {
  return dh_is_plain_sparse(data) ? dh_data_product_workspace(data) : data->n_obs * columns;
}

void dh_gram_product(const dh_context *context, const dh_data *data, const double *thin,
                     dh_index columns, double *work, double *result) {
  if (dh_is_plain_sparse(data)) {
    dh_sparse_gram_product(context, data, thin, columns, work, result);
    return;
  }
  dh_data_product(context, data, DH_PER_OBSERVATION, thin, columns, NULL, work, NULL);
  dh_data_product(context, data, DH_PER_VARIABLE, work, columns, NULL, result, NULL);
}
