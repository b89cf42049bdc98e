/* After a call that it has shared out, however small, OpenBLAS leaves its threads spinning, and
 * they take a processor from ours. Its functions are weak here, so any other BLAS is left alone. */
#include "kernel/context.h"

#if defined(__linux__) && defined(__GNUC__)
extern int openblas_get_parallel(void) __attribute__((weak));
extern int openblas_get_num_threads(void) __attribute__((weak));
extern void openblas_set_num_threads(int count) __attribute__((weak));

/* A build on OpenMP would change that runtime's own setting as well. */
enum { OPENBLAS_ON_PTHREADS = 1 };

/* Up to this order a second thread does not speed an eigenproblem. */
enum { MOST_SERIAL_ORDER = 400 };

int dh_hold_blas_threads(dh_index order) {
  const bool adjustable = order <= MOST_SERIAL_ORDER && openblas_get_parallel != NULL &&
                          openblas_get_num_threads != NULL && openblas_set_num_threads != NULL &&
                          openblas_get_parallel() == OPENBLAS_ON_PTHREADS;
  const int count = adjustable ? openblas_get_num_threads() : 1;
  if (count > 1) {
    openblas_set_num_threads(1);
  }
  return count;
}

void dh_restore_blas_threads(int count) {
  if (count > 1) {
    openblas_set_num_threads(count);
  }
}
#else
int dh_hold_blas_threads(dh_index order) {
  (void)order;
  return 1;
}

void dh_restore_blas_threads(int count) { (void)count; }
#endif
