mode_problems <- function(x, ranks, solver, engine) {
  modes <- seq_along(dim(x))
  summary <- view_summary(mode_view(x, length(modes)), engine)
  size <- max(abs(summary$reference) + summary$largest_deviation)
  lapply(modes, function(mode) {
    view <- mode_view(x, mode)
    view$multiplier[] <- 1 / power_of_two(size)
    problem <- new_problem(view$n_obs, view$n_vars, engine, solver, view)
    problem <- with_gram(problem, ranks[mode] %||% 5)
    revise(problem, magnitude = sum(problem$gram$diagonal))
  })
}
