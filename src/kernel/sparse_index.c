/* Finding the entries of sparse data. */
#include "kernel/sparse.h"

/* In groups of fixed length, which compilers turn into vector code. */
bool dh_increases(const int *values, dh_index count) {
  int faults[8] = {0};
  dh_index at = 0;
  for (; at + 8 < count; at += 8) {
    for (int k = 0; k < 8; k++) {
      faults[k] |= values[at + k] >= values[at + k + 1];
    }
  }
  for (; at + 1 < count; at++) {
    faults[0] |= values[at] >= values[at + 1];
  }
  for (int k = 1; k < 8; k++) {
    faults[0] |= faults[k];
  }
  return faults[0] == 0;
}

dh_index dh_first_at_least(const int *sorted, dh_index low, dh_index high, dh_index wanted) {
  /* Most searches end at one end of the line, and a miss in cache is dear. */
  if (wanted <= 0 || low == high) {
    return low;
  }
  if (sorted[high - 1] < wanted) {
    return high;
  }
  while (low < high) {
    const dh_index middle = low + (high - low) / 2;
    if (sorted[middle] < wanted) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

dh_range dh_sparse_entries(const dh_data *data, dh_index line, dh_range indices) {
  const dh_index end = data->line_start[line + 1];
  const dh_index first = dh_first_at_least(data->index, data->line_start[line], end, indices.first);
  return (dh_range){
      first, dh_first_at_least(data->index, first, end, indices.first + indices.count) - first};
}

dh_index dh_share_start(const int *line_start, dh_range lines, dh_index share, dh_index shares) {
  const dh_index first = lines.first, end = first + lines.count;
  const dh_index at = line_start[first] + (line_start[end] - line_start[first]) * share / shares;
  return share == shares ? end : dh_first_at_least(line_start, first, end, at);
}

dh_range dh_round_of_lines(const int *line_start, dh_index first, dh_index n_lines) {
  const dh_index most = (dh_index)line_start[first] + (1 << 24);
  return (dh_range){first, dh_first_at_least(line_start, first + 1, n_lines, most) - first};
}
