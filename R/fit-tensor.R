# A Tucker fit with centring, scaling, missing cells or separable noise. It alternates between
# Algorithm 3, the fill and the noise factors. See "Tensors" in the methods vignette.

# The fit to an array, with every field of ?dhpca_tensor that depends on the cells.
fit_tensor <- function(x, ranks, name, options, engine) {
  if (anyNA(x) || method_of(name)$separable || !all(is.na(options$modes))) {
    return(in_data_units(fit_task(new_tensor_task(x, options, engine), ranks, name)))
  }
  check_tensor_cells(x, engine)
  problems <- mode_problems(x, ranks, options$control$solver, engine)
  fit <- fit_tucker(x, problems, ranks, name, options$sweeps, options$control)
  revise(fit, slice_noise = residual_by_slice(x, fit, mode_unit(problems), engine))
}

tensor_findings <- function(fit, options) {
  if (!fit$converged && is.null(options$sweeps)) {
    c(not_converged = "HOOI did not converge. Try lower `ranks`, or more `max_iterations`.")
  }
}

# The mean squared residual of every slice, from one unfolding and with no copy of the array.
residual_by_slice <- function(x, fit, unit, engine) {
  ranks <- dim(fit$core)
  mode <- which.min(ranks / dim(x) + is_above_product(ranks))
  others <- replace(fit$factors, mode, list(new_identity(ranks[[mode]])))
  scores <- mode_last(expand_core(fit$core / unit, others, engine), mode)
  view <- revise(mode_view(x, mode), scores = scores, basis = fit$factors[[mode]])
  view$multiplier[] <- 1 / unit
  by_fibre <- array(view_squares(view, engine, per_variable = FALSE), dim(x)[-mode])
  sums <- lapply(seq_along(dim(by_fibre)), marginSums, x = by_fibre)
  lapply(append(sums, list(view_squares(view, engine)), mode - 1), function(squares) {
    as.vector(squares) * length(squares) / length(x) * unit * unit
  })
}

# ---- The task ----

# `x` is the array less the means of the observed cells, over `unit` and the slices' `scale`. Its
# missing cells hold a first fill. whiten_task() makes `noise` and `deviation` other than 1.
new_tensor_task <- function(x, options, engine) {
  check_memory(
    8 * tensor_copies * length(x),
    "A tensor with missing cells, separable noise, centring, scaling or ranks to choose",
    "Fit a part of the array."
  )
  holes <- check_tensor_cells(x, engine)
  unit <- power_of_two(max(abs(x), na.rm = TRUE))
  task <- c(options, list(
    x = array(x / unit, dim(x)), holes = holes, engine = engine, unit = unit, center = 0, scale = 1,
    seen = lapply(seq_along(dim(x)), seen_by_slice, holes = holes, dim = dim(x)),
    noise = lapply(dim(x), rep, x = 1), deviation = 1, rough = FALSE
  ))
  if (has_center(task)) {
    task$center <- fibre_means(replace(task$x, holes, NA), task)
    task$x <- task$x - along_fibres(task$center, dim(x), task$modes[["center"]])
  }
  mode <- task$modes[["scale"]]
  if (!is.na(mode)) {
    task$scale <- slice_scale(x, replace(task$x, holes, 0), task)
    task$x <- task$x / along_slices(task$scale, dim(x), mode)
  }
  task$x[holes] <- mean(task$x, na.rm = TRUE)
  task
}

has_center <- function(task) !is.na(task$modes[["center"]])

# The mean of each fibre along the centred mode, weighted by the slices' precisions. A fibre with no
# observed cell has the mean of the others.
fibre_means <- function(x, task) {
  mode <- task$modes[["center"]]
  precision <- cbind(1 / task$noise[[mode]])
  total <- function(cells) view_multiply(mode_view(cells, mode), precision, task$engine)
  means <- total(replace(x, is.na(x), 0)) / total(1 - is.na(x))
  replace(means, is.na(means), mean(means, na.rm = TRUE))
}

# The root mean square of each slice's observed cells. `centred` is zero at the others.
slice_scale <- function(x, centred, task) {
  mode <- task$modes[["scale"]]
  squares <- function(cells) view_squares(mode_view(cells, mode), task$engine)
  size <- squares(replace(x, task$holes, 0) / task$unit)
  constant <- which(squares(centred) <= (rounding_margin * .Machine$double.eps)^2 * size)
  if (length(constant) > 0) {
    abort(
      "constant", "`scale` cannot give slice ", list_names(constant, dimnames(x)[[mode]]),
      " of mode ", mode, " a root mean square of 1, as it is ",
      if (has_center(task)) "constant along the centred mode" else "all zero", ". Drop it."
    )
  }
  sqrt(squares(centred) / task$seen[[mode]])
}

whiten_task <- function(task, noise) {
  revise(task, noise = noise, deviation = as.vector(Reduce(outer, lapply(noise, sqrt))))
}

