# A valid call of every registered routine, as list(name, arguments...).
native_calls <- function() {
  chain <- list(first = 1:2, second = 2:3)
  engine <- list(kernel = "portable", threads = 1L, report = function(stage, position) NULL)
  x <- matrix(sin((1:48)^2), 8)
  view <- revise(
    new_view(x, 8, 6, slab = 8), obs_weight = rep(1, 8), scores = x[, 1:2], basis = x[1:6, 3:4],
    patch = list(line_start = c(0L, 0L, 2L, 2L, 2L, 2L, 2L), index = c(1L, 7L), values = c(1, 2))
  )
  sparse <- new_view(
    c(1, 2, 3), 3, 2, "by_variable", line_start = c(0L, 2L, 3L), index = c(0L, 2L, 1L)
  )
  stored <- new_operator(view_gram(view, engine), "dense")
  free <- gram_products(new_problem(8, 6, engine, "auto", view), "matrix_free")
  free <- new_operator(free, "matrix_free")
  wide <- new_problem(6, 24, engine, "auto", matrix_view(matrix(sin((1:144)^2) + 1:6, 6)))
  wide <- new_operator(gram_products(wide, "matrix_free"), "matrix_free")
  loop <- c(new_settings(), list(rank = 2, start = numeric(6), filter = TRUE))
  noise <- c(revise(loop, start = rep(1, 6)), list(floor = rep(0.1, 6)))
  holes <- list(line_start = c(0L, 1L, 1L), index = 0L)
  incomplete <- problem_of(replace(x, c(1, 10, 30), NA), engine = engine)
  observed <- new_observed(revise(incomplete, pairs = new_pairs(1:2, 2:3)), 2)
  observed[c("problem", "row_noise", "added_precision")] <- NULL
  observed$sets[c("pairs", "codes")] <- NULL
  reading <- revise(observed, reader = function(thin, per_variable) {
    view_pass(observed$view, thin, engine, per_variable)
  })
  model <- new_factor_model(numeric(6), x[1:6, 1:2] / 9, rep(0.1, 6), c(0.01, 0.02))
  goal <- list(tolerance = 0.01, max_steps = 4, gain = 0)
  list(
    list("machine"),
    list("allocation_failed"),
    list("scratch_use"),
    list("scale_cells", list(
      x = x, count = 8, rows = x[, 1], columns = x[1, ], class = "loadings", places = 2:9, size = 10
    )),
    list("column_ranges", list(x = x, count = 8)),
    list("median", list(x = x, above = 0)),
    list("summarise", sparse, engine),
    list("product", view, list(per_variable = TRUE, thin = x, squares = TRUE), engine),
    list("product", sparse, list(per_variable = FALSE, thin = diag(2), squares = TRUE), engine),
    list("largest", view, engine),
    list("largest", revise(sparse, scores = diag(1, 3, 2), basis = diag(2)), engine),
    list("gram", view, engine),
    list("add_gram", view, view_gram(view, engine), engine),
    list("invert", list(matrix = diag(2), prior = c(1, 2)), engine),
    list("regress", list(
      evidence = x[, 1:2], basis = x[1:6, 3:4], n_obs = 8, n_vars = 6, prior = c(1, 2),
      prior_scale = c(1, 2), rows = c(2L, 5L), columns = 3L, by_row = holes, inverses = TRUE
    ), engine),
    list("em", observed, c(model, goal), engine),
    list("em", observed, c(revise(model, noise = c(0.1, 0.1, 0.1, 1e-9, 1, 1)), goal), engine),
    list("expect", reading, c(model, list(
      cells = observed$by_column, variances = TRUE, matrix = TRUE, thin = x[1:6, 1:3]
    )), engine),
    list("saturated", c(goal, list(
      cells = t(replace(x, 8, NA)[, 1:3]), n_vars = 3, weight = rep(1, 8), center_estimated = TRUE,
      pattern_start = c(0L, 7L, 8L), missing = list(line_start = c(0L, 0L, 1L), index = 0L),
      effects = diag(3)[, 2, drop = FALSE], moments = diag(1, 3, 4)
    )), engine),
    list("product_cells", c(holes, list(scores = diag(2), basis = diag(2), rank = 2)), engine),
    list("varimax", list(loadings = x, rows = 8, tol = 1e-6), engine),
    list("deflate", stored, c(loop, dense = TRUE), engine),
    list("deflate", free, c(loop, dense = FALSE), engine),
    list("deflate", wide, c(revise(loop, start = numeric(24), rank = 1), dense = FALSE), engine),
    list("likelihood", stored, c(noise, dense = FALSE), engine),
    list("likelihood", revise(stored, pairs = c(chain, list(observed = c(0.1, 0.1)))), c(
      noise, list(dense = FALSE, correlation = c(0.1, 0.2), blocks = c(diag(stored$diagonal[1:3])))
    ), engine),
    list("shrink_correlations", c(chain, list(
      n_vars = 4, correlation = c(1, 1), least = 0.1
    )), engine),
    list("correlate", c(chain, list(
      n_vars = 8, correlation = c(0.3, 0.3), x = x + 0, actions = 0:3
    )), engine),
    list("hooi", list(
      values = x, dim = c(4L, 2L, 6L), ranks = c(1L, 1L, 1L), multiplier = 1, sweeps = 2, tol = -1,
      newest = TRUE, factors = list(diag(1, 4, 1), diag(1, 2, 1), diag(1, 6, 1))
    ), engine),
    list("fill_tensor", list(
      values = x + 0, dim = c(4L, 2L, 6L), ranks = c(1L, 2L, 1L), multiplier = 1, sweeps = 2,
      tol = 0, newest = TRUE, factors = list(diag(1, 4, 1), NULL, diag(1, 6, 1)),
      missing = c(3, 48), n_missing = 2, rough = FALSE, center = 1, direction = rep(0.5, 4)
    ), engine)
  )
}

call_routine <- function(call) do.call(.Call, c(list(get(paste0("C_", call[[1]]))), call[-1]))

problem_of <- function(x, solver = "auto", engine = quiet_engine()) {
  prepare(x, NULL, new_preparation(engine, solver))$problem
}

# The solver that was at work when the loop ended.
solver_of <- function(x, rank, solver = "auto") {
  problem <- with_gram(problem_of(x, solver), rank)
  run_loop(problem$gram, rank, new_settings(), problem$engine)$solver
}

# The same data with some rows weighted, and with those rows repeated instead.
weighted_and_repeated <- function(x, times = rep_len(c(1, 3, 2), nrow(x))) {
  how <- new_preparation(quiet_engine(), weights = times, n_obs = sum(times))
  list(
    weighted = prepare(x, NULL, how)$problem, times = times,
    repeated = problem_of(x[rep(seq_len(nrow(x)), times), ])
  )
}
