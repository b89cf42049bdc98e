#include "estimate/accelerate.h"

#include "kernel/multiply.h"

dh_accelerator dh_new_accelerator(dh_index size) {
  /* Few variables make the hard problems, and there a long memory is cheap. */
  const dh_index memory = size <= 1000 ? 20 : 5;
  return (dh_accelerator){.size = size,
                          .memory = memory,
                          .steps = dh_doubles(size * memory),
                          .gradient_changes = dh_doubles(size * memory),
                          .is_free = dh_doubles(size),
                          .direction = dh_doubles(size),
                          .curvatures = dh_doubles(memory),
                          .shares = dh_doubles(memory)};
}

void dh_forget_steps(dh_accelerator *accelerator) {
  accelerator->stored = 0;
  accelerator->radius = 0;
  accelerator->concave = false;
}

static double free_dot(const dh_accelerator *accelerator, const double *x, const double *y) {
  double sum = 0;
  for (dh_index i = 0; i < accelerator->size; i++) {
    sum += accelerator->is_free[i] * x[i] * y[i];
  }
  return sum;
}

static dh_index slot_of(const dh_accelerator *accelerator, dh_index age) {
  return (accelerator->newest - age + accelerator->memory) % accelerator->memory;
}

/* The two-loop recursion, on the entries that are off the bound. */
static void apply_inverse_hessian(const dh_accelerator *accelerator, const dh_objective *objective,
                                  const dh_iterate *point) {
  const double *leverage = point->leverage;
  const dh_index n = accelerator->size;
  double *direction = accelerator->direction;
  for (dh_index age = 0; age < accelerator->stored; age++) {
    const double *step = accelerator->steps + slot_of(accelerator, age) * n;
    const double *change = accelerator->gradient_changes + slot_of(accelerator, age) * n;
    const double curvature = free_dot(accelerator, step, change);
    accelerator->curvatures[age] = curvature;
    if (curvature > 0) {
      accelerator->shares[age] = free_dot(accelerator, step, direction) / curvature;
      dh_add_scaled(direction, -accelerator->shares[age], change, n);
    }
  }
  /* The Gauss-Newton matrix has diagonal (1 - leverage)^2. */
  for (dh_index i = 0; i < n; i++) {
    const double outside = leverage[i] < 1 - 1e-6 ? 1 - leverage[i] : 1e-6;
    direction[i] /= outside * outside;
  }
  if (objective->precondition != NULL) {
    objective->precondition(objective, point, direction);
  }
  for (dh_index age = accelerator->stored - 1; age >= 0; age--) {
    const double *step = accelerator->steps + slot_of(accelerator, age) * n;
    const double *change = accelerator->gradient_changes + slot_of(accelerator, age) * n;
    if (accelerator->curvatures[age] > 0) {
      const double back = free_dot(accelerator, change, direction) / accelerator->curvatures[age];
      dh_add_scaled(direction, accelerator->shares[age] - back, step, n);
    }
  }
}

void dh_propose_step(dh_accelerator *accelerator, const dh_objective *objective,
                     const dh_iterate *point) {
  const double *bound = objective->bound;
  const dh_index n = accelerator->size;
  double *direction = accelerator->direction;
  for (dh_index i = 0; i < n; i++) {
    accelerator->is_free[i] = point->position[i] - point->gradient[i] < bound[i];
    direction[i] = -point->gradient[i];
  }
  apply_inverse_hessian(accelerator, objective, point);
  double longest = 0;
  for (dh_index i = 0; i < n; i++) {
    direction[i] = accelerator->is_free[i] != 0 ? direction[i] : 0;
    longest = isfinite(direction[i]) ? fmax(longest, fabs(direction[i])) : INFINITY;
  }
  /* Where the objective curves downwards the model has no minimum: go to the edge. */
  const double radius = fmax(accelerator->radius, 2 * point->change);
  const double scale = longest > radius || accelerator->concave ? radius / longest : 1;
  const bool usable = isfinite(longest) && isfinite(scale);
  for (dh_index i = 0; i < n; i++) {
    direction[i] =
        usable && accelerator->is_free[i] != 0 ? scale * direction[i] : -point->gradient[i];
  }
}

void dh_remember_step(dh_accelerator *accelerator, const dh_iterate *from, const dh_iterate *to) {
  const dh_index n = accelerator->size;
  accelerator->newest = (accelerator->newest + 1) % accelerator->memory;
  accelerator->stored = dh_min(accelerator->stored + 1, accelerator->memory);
  double *step = accelerator->steps + accelerator->newest * n;
  double *change = accelerator->gradient_changes + accelerator->newest * n;
  double longest = 0;
  for (dh_index i = 0; i < n; i++) {
    step[i] = to->position[i] - from->position[i];
    change[i] = to->gradient[i] - from->gradient[i];
    longest = fmax(longest, fabs(step[i]));
  }
  accelerator->concave = dh_dot(step, change, n) <= 0;
  accelerator->radius = fmax(4 * longest, accelerator->radius / 4);
}
