#include "eigen/chebyshev.h"

#include "eigen/panels.h"

#include <float.h>
#include <string.h>

enum { PIECES = 8 };

static double half_width(dh_polynomial polynomial) {
  return (polynomial.high - polynomial.low) / 2;
}

/* Where `value` lies if the interval is [-1, 1]. */
static double position(dh_polynomial polynomial) {
  return (polynomial.value - polynomial.low) / half_width(polynomial) - 1;
}

double dh_polynomial_rate(dh_polynomial polynomial) {
  return acosh(fmax(fabs(position(polynomial)), 1));
}

dh_filter dh_new_filter(const dh_context *context, const dh_operator *op, dh_index most_avoided) {
  const dh_index count = op->data != NULL ? op->data->n_vars : op->size;
  const dh_index rows = dh_round_up(count, DH_BLOCK),
                 avoided = dh_round_up(op->n_removed + most_avoided, DH_BLOCK);
  double *scale = dh_zeros(count);
  dh_filter filter = {.context = context, .op = op};
  for (dh_index i = 0; i < op->size; i++) {
    const double own = op->data != NULL ? 1 : op->scale[i];
    scale[dh_variable_of(op, i)] = op->observed[i] > 0 ? own / sqrt(op->observed[i]) : 0;
  }
  filter.rough = op->data != NULL ? dh_rough_data(context, op->data, scale)
                                  : dh_rough_matrix(context, op->off_diagonal, count, scale);
  filter.factor = dh_new_table(rows / DH_PANEL);
  filter.shift = dh_new_table(rows / DH_PANEL);
  filter.residuals = dh_new_table(rows);
  filter.current = dh_new_table(rows);
  filter.previous = dh_new_table(rows);
  filter.scaled = dh_new_table(rows);
  filter.product = dh_new_table(rows);
  filter.removed = dh_zeros(rows * op->n_removed);
  filter.avoided = dh_allocate(rows * avoided, sizeof(float));
  filter.overlaps = dh_new_table(PIECES * avoided);
  return filter;
}

static double offset_size(const dh_filter *filter) {
  const dh_rough_side *variables = &filter->rough.variables, *obs = &filter->rough.observations;
  const dh_index count = filter->rough.n_offsets;
  double size = 0;
  for (dh_index k = 0; k < count; k++) {
    double of_variables = 0, of_observations = 0;
    for (dh_index j = 0; j < variables->count; j++) {
      const double offset = (double)filter->factor[j] * variables->offsets[j * count + k];
      of_variables += offset * offset;
    }
    for (dh_index i = 0; i < obs->count; i++) {
      of_observations += (double)obs->offsets[i * count + k] * obs->offsets[i * count + k];
    }
    size += of_variables * of_observations;
  }
  return filter->unit * size;
}

void dh_tune_filter(dh_filter *filter, const double *diagonal) {
  const dh_operator *op = filter->op;
  double unit = DBL_MIN;
  for (dh_index i = 0; i < op->size; i++) {
    const double size = op->weight[i] * op->observed[i] * op->weight[i];
    unit = size > unit ? size : unit;
  }
  for (dh_index i = 0; i < op->size; i++) {
    const dh_index row = dh_variable_of(op, i);
    const double applied = op->data != NULL ? op->applied_diagonal[row] : 0;
    filter->factor[row] = dh_single(op->weight[i] * sqrt(op->observed[i] / unit));
    filter->shift[row] = dh_single(op->weight[i] * (diagonal[i] - applied) * op->weight[i] / unit);
    for (dh_index k = 0; k < op->n_removed; k++) {
      filter->removed[row + k * filter->rough.rows] = op->removed[i + k * op->size];
    }
  }
  filter->unit = unit;
  filter->offset_size = offset_size(filter);
}

/* One sweep over the tables, a block of rows at a time. */
typedef struct sweep {
  void (*visit)(const struct sweep *job, dh_index first_row, dh_index piece);
  const dh_filter *filter;
  const dh_panel *panel;
  const double *vectors;
  dh_index n_avoided;
  float *current, *previous;
  double scale[DH_PANEL]; /* from the tables' units to the vectors' */
  float forward[DH_PANEL], middle[DH_PANEL], back[DH_PANEL];
  double (*squares)[DH_PANEL]; /* for each piece */
} sweep;

