/* What the kernels take from R and the C library: copying and interrupts. */
#include "kernel/context.h"

#include <R_ext/Utils.h>
#include <string.h>

void dh_zero(double *values, dh_index count) {
  if (count > 0) {
    memset(values, 0, (size_t)count * sizeof(double));
  }
}

void dh_copy(double *target, const double *source, dh_index count) {
  if (count > 0) {
    memmove(target, source, (size_t)count * sizeof(double));
  }
}

void dh_poll(const dh_context *context, dh_stage stage, double position) {
  R_CheckUserInterrupt();
  if (context->report != NULL) {
    context->report(context->listener, stage, position);
  }
}
