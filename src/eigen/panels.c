#include "eigen/panels.h"

#include "kernel/multiply.h"

#include <math.h>
#include <string.h>

enum { MOST_PIECES = 8 };

/* Two square matrices of sums, or a block of rows and its residuals' squares. */
static dh_index piece_cells(dh_index count) { return count * (2 * count + DH_BLOCK); }

dh_panels dh_new_panels(const dh_context *context, dh_index rows, dh_index count) {
  /* Set by the sizes alone, and so that the sums take no more room than the panels. */
  const dh_index pieces = dh_max(2, dh_min(MOST_PIECES, rows / count));
  return (dh_panels){.context = context,
                     .rows = rows,
                     .count = count,
                     .vectors = dh_doubles(rows * count),
                     .images = dh_doubles(rows * count),
                     .pieces = pieces,
                     .work = dh_doubles(pieces * piece_cells(count) + count * count)};
}

typedef struct {
  const dh_panels *panels;
  const dh_row_update *update;
  bool with_gram;
  const double *coefficients; /* as panels of `count` rows */
  const double *values;
} panel_pass;

static void run_pass(const panel_pass *pass, dh_task *task) {
  const dh_panels *panels = pass->panels;
  const double work = (double)(panels->rows * panels->count) * (double)(panels->count + 16);
  dh_parallel_for(panels->context, panels->pieces, work, task, pass);
}

static dh_range rows_of(const dh_panels *panels, dh_index piece) {
  const dh_range blocks = dh_share(panels->rows / DH_BLOCK, piece, panels->pieces);
  return (dh_range){blocks.first * DH_BLOCK, blocks.count * DH_BLOCK};
}

/* Column j of `result` += table times b[, j], where `table` is a panel of `tile.depth` rows. */
static void add_panel_product(const dh_kernel *kernel, dh_tile tile, dh_index columns) {
  const double *table = tile.a, *b = tile.b;
  double *result = tile.c;
  tile.rows = DH_PANEL / (int)dh_pieces(DH_PANEL, kernel->tile_rows);
  tile.columns = kernel->width;
  tile.a_group = kernel->width;
  tile.a_step = DH_PANEL;
  for (dh_index j = 0; j < columns; j += tile.columns) {
    for (dh_index i = 0; i < DH_PANEL; i += tile.rows) {
      tile.a = table + i;
      tile.b = b + j * tile.b_column;
      tile.c = result + i + j * tile.c_column;
      kernel->outer(&tile);
    }
  }
}

static void update_block(const dh_row_update *update, dh_index first, double *restrict vectors,
                         double *restrict images) {
  for (dh_index i = 0; i < DH_BLOCK; i++) {
    const double ratio = update->ratio[first + i], change = update->change[first + i];
    double *vector = vectors + i * DH_PANEL, *image = images + i * DH_PANEL;
    if (ratio != 1) {
      const double inverse = 1 / ratio;
      DH_SIMD for (int k = 0; k < DH_PANEL; k++) {
        vector[k] *= inverse;
        image[k] *= ratio;
      }
    }
    DH_SIMD for (int k = 0; k < DH_PANEL; k++) { image[k] += change * vector[k]; }
  }
}

/* Only the panels on and below the diagonal. */
static void cross_piece(const void *shared, dh_index piece) {
  const panel_pass *pass = shared;
  const dh_panels *panels = pass->panels;
  const dh_index count = panels->count;
  const dh_range rows = rows_of(panels, piece);
  double *sums = panels->work + piece * piece_cells(count);
  dh_tile tile = {.b_step = DH_PANEL, .b_column = 1, .c_column = count, .depth = DH_BLOCK};
  dh_zero(sums, 2 * count * count);
  for (dh_index row = rows.first; row < rows.first + rows.count; row += DH_BLOCK) {
    for (dh_index i = 0; i < count; i += DH_PANEL) {
      const dh_index at = dh_panel_cell(panels->rows, row, i);
      if (pass->update != NULL) {
        update_block(pass->update, row, panels->vectors + at, panels->images + at);
      }
      tile.a = panels->vectors + at;
      for (dh_index j = 0; j <= i; j += DH_PANEL) {
        tile.b = panels->images + dh_panel_cell(panels->rows, row, j);
        tile.c = sums + i + j * count;
        add_panel_product(panels->context->kernel, tile, DH_PANEL);
        if (pass->with_gram) {
          tile.b = panels->vectors + dh_panel_cell(panels->rows, row, j);
          tile.c += count * count;
          add_panel_product(panels->context->kernel, tile, DH_PANEL);
        }
      }
    }
  }
}

