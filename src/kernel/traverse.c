/* A threaded pass over the data in cache-sized blocks. */
#include "kernel/data.h"

/* Blocks set the order of sums, so their shape must not follow the number of threads. */
enum { BLOCK_SHARES = 2, BLOCK_CELLS = 2048, LONGEST_RUN = 256 };

typedef struct {
  const dh_context *context;
  const dh_data *data;
  dh_axis axis;
  dh_visitor *visit;
  const void *shared;
  bool kept_is_contiguous;
  dh_index kept_size, summed_size, task_size;
  dh_range kept, summed;
} traversal;

static dh_index position(const traversal *job, dh_index kept, dh_index summed) {
  if (job->data->layout != DH_DENSE) {
    return 0;
  }
  return job->axis == DH_PER_OBSERVATION ? dh_cell_position(job->data, kept, summed)
                                         : dh_cell_position(job->data, summed, kept);
}

static void visit_block(const traversal *job, dh_range kept, dh_range summed, dh_index ahead) {
  _Alignas(64) double values[BLOCK_CELLS];
  const dh_slice slice = {values, kept, summed, job->kept_is_contiguous ? 1 : job->summed_size,
                          job->kept_is_contiguous ? job->kept_size : 1};
  const dh_block block =
      job->axis == DH_PER_OBSERVATION
          ? (dh_block){values, kept, summed, slice.kept_stride, slice.summed_stride, ahead}
          : (dh_block){values, summed, kept, slice.summed_stride, slice.kept_stride, ahead};
  dh_load(job->context, job->data, &block);
  job->visit(job->shared, &slice);
}

static void traverse_task(const void *shared, dh_index index) {
  const traversal *job = shared;
  const dh_index first = job->kept.first + index * job->task_size;
  const dh_index kept_end = dh_min(first + job->task_size, job->kept.first + job->kept.count);
  const dh_index summed_end = job->summed.first + job->summed.count;
  for (dh_index kept = first; kept < kept_end; kept += job->kept_size) {
    for (dh_index summed = job->summed.first; summed < summed_end; summed += job->summed_size) {
      const dh_index next = summed + job->summed_size < summed_end
                                ? position(job, kept, summed + job->summed_size)
                                : position(job, kept + job->kept_size, job->summed.first);
      visit_block(job, (dh_range){kept, dh_min(job->kept_size, kept_end - kept)},
                  (dh_range){summed, dh_min(job->summed_size, summed_end - summed)},
                  next - position(job, kept, summed));
    }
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
    job->kept_size = dh_round_up(dh_pieces(share, dh_pieces(share, LONGEST_RUN)), 8);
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
  traversal job = {
      .context = context, .data = data, .axis = axis, .visit = visit, .shared = shared};
  choose_block(&job, n_kept, n_summed, BLOCK_SHARES);
  const dh_index kept_round = job.kept_size * BLOCK_SHARES * 4096;
  const dh_index summed_round =
      dh_round_up(dh_pieces(DH_CELLS_BETWEEN_POLLS, dh_min(kept_round, n_kept)), job.summed_size);
  for (dh_index kept = 0; kept < n_kept; kept += kept_round) {
    job.kept = (dh_range){kept, dh_min(kept_round, n_kept - kept)};
    job.task_size = dh_round_up(dh_pieces(job.kept.count, 16 * dh_lanes(context)), job.kept_size);
    for (dh_index summed = 0; summed < n_summed; summed += summed_round) {
      job.summed = (dh_range){summed, dh_min(summed_round, n_summed - summed)};
      const double cells = (double)job.kept.count * (double)job.summed.count;
      dh_parallel_for(context, dh_pieces(job.kept.count, job.task_size), 8 * cells, traverse_task,
                      &job);
      dh_poll(context, DH_STAGE_PASS, 0);
    }
  }
}