static void sweep_piece(const void *shared, dh_index piece) {
  const sweep *job = shared;
  const dh_range blocks = dh_share(job->filter->rough.rows / DH_BLOCK, piece, PIECES);
  for (dh_index block = blocks.first; block < blocks.first + blocks.count; block++) {
    job->visit(job, block * DH_BLOCK, piece);
  }
}

static void run_sweep(sweep *job, void (*visit)(const sweep *, dh_index, dh_index)) {
  job->visit = visit;
  const double work = DH_STREAM_COST * (double)(job->filter->rough.rows * DH_PANEL);
  dh_parallel_for(job->filter->context, PIECES, 4 * work, sweep_piece, job);
}

static float *avoided_block(const dh_filter *filter, dh_index first_row, dh_index group) {
  return filter->avoided + (group * filter->rough.rows + first_row) * DH_BLOCK;
}

/* Entry `row` of avoided vector j. */
static double avoided_cell(const sweep *job, dh_index row, dh_index j) {
  const dh_index rows = job->filter->rough.rows, column = j - job->filter->op->n_removed;
  return column < 0 ? job->filter->removed[row + j * rows]
                    : job->vectors[dh_panel_cell(rows, row, column)];
}

static void copy_avoided(const sweep *job, dh_index first_row, dh_index piece) {
  (void)piece;
  for (dh_index j = 0; j < dh_round_up(job->n_avoided, DH_BLOCK); j += DH_BLOCK) {
    float *block = avoided_block(job->filter, first_row, j / DH_BLOCK);
    const dh_index held = dh_min(job->n_avoided - j, DH_BLOCK);
    memset(block, 0, DH_BLOCK_CELLS * sizeof(float));
    for (dh_index i = 0; i < DH_BLOCK; i++) {
      for (dh_index k = 0; k < held; k++) {
        block[i * DH_BLOCK + k] = dh_single(avoided_cell(job, first_row + i, j + k));
      }
    }
  }
}

void dh_set_avoided(const dh_filter *filter, const double *vectors, dh_index count) {
  count += filter->op->n_removed;
  run_sweep(&(sweep){.filter = filter, .vectors = vectors, .n_avoided = count}, copy_avoided);
}

typedef struct {
  const dh_filter *filter;
  double *cells;
} projection;

static void project_panel(const void *shared, dh_index panel) {
  const projection *job = shared;
  const dh_index rows = job->filter->rough.rows;
  double *cells = job->cells + panel * rows * DH_PANEL;
  for (dh_index l = 0; l < job->filter->op->n_removed; l++) {
    const double *direction = job->filter->removed + l * rows;
    double overlaps[DH_PANEL] = {0};
    for (dh_index row = 0; row < rows; row++) {
      DH_SIMD for (int k = 0; k < DH_PANEL; k++) {
        overlaps[k] += direction[row] * cells[row * DH_PANEL + k];
      }
    }
    for (dh_index row = 0; row < rows; row++) {
      DH_SIMD for (int k = 0; k < DH_PANEL; k++) {
        cells[row * DH_PANEL + k] -= direction[row] * overlaps[k];
      }
    }
  }
}

void dh_project_panels(const dh_filter *filter, double *cells, dh_index count) {
  const double work = DH_STREAM_COST * (double)(filter->rough.rows * count * filter->op->n_removed);
  dh_parallel_for(filter->context, count / DH_PANEL, work, project_panel,
                  &(projection){filter, cells});
}

static void scale_row(float *restrict scaled, float factor, const float *restrict row) {
  for (int k = 0; k < DH_PANEL; k++) {
    scaled[k] = factor * row[k];
  }
}

