/* A growing record of one number per iteration. */
#ifndef DH_HISTORY_H
#define DH_HISTORY_H

#include "kernel/context.h"

typedef struct {
  double *values;
  dh_index count, capacity;
} dh_history;

static inline void dh_record(dh_history *history, double value) {
  if (history->count == history->capacity) {
    history->capacity = 2 * history->capacity + 64;
    double *longer = dh_doubles(history->capacity);
    dh_copy(longer, history->values, history->count);
    history->values = longer;
  }
  history->values[history->count++] = value;
}

#endif
