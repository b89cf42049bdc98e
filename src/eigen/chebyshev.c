#include "eigen/chebyshev.h"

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

static dh_index row_of(const dh_operator *op, dh_index i) {
  return op->data != NULL ? op->active[i] - 1 : i;
}

dh_filter dh_new_filter(const dh_context *context, const dh_operator *op, dh_index most_avoided) {
  const dh_index count = op->data != NULL ? op->data->n_vars : op->size;
  const dh_index rows = dh_round_up(count, DH_BLOCK), avoided = dh_round_up(most_avoided, DH_BLOCK);
  double *scale = dh_doubles(count);
  dh_filter filter = {
      .context = context, .op = op, .variable = dh_allocate(rows, sizeof(dh_index))};
  dh_zero(scale, count);
  for (dh_index row = 0; row < rows; row++) {
    filter.variable[row] = -1;
  }
  for (dh_index i = 0; i < op->size; i++) {
    filter.variable[row_of(op, i)] = i;
    const double own = op->data != NULL ? 1 : op->scale[i];
    scale[row_of(op, i)] = op->observed[i] > 0 ? own / sqrt(op->observed[i]) : 0;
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
  filter.avoided = dh_allocate(rows * avoided, sizeof(float));
  filter.overlaps = dh_new_table(PIECES * avoided);
  return filter;
}

void dh_tune_filter(dh_filter *filter, const double *diagonal) {
  const dh_operator *op = filter->op;
  const dh_rough_side *variables = &filter->rough.variables, *obs = &filter->rough.observations;
  double unit = DBL_MIN, var_offset = 0, obs_offset = 0;
  for (dh_index i = 0; i < op->size; i++) {
    const double size = op->weight[i] * op->observed[i] * op->weight[i];
    unit = size > unit ? size : unit;
  }
  for (dh_index i = 0; i < op->size; i++) {
    const dh_index row = row_of(op, i);
    const double applied = op->data != NULL ? op->applied_diagonal[row] : 0;
    const double factor = op->weight[i] * sqrt(op->observed[i] / unit);
    filter->factor[row] = dh_single(factor);
    filter->shift[row] = dh_single(op->weight[i] * (diagonal[i] - applied) * op->weight[i] / unit);
    if (variables->count > 0) {
      var_offset += (factor * variables->offsets[row]) * (factor * variables->offsets[row]);
    }
  }
  for (dh_index i = 0; i < obs->count; i++) {
    obs_offset += (double)obs->offsets[i] * obs->offsets[i];
  }
  filter->unit = unit;
  filter->offset_size = unit * var_offset * obs_offset;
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
  double (*squares)[DH_PANEL]; /* for each piece; NULL if the vectors are not to move */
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

static void copy_avoided(const sweep *job, dh_index first_row, dh_index piece) {
  (void)piece;
  const dh_index *variable = job->filter->variable + first_row, n = job->filter->op->size;
  for (dh_index j = 0; j < dh_round_up(job->n_avoided, DH_BLOCK); j++) {
    float *column = avoided_block(job->filter, first_row, j / DH_BLOCK) + j % DH_BLOCK * DH_BLOCK;
    for (dh_index i = 0; i < DH_BLOCK; i++) {
      const bool held = j < job->n_avoided && variable[i] >= 0;
      column[i] = held ? dh_single(job->vectors[variable[i] + j * n]) : 0;
    }
  }
}

void dh_set_avoided(const dh_filter *filter, const double *vectors, dh_index count) {
  run_sweep(&(sweep){.filter = filter, .vectors = vectors, .n_avoided = count}, copy_avoided);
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
    filter->context->kernel->block_single(block, false, filter->overlaps + group * DH_TABLE_BLOCK,
                                          job->current + first_row * DH_PANEL,
                                          block + DH_BLOCK_CELLS);
  }
  for (dh_index row = first_row; row < first_row + DH_BLOCK; row++) {
    scale_row(filter->scaled + row * DH_PANEL, filter->factor[row], job->current + row * DH_PANEL);
  }
}

/* The residuals at unit length; or, with no polynomials, the vectors. */
static void first_term(const sweep *job, dh_index first_row, dh_index piece) {
  (void)piece;
  const dh_filter *filter = job->filter;
  const dh_panel *panel = job->panel;
  const dh_index *variable = filter->variable + first_row, n = filter->op->size;
  float *residuals =
      memset(filter->residuals + first_row * DH_PANEL, 0, DH_TABLE_BLOCK * sizeof(float));
  for (dh_index j = 0; j < panel->count; j++) {
    const double *vector = panel->vectors + j * n, *image = panel->images + j * n;
    const bool residual = panel->polynomials != NULL;
    const double value = residual ? panel->polynomials[j].value : 0;
    const double inverse = job->scale[j] > 0 ? 1 / (job->scale[j] * filter->unit) : 0;
    for (dh_index i = 0; i < DH_BLOCK; i++) {
      const dh_index at = variable[i];
      if (at >= 0) {
        residuals[i * DH_PANEL + j] =
            dh_single(residual ? (image[at] - value * vector[at]) * inverse : vector[at]);
      }
    }
    for (dh_index ahead = 2 * (dh_index)DH_BLOCK; ahead < 3 * (dh_index)DH_BLOCK; ahead += 8) {
      dh_prefetch(vector, variable[0] + ahead);
      dh_prefetch(image, variable[0] + ahead);
    }
  }
  memset(job->previous + first_row * DH_PANEL, 0, DH_TABLE_BLOCK * sizeof(float));
  for (dh_index i = 0; i < DH_BLOCK; i++) {
    float row[DH_PANEL];
    for (int k = 0; k < DH_PANEL; k++) {
      row[k] = job->forward[k] * residuals[i * DH_PANEL + k];
    }
    memcpy(job->current + (first_row + i) * DH_PANEL, row, sizeof(row));
    scale_row(filter->scaled + (first_row + i) * DH_PANEL, filter->factor[first_row + i], row);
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
        block, true, job->previous + first_row * DH_PANEL,
        filter->overlaps + (piece * groups + group) * DH_TABLE_BLOCK, block + DH_BLOCK_CELLS);
  }
}

