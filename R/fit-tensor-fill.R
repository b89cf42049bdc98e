# The missing cells of a tensor. See "Tensors" in the methods vignette.

# How strongly a fill is shrunk, in units of each mode's noise eigenvalue. Less overfits when most
# cells are missing, and more loses real components inside a missing block.
fill_shrinkage <- 1.5

# A fill is tried on seen cells, of which between these shares are hidden.
trial_shares <- c(0.05, 0.25)

# A fill whose trial gives it more weight than this is taken whole. Any error in that weight is a
# share of the strongest component, and would bury a far weaker one.
trusted_fill <- 0.9

# The mean leaves holes in a strong component, which would pass for the weak ones. So fills are made
# at ranks 1, 2, 4 and so on, each from the last, as deflation does for the diagonal.
first_fill <- function(x, holes, ranks, control, engine) {
  x[holes] <- mean(x[-holes])
  for (most in 2^(seq_len(ceiling(log2(max(ranks[!is_above_product(ranks)])))) - 1)) {
    x[holes] <- rough_fill(x, holes, feasible_ranks(pmin(ranks, most)), control, engine)
  }
  x[holes]
}

# From the fill that `x` has, and a plain SVD.
rough_fill <- function(x, holes, ranks, control, engine) {
  rough <- revise(control, tol = max(control$tol, rough_fill_settings()$tol))
  problems <- mode_problems(x, ranks, control$solver, engine)
  unit <- shared_by_modes(problems)$unit
  fit <- fit_tucker(x, problems, ranks, fallback_method, 1L, rough)
  settle_fill(revise(fit, core = fit$core / unit), x / unit, holes, rough, engine)$fill * unit
}

# Fills the missing cells from the fit and sweeps again, until the fill moves by little beside
# the residual.
settle_fill <- function(fit, x, holes, control, engine) {
  if (length(holes) == 0) {
    return(fit)
  }
  for (step in seq_len(control$max_iterations)) {
    if (!is.null(engine$report)) engine$report("em", step)
    residual <- sum((x - expand_core(fit$core, fit$factors, engine))^2)
    core <- shrink_core(fit$core, dim(x), residual * (1 - length(holes) / length(x)))
    fit$fill <- expand_core(core, fit$factors, engine)[holes]
    change <- mean((fit$fill - x[holes])^2)
    rounding <- (rounding_margin * .Machine$double.eps)^2 * sum(fit$core^2)
    if (change <= max(control$tol * residual, rounding) / length(x)) {
      return(fit)
    }
    x[holes] <- fit$fill
    hooi <- refine_by_hooi(x, fit$factors, 1L, control, without_stages(engine))
    fit <- revise(fit, factors = hooi$factors, core = hooi$core)
  }
  revise(fit, converged = FALSE)
}

# Nothing in the seen cells restrains a component that lies mostly in the holes, and it would grow
# without bound. So each is shrunk by the noise's share of it, as Josse and Husson (2012) do for a
# matrix. Shrinking the fill acts again at every step, and so the more where fewer cells are seen;
# `residual`, the residual's squares, comes multiplied by that share to make up for it.
shrink_core <- function(core, dim, residual) {
  kept <- lapply(seq_along(dim), function(mode) {
    strengths <- apply(core^2, mode, sum) + tiny
    whole <- is_above_product(dim(core))[[mode]]
    pmax(1 - (!whole) * fill_shrinkage * residual / dim[[mode]] / strengths, 0)
  })
  core * as.vector(Reduce(outer, kept))
}

# A fit can match the seen cells and still say little of whole fibres or blocks that it has not
# seen. So holes of the same shapes are made elsewhere, and the fill is pulled to the mean by as
# much as would have been best there.
temper_fill <- function(fit, x, holes, control, engine) {
  trial <- trial_holes(holes, dim(x))
  mean <- mean(x[-holes])
  hidden <- c(holes, trial)
  guessed <- replace(x, hidden, first_fill(x, hidden, dim(fit$core), control, engine))
  fill <- rough_fill(guessed, hidden, dim(fit$core), control, engine)[-seq_along(holes)] - mean
  weight <- sum(fill * (x[trial] - mean)) / sum(fill^2)
  if (!isTRUE(weight < trusted_fill)) {
    return(fit)
  }
  x[holes] <- mean + max(weight, 0) * (fit$fill - mean)
  hooi <- refine_by_hooi(x, fit$factors, NULL, control, engine)
  revise(fit, factors = hooi$factors, core = hooi$core)
}

# Seen cells that lie as the holes do, with the slices of each mode in another order.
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
