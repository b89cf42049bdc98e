#include "kernel/context.h"

#include <R_ext/Utils.h>

#ifdef _OPENMP
#include <omp.h>
#endif

#ifdef _WIN32
static long process_id(void) { return 0; } /* Windows cannot fork. */
#else
#include <unistd.h>
static long process_id(void) { return (long)getpid(); }
#endif

static long loading_process;

void dh_remember_process(void) { loading_process = process_id(); }

int dh_usable_threads(int wanted) {
  /* A forked child inherits OpenMP's locks but not its threads, and would hang. */
  if (wanted <= 1 || process_id() != loading_process) {
    return 1;
  }
#ifdef _OPENMP
  return (int)dh_min(wanted, dh_min(omp_get_num_procs(), omp_get_thread_limit()));
#else
  return 1;
#endif
}

void dh_parallel_for(const dh_context *context, dh_index count, double work, dh_task *task,
                     const void *shared) {
  const double worthwhile_work = 2e6;
  if (context->threads == 1 || count == 1 || work < worthwhile_work) {
    for (dh_index i = 0; i < count; i++) {
      task(shared, i);
    }
    return;
  }
#ifdef _OPENMP
#pragma omp parallel for schedule(dynamic) num_threads(context->threads)
#endif
  for (dh_index i = 0; i < count; i++) {
    task(shared, i);
  }
}

void dh_poll(const dh_context *context, dh_stage stage, double position) {
  R_CheckUserInterrupt();
  if (context->report != NULL) {
    context->report(context->listener, stage, position);
  }
}
