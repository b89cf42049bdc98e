/* A threaded pass over the data in cache-sized blocks. */
#include "kernel/data.h"

enum { BLOCK_CELLS = 4096, LONGEST_RUN = 512, CELLS_BETWEEN_POLLS = 1 << 25 };

typedef struct {
  const dh_data *data;
  dh_axis axis;
  dh_visitor *visit;
  const void *shared;
  bool kept_is_contiguous;
  dh_index kept_size, summed_size;
  dh_range kept, summed;
} traversal;

static void traverse_task(const void *shared, dh_index index) {
  const traversal *job = shared;
  _Alignas(64) double values[BLOCK_CELLS];
  const dh_index skipped = index * job->kept_size;
  dh_slice slice = {
      .values = values,
      .kept = {job->kept.first + skipped, dh_min(job->kept_size, job->kept.count - skipped)},
      .kept_stride = job->kept_is_contiguous ? 1 : job->summed_size,
      .summed_stride = job->kept_is_contiguous ? job->kept_size : 1};
  for (dh_index done = 0; done < job->summed.count; done += job->summed_size) {
    slice.summed =
        (dh_range){job->summed.first + done, dh_min(job->summed_size, job->summed.count - done)};
    const dh_block block =
        job->axis == DH_PER_OBSERVATION
            ? (dh_block){values, slice.kept, slice.summed, slice.kept_stride, slice.summed_stride}
            : (dh_block){values, slice.summed, slice.kept, slice.summed_stride, slice.kept_stride};
    dh_load(job->data, &block);
    job->visit(job->shared, &slice);
  }
}

/* Blocks are long in the direction in which the data is stored. */
static void choose_block(traversal *job, dh_index n_kept, dh_index n_summed, dh_index lanes) {
  const dh_data *data = job->data;
  const bool obs_contiguous =
      data->layout == DH_DENSE ? data->slab > 1 : data->layout == DH_SPARSE_BY_VARIABLE;
  const dh_index share = dh_round_up(dh_pieces(n_kept, lanes), 8);
  job->kept_is_contiguous = obs_contiguous == (job->axis == DH_PER_OBSERVATION);
  if (job->kept_is_contiguous) {
    job->kept_size = dh_min(LONGEST_RUN, share);
    job->summed_size = BLOCK_CELLS / job->kept_size;
  } else {
    job->summed_size = dh_min(LONGEST_RUN, dh_round_up(n_summed, 8));
    job->kept_size = dh_min(BLOCK_CELLS / job->summed_size / 4 * 4, share);
  }
}

void dh_traverse(const dh_context *context, const dh_data *data, dh_axis axis, dh_visitor *visit,
                 const void *shared) {
  const dh_index n_kept = dh_axis_length(data, axis);
  const dh_index n_summed = dh_axis_length(data, dh_other_axis(axis));
  traversal job = {.data = data, .axis = axis, .visit = visit, .shared = shared};
  choose_block(&job, n_kept, n_summed, dh_lanes(context));
  const dh_index kept_round = job.kept_size * dh_lanes(context) * 256;
  const dh_index summed_round =
      dh_round_up(dh_pieces(CELLS_BETWEEN_POLLS, dh_min(kept_round, n_kept)), job.summed_size);
  for (dh_index kept = 0; kept < n_kept; kept += kept_round) {
    job.kept = (dh_range){kept, dh_min(kept_round, n_kept - kept)};
    for (dh_index summed = 0; summed < n_summed; summed += summed_round) {
      job.summed = (dh_range){summed, dh_min(summed_round, n_summed - summed)};
      const double cells = (double)job.kept.count * (double)job.summed.count;
      dh_parallel_for(context, dh_pieces(job.kept.count, job.kept_size), 8 * cells, traverse_task,
                      &job);
      dh_poll(context, DH_STAGE_PASS, 0);
    }
  }
}