static void total_pieces(const dh_panels *panels, dh_index first, dh_index cells, double *total) {
  dh_copy(total, panels->work + first, cells);
  for (dh_index piece = 1; piece < panels->pieces; piece++) {
    dh_add_scaled(total, 1, panels->work + piece * piece_cells(panels->count) + first, cells);
  }
}

void dh_cross_panels(const dh_panels *panels, const dh_row_update *update, double *projected,
                     double *gram) {
  const dh_index count = panels->count;
  run_pass(&(panel_pass){.panels = panels, .update = update, .with_gram = gram != NULL},
           cross_piece);
  total_pieces(panels, 0, count * count, projected);
  dh_mirror_lower(projected, count);
  if (gram != NULL) {
    total_pieces(panels, count * count, count * count, gram);
    dh_mirror_lower(gram, count);
  }
}

/* `cells` is the block's place in the first panel, and `old` has room for it, row after row. */
static void turn_block(const panel_pass *pass, double *cells, double *old) {
  const dh_panels *panels = pass->panels;
  const dh_index count = panels->count;
  for (dh_index j = 0; j < count; j += DH_PANEL) {
    double *block = cells + j * panels->rows;
    for (dh_index i = 0; i < DH_BLOCK; i++) {
      memcpy(old + i * count + j, block + i * DH_PANEL, DH_PANEL * sizeof(double));
    }
    dh_zero(block, (dh_index)DH_BLOCK * DH_PANEL);
  }
  dh_tile tile = {.b = old, .b_step = 1, .b_column = count, .c_column = DH_PANEL, .depth = count};
  for (dh_index j = 0; j < count; j += DH_PANEL) {
    tile.a = pass->coefficients + j * count;
    tile.c = cells + j * panels->rows;
    add_panel_product(panels->context->kernel, tile, DH_BLOCK);
  }
}

static void add_residual_squares(const double *restrict vectors, const double *restrict images,
                                 const double *restrict values, double *restrict squares) {
  for (dh_index at = 0; at < (dh_index)DH_BLOCK * DH_PANEL; at += DH_PANEL) {
    DH_SIMD for (int k = 0; k < DH_PANEL; k++) {
      const double residual = images[at + k] - values[k] * vectors[at + k];
      squares[k] += residual * residual;
    }
  }
}

static void turn_piece(const void *shared, dh_index piece) {
  const panel_pass *pass = shared;
  const dh_panels *panels = pass->panels;
  const dh_range rows = rows_of(panels, piece);
  double *squares = panels->work + piece * piece_cells(panels->count);
  dh_zero(squares, panels->count);
  for (dh_index row = rows.first; row < rows.first + rows.count; row += DH_BLOCK) {
    turn_block(pass, panels->vectors + row * DH_PANEL, squares + panels->count);
    turn_block(pass, panels->images + row * DH_PANEL, squares + panels->count);
    for (dh_index j = 0; j < panels->count; j += DH_PANEL) {
      const dh_index at = dh_panel_cell(panels->rows, row, j);
      add_residual_squares(panels->vectors + at, panels->images + at, pass->values + j,
                           squares + j);
    }
  }
}

void dh_turn_panels(const dh_panels *panels, const double *coefficients, const double *values,
                    double *norms) {
  const dh_index count = panels->count;
  double *packed = panels->work + panels->pieces * piece_cells(count);
  for (dh_index j = 0; j < count; j++) {
    for (dh_index i = 0; i < count; i++) {
      packed[dh_panel_cell(count, i, j)] = coefficients[i + j * count];
    }
  }
  run_pass(&(panel_pass){.panels = panels, .coefficients = packed, .values = values}, turn_piece);
  total_pieces(panels, 0, count, norms);
  for (dh_index j = 0; j < count; j++) {
    norms[j] = sqrt(norms[j]);
  }
}
