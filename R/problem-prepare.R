# From whatever the user gave to a `problem` and its `origin`.
prepare <- function(x, covmat, how) {
  if (is.null(x) == is.null(covmat)) {
    abort("argument", "Give either `x` or `covmat`. With `covmat`, name the rank: `rank = 2`.")
  }
  if (inherits(x, "dhpca_moments") && !is.null(how$n_obs)) {
    abort("argument", "Moments know their sample size. Give `n_obs` to `dhpca_moments()`.")
  }
  has_rows <- is.null(covmat) && !inherits(x, "dhpca_moments")
  check_preparation(how, has_rows)
  if (identical(how$unstored, "missing") && !is_sparse(x)) {
    abort(
      "argument", "`unstored = \"missing\"` is for a sparse matrix. Other data stores every cell, ",
      "with NA for a missing one."
    )
  }
  prepared <- if (has_rows) {
    prepare_data(x, how)
  } else if (is.null(covmat)) {
    prepare_moments(x, how)
  } else {
    prepare_covmat(covmat, how)
  }
  problem <- prepared$problem
  if (isTRUE(problem$n_obs < 2) || problem$n_vars < 2) {
    abort(
      "size", "A fit needs at least 2 observations and 2 variables, not ",
      signif(problem$n_obs, 3), " and ", problem$n_vars, "."
    )
  }
  check_varies(problem$active)
  prepared
}

check_preparation <- function(how, has_rows) {
  if (!has_rows && !is.null(how$weights)) {
    abort("weights", "`weights` needs the rows. Give it to `cov.wt()` or `dhpca_moments()`.")
  }
  if (how$counts && !has_rows) {
    abort("counts", "`counts = TRUE` needs the observations, not `covmat` or moments.")
  }
  allowed <- list(NULL, FALSE, "size")
  if (how$counts && !any(vapply(allowed, identical, NA, how$obs_effects))) {
    abort("counts", "`counts = TRUE` gives each observation a size, so drop `obs_effects`.")
  }
  if (how$counts && !(isTRUE(how$center) && isFALSE(how$scale))) {
    abort("counts", "`counts = TRUE` does its own centring and scaling: drop `center` and `scale`.")
  }
}

# A problem whose observations are at hand.
prepare_data <- function(x, how) {
  frame <- if (inherits(x, "dhpca_frame")) x
  if (!is.null(frame)) {
    x <- frame$data
    how <- revise(how, weights = frame$weights, n_obs = frame$n_obs)
  }
  input <- as_input(x, how$variables, unstored = how$unstored)
  screen_input(x, input)
  inform_if_symmetric(input)
  if (how$paired) input <- spelled_out(input)
  sample <- weigh_sample(input, how)
  how <- revise(how, weights = sample$weights)
  asked <- check_scaling(how$center, how$scale, sample$kept_vars)
  summary <- sample$summary
  centred <- centre_sample(sample, asked$center, how)
  center <- if (isTRUE(asked$center)) centred$center else asked$center
  spread <- centred$spread
  view <- revise(centred$input$view, center = centred$center, obs_weight = sample$view$obs_weight)
  view <- fill_holes(view, sample$holes)
  scale <- if (how$counts) sqrt(center) else asked$scale
  if (isTRUE(scale)) scale <- estimate_scale(view, spread, sample, how)
  divisor <- scale_divisors(scale, view$n_vars)
  unit <- power_of_two(max(spread / divisor))
  view$multiplier <- 1 / divisor / unit
  size <- (abs(summary$reference) + summary$largest_deviation) * view$multiplier
  if (!all(sample$kept_vars)) input <- subset_input(input, TRUE, sample$kept_vars)
  holes <- if (all(sample$kept_obs)) sample$holes else holes_of(input, how$engine)
  if (all(sample$kept_obs) && !is.null(centred$input$effects)) input <- centred$input
  prepared <- list(
    problem = new_problem(
      sample$n_obs, view$n_vars, how$engine, how$solver, view,
      # Any smaller, and a variable's squares would underflow.
      active = which(or_typical(spread, sample$holes) * view$multiplier > 1e-160),
      center_estimated = isTRUE(asked$center),
      holes = sample$holes, magnitude = sample$n_obs * sum(size[spread > 0]^2),
      size = sample$size, frequency = sample$frequency %||% 1, weight_table = sample$weight_table
    ),
    origin = new_origin(
      center, scale, unit / sqrt(sample$n_obs - 1), sample$kept_vars,
      isTRUE(asked$scale) || how$counts, how, input, holes, frame,
      frequencies = !is.null(sample$frequency), tsp = if (how$variables == "columns") stats::tsp(x),
      kept_obs = if (all(sample$kept_obs)) seq_len(view$n_obs) else which(sample$kept_obs)
    )
  )
  prepared$problem[c("pairs", "free_share")] <- list(how$noise$pairs, sample$free_share)
  with_closure(prepared, centred$effects, centred$closure)
}

