/* Selection with no branch on the values. R's own takes several times as long, which tells in a
 * small fit and in a wide one. */
#include "estimate/median.h"

#include "eigen/basis.h"

/* Moves those under the pivot to the front, with the equal ones if asked; returns their count. */
static dh_index partition(double *values, dh_index count, double pivot, bool with_equal) {
  dh_index front = 0;
  for (dh_index i = 0; i < count; i++) {
    const double value = values[i];
    values[i] = values[front];
    values[front] = value;
    front += with_equal ? value <= pivot : value < pivot;
  }
  return front;
}

/* Leaves the value of that rank in its place, with none greater before it. */
static void select_rank(double *values, dh_index count, dh_index rank) {
  uint64_t seed = 1;
  while (count > 1) {
    const double pivot = values[(dh_index)((dh_scattered(&seed) + 0.5) * (double)(count - 1))];
    dh_index front = partition(values, count, pivot, false);
    if (front == 0) {
      front = partition(values, count, pivot, true);
      if (rank < front) {
        return;
      }
    }
    if (rank < front) {
      count = front;
    } else {
      values += front;
      count -= front;
      rank -= front;
    }
  }
}

double dh_median(double *values, dh_index count) {
  const dh_index middle = count / 2;
  select_rank(values, count, middle);
  if (count % 2 == 1) {
    return values[middle];
  }
  double below = values[0];
  for (dh_index i = 1; i < middle; i++) {
    below = values[i] > below ? values[i] : below;
  }
  return below / 2 + values[middle] / 2;
}