static void write_back(const sweep *job, dh_index first_row, dh_index piece) {
  const dh_filter *filter = job->filter;
  const dh_index n = filter->op->size;
  for (dh_index j = 0; j < job->panel->count; j++) {
    double *vector = job->panel->vectors + j * n, *image = job->panel->images + j * n;
    const double scale = job->scale[j], image_scale = scale * filter->unit;
    double squares = 0;
    for (dh_index row = first_row; row < first_row + DH_BLOCK; row++) {
      const dh_index at = filter->variable[row];
      const double term = job->current[row * DH_PANEL + j];
      const double product = (double)filter->factor[row] * filter->product[row * DH_PANEL + j] +
                             filter->shift[row] * term;
      if (at >= 0 && job->squares == NULL) {
        image[at] = image_scale * product;
      } else if (at >= 0) {
        image[at] += image_scale * product;
        vector[at] += scale * term;
        squares += term * term;
      }
    }
    if (job->squares != NULL) {
      job->squares[piece][j] += squares;
    }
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
  double squares[PIECES][DH_PANEL] = {{0}};
  double ratios[DH_PANEL] = {0}; /* of successive Chebyshev polynomials at each value */
  sweep job = {.filter = filter,
               .panel = panel,
               .n_avoided = n_avoided,
               .current = filter->current,
               .previous = filter->previous,
               .squares = squares};
  for (dh_index j = 0; j < panel->count; j++) {
    const dh_polynomial polynomial = panel->polynomials[j];
    ratios[j] = 1 / position(polynomial);
    job.scale[j] = panel->residual_norms[j] / filter->unit;
    job.forward[j] = (float)(ratios[j] * filter->unit / half_width(polynomial));
    job.middle[j] = (float)((polynomial.low + polynomial.high) / 2 / filter->unit);
  }
  run_sweep(&job, first_term);
  dh_rough_apply(filter->context, &filter->rough, filter->scaled, filter->product);
  for (int done = 1; done < degree; done++) {
    for (dh_index j = 0; j < panel->count; j++) {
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
  for (dh_index j = 0; j < panel->count; j++) {
    for (dh_index piece = 1; piece < PIECES; piece++) {
      squares[0][j] += squares[piece][j];
    }
    panel->moved[j] = job.scale[j] * sqrt(squares[0][j]);
  }
}

void dh_rough_images(const dh_filter *filter, const dh_panel *panel) {
  sweep job = {
      .filter = filter, .panel = panel, .current = filter->current, .previous = filter->previous};
  for (dh_index j = 0; j < panel->count; j++) {
    job.scale[j] = job.forward[j] = 1;
  }
  run_sweep(&job, first_term);
  dh_rough_apply(filter->context, &filter->rough, filter->scaled, filter->product);
  run_sweep(&job, write_back);
}
