# The paper's experiments. A row is one sweep of one parameter, shown in two
# panels (one for Figure 1); the columns omega, kappa and n hold the others fixed.
# The paper's grids are not in its source, so these are ours.
experiments <- function() {
  sweep <- function(figure, panels, model, parameter, grid, omega = NA, kappa = NA, n = 1000,
                    metrics = c("spectral", "two_infinity")) {
    list2DF(list(
      figure = figure, panels = list(panels), model = model, parameter = parameter,
      grid = list(grid), omega = omega, kappa = kappa, n = n, metrics = list(metrics)
    ))
  }
  omegas <- c(0.25, 0.5, 0.75, 1, 1.5, 2)
  kappas <- c(1, 2, 3, 5, 10, 30, 100)
  sizes <- c(200, 500, 1000, 2000, 5000)
  tensor_omegas <- c(0.5, 1, 1.5, 2, 3, 4)
  tensor_kappas <- c(1, 2, 4, 6, 10, 20)
  final <- c("spectral", "tensor")
  rbind(
    sweep(1, "a", "rank_2", "kappa", c(1, 3, 5, 10, 30, 100), 0, n = 40000, metrics = "spectral"),
    sweep(1, "b", "rank_2", "kappa", c(1, 3, 5, 10, 30, 100), 2, n = 40000, metrics = "spectral"),
    sweep(2, c("a", "b"), "rank_3", "omega", omegas, kappa = 5),
    sweep(2, c("c", "d"), "rank_3", "kappa", kappas, omega = 1),
    sweep(2, c("e", "f"), "rank_3", "n", sizes, omega = 1, kappa = 5),
    sweep(3, c("a", "b"), "rank_5", "omega", omegas, kappa = 5),
    sweep(3, c("c", "d"), "rank_5", "kappa", kappas, omega = 1),
    sweep(3, c("e", "f"), "rank_5", "n", sizes, omega = 1, kappa = 5),
    sweep(4, c("a", "b"), "factor", "omega", omegas, kappa = 100),
    sweep(4, c("c", "d"), "factor", "kappa", c(1, 3, 10, 30, 100, 1000), omega = 1),
    sweep(4, c("e", "f"), "factor", "n", sizes, omega = 1, kappa = 100),
    sweep(5, c("a", "b"), "poisson", "lambda", c(1, 2, 5, 10, 20, 50, 100)),
    sweep(6, c("a", "b"), "tensor_start", "omega", tensor_omegas, kappa = 6, n = 50),
    sweep(6, c("c", "d"), "tensor_start", "kappa", tensor_kappas, omega = 2, n = 50),
    sweep(7, c("a", "b"), "tensor", "omega", tensor_omegas, kappa = 6, n = 50, metrics = final),
    sweep(7, c("c", "d"), "tensor", "kappa", tensor_kappas, omega = 2, n = 50, metrics = final)
  )
}

# A model draws once for a run, builds the data at a setting `at`, and measures
# the methods on it.
experiment_model <- function(name) {
  # Strengths are the `weakest` times these `powers` of the condition number.
  gaussian <- function(n_vars, powers, weakest, build = build_lowrank) {
    list(
      draw = function(n) draw_matrix(n, n_vars, length(powers)),
      build = function(draws, at) build(draws, at$n, at$kappa^powers * weakest(at$n), at$omega),
      measure = measure_matrix
    )
  }
  threshold <- function(n) (100 * n)^(1 / 4) + 10
  tensor <- list(
    draw = function(n) draw_tensor(rep(n, 3), 3),
    build = function(draws, at) build_tensor(draws, c(at$kappa, 1, 1) * at$n^(3 / 4), at$omega)
  )
  switch(name,
    rank_2 = gaussian(200, c(1, 0), function(n) 200),
    rank_3 = gaussian(100, c(1, 0, 0), threshold),
    rank_5 = gaussian(100, c(1, 0.5, 0.5, 0, 0), threshold),
    factor = gaussian(100, c(1, 0, 0), function(n) sqrt(100 / n) + 100 / n, build_factor),
    poisson = list(
      draw = function(n) draw_poisson(n, 100),
      build = function(draws, at) build_poisson(draws, at$lambda),
      measure = measure_matrix
    ),
    tensor_start = c(tensor, measure = function(sim, methods) {
      measure_problem(simulated_mode_problems(sim)[[1]], sim$u[[1]], methods)
    }),
    tensor = c(tensor, measure = measure_tensor)
  )
}

# The paper's methods run as published. Runs are parallel, so a fit gets one thread.
experiment_control <- function(method) {
  dhpca_control(
    iterations = if (method$in_paper && method$deflates) 10, safeguards = !method$in_paper,
    threads = 1, progress = FALSE
  )
}

experiment_engine <- function() new_engine(dhpca_control(threads = 1, progress = FALSE))

# Each measure forms its Gram matrices once, and returns metrics by methods.
measure_problem <- function(problem, truth, methods) {
  vapply(method_table()[methods], function(method) {
    settings <- method_settings(method, experiment_control(method))
    estimate <- run_method(method, problem, ncol(truth), settings)$estimate
    basis <- spread_active(estimate$vectors, problem)
    vapply(c("spectral", "two_infinity"), basis_error, 0, estimate = basis, truth = truth)
  }, numeric(2))
}

measure_matrix <- function(sim, methods) {
  problem <- prepare_data(sim$x, new_preparation(experiment_engine(), center = FALSE))$problem
  measure_problem(with_gram(problem, ncol(sim$u)), sim$u, methods)
}

simulated_mode_problems <- function(sim) {
  mode_problems(sim$x, vapply(sim$u, ncol, 1L), "auto", experiment_engine())
}

measure_tensor <- function(sim, methods) {
  problems <- simulated_mode_problems(sim)
  vapply(methods, function(method) {
    control <- experiment_control(method_of(method))
    hooi <- fit_tucker(sim$x, problems, vapply(sim$u, ncol, 1L), method, 50L, control)
    c(
      spectral = basis_error(hooi$factors[[1]], sim$u[[1]], "spectral"),
      tensor = sqrt(sum((expand_core(hooi$core, hooi$factors) - sim$signal)^2))
    )
  }, numeric(2))
}