/* Subtracts the overlaps with the avoided vectors, and readies the term for a product. */
static void clear_and_scale(const sweep *job, dh_index first_row, dh_index piece) {
  (void)piece;
  const dh_filter *filter = job->filter;
  for (dh_index group = 0; group < dh_pieces(job->n_avoided, DH_BLOCK); group++) {
    const float *block = avoided_block(filter, first_row, group);
    filter->context->kernel->block_single(block, true, filter->overlaps + group * DH_TABLE_BLOCK,
                                          job->current + first_row * DH_PANEL,
                                          block + DH_BLOCK_CELLS);
  }
  for (dh_index row = first_row; row < first_row + DH_BLOCK; row++) {
    scale_row(filter->scaled + row * DH_PANEL, filter->factor[row], job->current + row * DH_PANEL);
  }
}

/* From the residuals, at unit length. */
static void first_term(const sweep *job, dh_index first_row, dh_index piece) {
  (void)piece;
  const dh_filter *filter = job->filter;
  double values[DH_PANEL], inverses[DH_PANEL];
  for (int k = 0; k < DH_PANEL; k++) {
    values[k] = job->panel->polynomials[k].value;
    inverses[k] = job->scale[k] > 0 ? 1 / (job->scale[k] * filter->unit) : 0;
  }
  memset(job->previous + first_row * DH_PANEL, 0, DH_TABLE_BLOCK * sizeof(float));
  for (dh_index row = first_row; row < first_row + DH_BLOCK; row++) {
    const dh_index at = row * DH_PANEL;
    const double *vector = job->panel->vectors + at, *image = job->panel->images + at;
    float residual[DH_PANEL], term[DH_PANEL];
    DH_SIMD for (int k = 0; k < DH_PANEL; k++) {
      residual[k] = (float)((image[k] - values[k] * vector[k]) * inverses[k]);
    }
    DH_SIMD for (int k = 0; k < DH_PANEL; k++) {
      residual[k] = fabsf(residual[k]) < DH_LEAST_SINGLE ? 0 : residual[k];
      term[k] = job->forward[k] * residual[k];
    }
    memcpy(filter->residuals + at, residual, sizeof(residual));
    memcpy(job->current + at, term, sizeof(term));
    scale_row(filter->scaled + at, filter->factor[row], term);
  }
}

/* Overwrites the previous term with the next, and finds its overlaps. */
static void next_term(const sweep *job, dh_index first_row, dh_index piece) {
  const dh_filter *filter = job->filter;
  for (dh_index row = first_row; row < first_row + DH_BLOCK; row++) {
    const dh_index at = row * DH_PANEL;
    const float factor = filter->factor[row], shift = filter->shift[row];
    float next[DH_PANEL];
    for (int k = 0; k < DH_PANEL; k++) {
      const float image =
          factor * filter->product[at + k] + (shift - job->middle[k]) * job->current[at + k];
      next[k] = job->forward[k] * (image + filter->residuals[at + k]) -
                job->back[k] * job->previous[at + k];
    }
    memcpy(job->previous + at, next, sizeof(next));
  }
  const dh_index groups = dh_pieces(job->n_avoided, DH_BLOCK);
  for (dh_index group = 0; group < groups; group++) {
    const float *block = avoided_block(filter, first_row, group);
    filter->context->kernel->block_single(
        block, false, job->previous + first_row * DH_PANEL,
        filter->overlaps + (piece * groups + group) * DH_TABLE_BLOCK, block + DH_BLOCK_CELLS);
  }
}

/* Adds the last term to the vectors, and its product to the images. */
static void write_back(const sweep *job, dh_index first_row, dh_index piece) {
  const dh_filter *filter = job->filter;
  const double unit = filter->unit;
  double squares[DH_PANEL] = {0}, scale[DH_PANEL];
  dh_copy(scale, job->scale, DH_PANEL);
  for (dh_index row = first_row; row < first_row + DH_BLOCK; row++) {
    const dh_index at = row * DH_PANEL;
    const double factor = filter->factor[row], shift = filter->shift[row];
    const float *terms = job->current + at, *products = filter->product + at;
    double *vector = job->panel->vectors + at, *image = job->panel->images + at;
    DH_SIMD for (int k = 0; k < DH_PANEL; k++) {
      const double term = terms[k];
      image[k] += scale[k] * unit * (factor * products[k] + shift * term);
      vector[k] += scale[k] * term;
      squares[k] += term * term;
    }
  }
  for (int k = 0; k < DH_PANEL; k++) {
    job->squares[piece][k] += squares[k];
  }
}

