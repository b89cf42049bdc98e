/* Vectors and their images in the layout of the filter's tables: DH_PANEL columns side by side, row
 * after row. Each pass then reads them once and in order, and the filter needs no transpose. */
#ifndef DH_PANELS_H
#define DH_PANELS_H

#include "kernel/micro.h"

typedef struct {
  const dh_context *context;
  dh_index rows, count; /* in whole blocks, and in whole panels */
  double *vectors, *images;
  dh_index pieces; /* of the rows, each with its own sums */
  double *work;
} dh_panels;

static inline dh_index dh_panel_cell(dh_index rows, dh_index row, dh_index column) {
  return (column / DH_PANEL * rows + row) * DH_PANEL + column % DH_PANEL;
}

dh_panels dh_new_panels(const dh_context *context, dh_index rows, dh_index count);

/* Each row of the vectors is divided by its `ratio`. That of the images is multiplied by it, and
 * gains `change` times the vectors'. */
typedef struct {
  const double *ratio, *change;
} dh_row_update;

/* projected = vectors' images and gram = vectors' vectors, after the `update`. `update` and `gram`
 * may be NULL. */
void dh_cross_panels(const dh_panels *panels, const dh_row_update *update, double *projected,
                     double *gram);

/* Multiplies both by `coefficients`, and finds the `norms` of the residuals for these values. */
void dh_turn_panels(const dh_panels *panels, const double *coefficients, const double *values,
                    double *norms);

#endif
