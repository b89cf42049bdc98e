# A problem whose observations are at hand.
prepare_data <- function(x, center, scale, variables, solver, engine) {
  frame <- if (inherits(x, "dhpca_frame")) x
  if (!is.null(frame)) x <- frame$data
  input <- as_input(x, variables)
  screen_input(x, input)
  inform_if_symmetric(input)
  filled <- drop_blanks(input, engine)
  summary <- filled$summary
  asked <- check_scaling(center, scale, filled$kept_vars)
  center <- if (isTRUE(asked$center)) summary$mean else asked$center
  view <- filled$input$view
  if (!isFALSE(center)) view$center <- center
  if (any(summary$n_missing > 0)) view$missing <- "zero"
  spread <- summary$largest_deviation + abs(summary$reference - view$center)
  scale <- asked$scale
  if (isTRUE(scale)) {
    view$multiplier <- 1 / power_of_two(spread)
    scale <- sqrt(view_squares(view, engine) / pmax(summary$n_observed - 1, 1)) / view$multiplier
    check_scalable(scale, filled$input)
  }
  divisor <- if (isFALSE(scale)) rep(1, view$n_vars) else scale
  unit <- power_of_two(max(spread / divisor))
  view$multiplier <- 1 / divisor / unit
  size <- (abs(summary$reference) + summary$largest_deviation) * view$multiplier
  list(
    problem = new_problem(
      view$n_obs, view$n_vars, engine, solver, view,
      # Any smaller, and a variable's squares would underflow.
      active = which(spread * view$multiplier > 1e-160), center_estimated = isTRUE(asked$center),
      n_observed = summary$n_observed, magnitude = view$n_obs * sum(size[spread > 0]^2)
    ),
    origin = new_origin(
      center, scale, unit / sqrt(view$n_obs - 1), filled$kept_vars, isTRUE(asked$scale), variables,
      input$obs_names, filled$kept_obs, frame
    )
  )
}
