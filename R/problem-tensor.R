# A problem for each mode. One that is left whole is not fitted, and gets no operator.
mode_problems <- function(x, ranks, solver, engine) {
  modes <- seq_along(dim(x))
  summary <- view_summary(mode_view(x, length(modes)), engine)
  size <- max(abs(summary$reference) + summary$largest_deviation)
  whole <- is_above_product(ranks %||% rep(1, length(modes)))
  problems <- lapply(modes, function(mode) {
    view <- mode_view(x, mode)
    view$multiplier[] <- 1 / power_of_two(size)
    problem <- new_problem(view$n_obs, view$n_vars, engine, solver, view)
    if (whole[[mode]]) problem else with_gram(problem, ranks[mode] %||% 5)
  })
  lapply(problems, revise, magnitude = sum(problems[[which.min(whole)]]$gram$diagonal))
}

# What every mode's problem shares: the `engine`, the `magnitude`, and the `unit` by which the cells
# are divided to keep their squares in range.
shared_by_modes <- function(problems) {
  first <- problems[[1]]
  list(engine = first$engine, magnitude = first$magnitude, unit = 1 / first$view$multiplier[[1]])
}