# What close_sample() gives, with the `effects` of settle_effects() and each variable's `spread`,
# its largest deviation from the centre. `asked` is TRUE, FALSE or the user's centre.
centre_sample <- function(sample, asked, how) {
  summary <- sample$summary
  center <- if (isTRUE(asked)) summary$mean else sample$view$center + asked
  spread <- summary$largest_deviation + abs(summary$reference - center)
  varies <- or_typical(spread, sample$holes) > 0
  effects <- settle_effects(how, sample$kept_vars, summary$mean, varies, function() {
    guess_from_rows(sample, center, isTRUE(asked), spread, how$engine)
  })
  # Counts over their totals are closed already.
  closed <- if (is.null(effects$closure) || how$counts) {
    list(input = sample$input, center = center, closure = effects$closure)
  } else {
    close_sample(sample, effects$closure, center, isTRUE(asked), how$engine)
  }
  c(closed, list(effects = effects, spread = spread))
}

# The observations that count, as a weighted view, with their summary and their sample size.
weigh_sample <- function(input, how) {
  given <- check_weights(how$weights, input$view$n_obs, input$obs_names)
  frequency <- row_frequencies(given, how$weights, how$n_obs)
  filled <- drop_blanks(input, how$engine, given)
  evened <- if (how$counts) even_out_counts(filled, how$engine)
  filled <- evened$filled %||% filled
  frequency <- frequency[filled$kept_obs]
  weights <- frequency %||% given[filled$kept_obs]
  total_weight <- if (is.null(weights)) filled$input$view$n_obs else sum(weights)
  table <- if (!is.null(weights) && is.null(frequency)) weight_table(weights)
  if (!is.null(table)) weights <- kish_weights(weights)
  n_obs <- if (is.null(weights)) total_weight else sum(weights)
  # Weighting counts by their size evens out their noise, and so costs no sample size.
  if (how$counts) weights <- (weights %||% 1) * evened$size
  if (!is.null(weights)) filled$summary <- weighted_summary(filled, weights, how$engine)
  list(
    input = filled$input,
    view = revise(filled$input$view, obs_weight = if (!is.null(weights)) sqrt(weights)),
    summary = filled$summary, holes = filled$holes, n_obs = n_obs * input$free_share,
    free_share = input$free_share, total_weight = total_weight,
    weights = given, frequency = frequency, weight_table = table, size = evened$size %||% 1,
    kept_obs = filled$kept_obs, kept_vars = filled$kept_vars
  )
}

estimate_scale <- function(view, spread, sample, how) {
  view$multiplier <- 1 / power_of_two(spread)
  dof <- sample$summary$n_observed * sample$free_share - 1
  scale <- sqrt(view_squares(view, how$engine) / ifelse(dof > 0, dof, 1)) / view$multiplier
  scale <- or_typical(scale * (spread > 0), sample$holes)
  check_scalable(scale, list(variables = how$variables, var_names = names(which(sample$kept_vars))))
  scale
}