# What the centre of the filled array has beyond `task$center`, in every cell.
center_shift <- function(task) {
  if (!has_center(task)) {
    return(0)
  }
  along_fibres(fibre_means(task$x, task), dim(task$x), task$modes[["center"]])
}

whitened_cells <- function(task) (task$x - center_shift(task)) / task$deviation

# ---- The fit ----

# Algorithm 3 on the whitened array, and the fill that goes with it.
fit_and_fill <- function(task, ranks, name) {
  cells <- whitened_cells(task)
  problems <- mode_problems(cells, ranks, task$control$solver, task$engine)
  if (length(task$holes) == 0) {
    return(fit_tucker(cells, problems, ranks, name, task$sweeps, task$control))
  }
  # The fill sweeps on from here, and its tolerance is on a square.
  control <- revise(task$control, tol = sqrt(task$control$tol))
  fit <- fit_tucker(cells, problems, ranks, name, task$sweeps, control)
  mode <- if (has_center(task)) task$modes[["center"]]
  filled <- run_tensor_fill(engine = task$engine, tucker_request(
    task$x / task$deviation, fit$factors, task$control, multiplier = 1, tol = task$control$tol,
    sweeps = task$control$max_iterations, missing = as.double(task$holes),
    n_missing = length(task$holes), center = mode, rough = task$rough,
    direction = if (has_center(task)) sqrt(proportions(1 / task$noise[[mode]]))
  ))
  revise(
    fit, factors = Map(`%||%`, filled$factors, fit$factors), core = array(filled$core, ranks),
    fill = filled$fill * if (length(task$deviation) > 1) task$deviation[task$holes] else 1,
    converged = fit$converged && filled$converged
  )
}

with_fill <- function(task, fill) revise(task, x = replace(task$x, task$holes, fill))

# For a fit that only leads to another.
as_rough <- function(task) {
  control <- revise(task$control, tol = max(task$control$tol, rough_settings()$tol))
  revise(task, control = control, sweeps = 1L, rough = TRUE)
}

# A step is a `fit` to the task's cells, and the `task` with that fill and that noise.
fit_task <- function(task, ranks, name, first = first_fill(task, ranks)) {
  method <- method_of(name)
  fit_by <- function(name, task, run = task) {
    fit <- fit_and_fill(run, ranks, name)
    list(fit = unwhiten_tucker(fit, task$noise), task = with_fill(task, fit$fill))
  }
  step <- list(task = with_fill(task, first$values))
  step <- if (method$separable) {
    # A rough fit gives the first noise factors. Once the noise is even, the SVD is the best start.
    step <- fit_by(default_method, step$task, as_rough(step$task))
    refit <- function(noise, step) {
      by_mode <- unname(split(noise, rep(seq_along(ranks), dim(task$x))))
      fit_by(fallback_method, whiten_task(step$task, by_mode))
    }
    read_noise <- function(step) unlist(lapply(separable_factors(step), over_mean))
    noise <- read_noise(step)
    alternate(
      refit(noise, step), noise, read_noise, refit, separable_tolerance, most_rounds
    )$fit
  } else {
    fit_by(name, step$task)
  }
  if (first$weight < 1) step <- with_damped_fill(step, first$weight)
  c(step, list(separable = method$separable))
}

task_signal <- function(step) {
  center_shift(step$task) + expand_core(step$fit$core, step$fit$factors, step$task$engine)
}

task_residual <- function(step) replace(step$task$x - task_signal(step), step$task$holes, 0)

over_mean <- function(values) values / mean(values)

# Factors for each mode whose product is the variance of the residual.
separable_factors <- function(step) {
  residual <- task_residual(step)
  dim <- dim(residual)
  noise <- lapply(dim, rep, x = 1)
  for (mode in rep(seq_along(dim), 2)) {
    others <- as.vector(Reduce(outer, noise[-mode]))
    view <- revise(mode_view(residual, mode), obs_weight = 1 / sqrt(others))
    squares <- view_squares(view, step$task$engine)
    noise[[mode]] <- floored_noise(squares / step$task$seen[[mode]], .Machine$double.eps^2)
  }
  noise
}

# The core stays in the units of the centred and scaled array, as prcomp()'s scores do.
in_data_units <- function(step) {
  task <- step$task
  dim <- dim(task$x)
  modes <- task$modes
  scaled <- !is.na(modes[["scale"]])
  units <- task$unit * if (scaled) along_slices(task$scale, dim, modes[["scale"]]) else 1
  residual <- task_residual(step)
  unscaled <- residual * units
  slice_noise <- lapply(seq_along(dim), function(mode) {
    view_squares(mode_view(unscaled, mode), task$engine) / task$seen[[mode]]
  })
  center <- if (has_center(task)) task$center * task$unit + fibre_means(task$x * units, task)
  revise(
    step$fit, core = step$fit$core * if (scaled) 1 else task$unit, n_missing = length(task$holes),
    explained = 1 - sum(residual^2) / sum(replace(task$x - center_shift(task), task$holes, 0)^2),
    noise = if (step$separable) noise_in_data_units(task, residual), slice_noise = slice_noise,
    center = if (has_center(task)) array(center, dim[-modes[["center"]]]) else FALSE,
    scale = if (scaled) task$scale * task$unit else FALSE, modes = modes
  )
}