/* Leaves minus the total in the first piece's table. */
static void total_overlaps(const sweep *job) {
  const dh_index cells = dh_round_up(job->n_avoided, DH_BLOCK) * DH_PANEL;
  float *overlaps = job->filter->overlaps;
  for (dh_index at = 0; at < cells; at++) {
    float total = 0;
    for (dh_index piece = 0; piece < PIECES; piece++) {
      total += overlaps[at + piece * cells];
    }
    overlaps[at] = at < job->n_avoided * DH_PANEL ? -total : 0;
  }
}

void dh_filter_panel(const dh_filter *filter, const dh_panel *panel, int degree,
                     dh_index n_avoided) {
  n_avoided += filter->op->n_removed;
  double squares[PIECES][DH_PANEL] = {{0}};
  double ratios[DH_PANEL] = {0}; /* of successive Chebyshev polynomials at each value */
  sweep job = {.filter = filter,
               .panel = panel,
               .n_avoided = n_avoided,
               .current = filter->current,
               .previous = filter->previous,
               .squares = squares};
  for (dh_index j = 0; j < DH_PANEL; j++) {
    const dh_polynomial polynomial = panel->polynomials[j];
    ratios[j] = 1 / position(polynomial);
    job.scale[j] = panel->residual_norms[j] / filter->unit;
    job.forward[j] = (float)(ratios[j] * filter->unit / half_width(polynomial));
    job.middle[j] = (float)((polynomial.low + polynomial.high) / 2 / filter->unit);
  }
  run_sweep(&job, first_term);
  dh_rough_apply(filter->context, &filter->rough, filter->scaled, filter->product);
  for (int done = 1; done < degree; done++) {
    for (dh_index j = 0; j < DH_PANEL; j++) {
      const double ratio = 1 / (2 * position(panel->polynomials[j]) - ratios[j]);
      job.forward[j] = (float)(2 * ratio * filter->unit / half_width(panel->polynomials[j]));
      job.back[j] = (float)(ratio * ratios[j]);
      ratios[j] = ratio;
    }
    memset(filter->overlaps, 0,
           (size_t)(PIECES * dh_round_up(n_avoided, DH_BLOCK) * DH_PANEL) * sizeof(float));
    run_sweep(&job, next_term);
    float *next = job.previous;
    job.previous = job.current;
    job.current = next;
    total_overlaps(&job);
    run_sweep(&job, clear_and_scale);
    dh_rough_apply(filter->context, &filter->rough, filter->scaled, filter->product);
  }
  run_sweep(&job, write_back);
  for (dh_index j = 0; j < DH_PANEL; j++) {
    for (dh_index piece = 1; piece < PIECES; piece++) {
      squares[0][j] += squares[piece][j];
    }
    panel->moved[j] = job.scale[j] * sqrt(squares[0][j]);
  }
}

static void scale_vectors(const sweep *job, dh_index first_row, dh_index piece) {
  (void)piece;
  for (dh_index at = first_row * DH_PANEL; at < (first_row + DH_BLOCK) * DH_PANEL; at++) {
    job->filter->scaled[at] =
        job->filter->factor[at / DH_PANEL] * dh_single(job->panel->vectors[at]);
  }
}

static void set_images(const sweep *job, dh_index first_row, dh_index piece) {
  (void)piece;
  const dh_filter *filter = job->filter;
  for (dh_index row = first_row; row < first_row + DH_BLOCK; row++) {
    const dh_index at = row * DH_PANEL;
    const double unit = filter->unit, factor = filter->factor[row], shift = filter->shift[row];
    const double *vector = job->panel->vectors + at;
    const float *products = filter->product + at;
    double *image = job->panel->images + at;
    DH_SIMD for (int k = 0; k < DH_PANEL; k++) {
      image[k] = unit * (factor * products[k] + shift * vector[k]);
    }
  }
}

void dh_rough_images(const dh_filter *filter, const dh_panel *panel) {
  sweep job = {.filter = filter, .panel = panel};
  run_sweep(&job, scale_vectors);
  dh_rough_apply(filter->context, &filter->rough, filter->scaled, filter->product);
  run_sweep(&job, set_images);
}