# Undoes the `scale` and the `center` of a fit or a task.
unstandardise <- function(cells, by) {
  mode <- by$modes[["scale"]]
  if (!is.na(mode)) cells <- cells * along_slices(by$scale, dim(cells), mode)
  if (has_center(by)) cells + along_fibres(by$center, dim(cells), by$modes[["center"]]) else cells
}

# The first mode's factors carry the units, and the others have mean 1.
noise_in_data_units <- function(task, residual) {
  level <- sum((residual / task$deviation)^2) / (length(residual) - length(task$holes))
  noise <- task$noise
  mode <- task$modes[["scale"]]
  if (!is.na(mode)) noise[[mode]] <- noise[[mode]] * task$scale^2
  level <- (level + tiny) * prod(vapply(noise, mean, 0))
  noise <- lapply(noise, over_mean)
  replace(noise, 1, list(noise[[1]] * level * task$unit * task$unit))
}

# ---- The first fill, and how far a fill is trusted ----

# To test a fill, between these shares of the observed cells are hidden.
trial_shares <- c(0.05, 0.25)

# The fill is not shrunk if its slope in that test is above this. An error in the slope is a share
# of the strongest component, and would bury a far weaker one.
trusted_fill <- 0.9

with_rough_fill <- function(task, ranks) {
  with_fill(task, fit_and_fill(as_rough(task), feasible_ranks(ranks), fallback_method)$fill)
}

# Filled by the mean, a strong component's missing cells would pass for weak components. So fills
# are made at ranks 1, 2, 4 and so on, each from the last, as deflation does for the diagonal.
with_rising_fills <- function(task, ranks) {
  task <- with_fill(task, mean(task$x[-task$holes]))
  for (most in 2^(seq_len(ceiling(log2(max(ranks[!is_above_product(ranks)])))) - 1)) {
    task <- with_rough_fill(task, pmin(ranks, most))
  }
  task
}

# The `values` that first fill the missing cells, and the `weight` by which the last fill is shrunk
# towards the mean. A fit can match the observed cells and still predict a missing block badly. So
# blocks of the same shapes are hidden elsewhere, and `weight` is the slope of their true values on
# their fills. Neither depends on the method.
first_fill <- function(task, ranks) {
  if (length(task$holes) == 0) {
    return(list(values = numeric(), weight = 1))
  }
  hidden <- trial_holes(task$holes, dim(task$x))
  trial <- with_rising_fills(revise(task, holes = c(task$holes, hidden)), ranks)
  mean <- mean(task$x[-task$holes])
  # Shrunk as the last fill will be, since that is the one on trial.
  fill <- fit_and_fill(revise(as_rough(trial), rough = FALSE), ranks, fallback_method)$fill
  fill <- fill[-seq_along(task$holes)] - mean
  slope <- sum(fill * (task$x[hidden] - mean)) / sum(fill^2)
  weight <- if (isTRUE(slope < trusted_fill)) max(slope, 0) else 1
  list(values = with_rising_fills(task, ranks)$x[task$holes], weight = weight)
}

with_damped_fill <- function(step, weight) {
  task <- step$task
  mean <- mean(task$x[-task$holes])
  task <- with_fill(task, mean + weight * (task$x[task$holes] - mean))
  centred <- task$x - center_shift(task)
  hooi <- refine_by_hooi(centred, step$fit$factors, NULL, task$control, task$engine)
  list(fit = revise(step$fit, factors = hooi$factors, core = hooi$core), task = task)
}

# Observed cells that lie as the missing ones do, with the slices of each mode in another order.
trial_holes <- function(holes, dim) {
  shuffle <- function(mask, seed) {
    orders <- lapply(seq_along(dim), function(mode) order(scattered(dim[[mode]], seed + mode / 7)))
    do.call(`[`, c(list(mask), orders, drop = FALSE))
  }
  missing <- replace(array(FALSE, dim), holes, TRUE)
  mask <- shuffle(missing, 0)
  for (seed in seq_len(log2(length(missing)))) {
    share <- mean(mask[-holes])
    if (share >= trial_shares[[1]] && share <= trial_shares[[2]]) break
    join <- if (share < trial_shares[[1]]) `|` else `&`
    mask <- join(mask, shuffle(if (share < trial_shares[[1]]) mask else missing, seed))
  }
  which(mask & !missing)
}
