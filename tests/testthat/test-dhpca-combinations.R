# Features beside one another. Add each new one to draw_combination(). DHPCA_PROPERTY_CASES sets how
# many are drawn.
n_combinations <- as.integer(Sys.getenv("DHPCA_PROPERTY_CASES", "12"))

input_classes <- list(
  matrix = identity, frame = as.data.frame, rows = t,
  sparse = function(x) Matrix::Matrix(x, sparse = TRUE),
  disk = function(x) DelayedArray::DelayedArray(x)
)

# Two components under unequal noise, with some features; and `fit(x, ...)`, which uses them.
draw_combination <- function(seed, n_obs, n_vars = 14) {
  withr::local_seed(seed)
  pick <- function(...) sample(list(...), 1)[[1]]
  method <- c("deflated", "ml", "separable")[[seed %% 3 + 1]]
  has <- list(
    missing = pick(0, 0.02, 0.3, 0.3), pairs = method != "separable" && pick(TRUE, FALSE),
    closed = pick(TRUE, FALSE), weights = pick(TRUE, FALSE), scale = pick(TRUE, FALSE),
    class = pick("matrix", "frame", "rows", "sparse", "disk")
  )
  has$effects <- if (has$closed) pick("guessed", "level", "sets", "slope") else "none"
  package <- c(sparse = "Matrix", disk = "DelayedArray")[has$class]
  if (!is.na(package) && !requireNamespace(package, quietly = TRUE)) has$class <- "matrix"
  loadings <- cbind(1.4 * cos(2.4 * seq_len(n_vars)), sin(2.4 * seq_len(n_vars)))
  noise <- diag(runif(n_vars, 0.2, 0.8))
  # A chain and a pair, or two triangles that share a variable.
  overlapping <- cbind(c(1, 1, 2, 3, 3, 6), c(2, 3, 3, 6, 9, 9))
  pairs <- if (has$pairs) if (seed %% 2 == 0) overlapping else cbind(c(1, 2, 6), c(2, 3, 9))
  for (k in seq_len(NROW(pairs))) {
    noise[rbind(pairs[k, ], rev(pairs[k, ]))] <- 0.4 * sqrt(prod(diag(noise)[pairs[k, ]]))
  }
  x <- tcrossprod(matrix(rnorm(2 * n_obs), n_obs), loadings) +
    matrix(rnorm(n_obs * n_vars), n_obs) %*% chol(noise)
  sets <- seq_len(n_vars) %% 2
  effects <- switch(has$effects, sets = cbind(sets, 1 - sets), slope = cbind(1, seq_len(n_vars)))
  declared <- switch(has$effects, level = "level", sets = sets, slope = effects)
  along <- has$closed * qr.Q(qr(effects %||% rep(1, n_vars)))
  closing <- diag(n_vars) - tcrossprod(along)
  x <- x %*% closing
  if (!is.null(declared)) x <- x + tcrossprod(matrix(10 * rexp(n_obs * ncol(along)), n_obs), along)
  x[runif(length(x)) < has$missing & row(x) > 30] <- NA
  case_weights <- if (has$weights) runif(n_obs, 0.5, 2)
  fit <- function(x, correlated = pairs, weights = case_weights, ...) {
    variables <- if (has$class == "rows") "rows" else "columns"
    quietly(dhpca(
      input_classes[[has$class]](x), 2, method, scale = has$scale, variables = variables,
      correlated = correlated, weights = weights, obs_effects = declared, ...
    ))
  }
  list(
    x = x, fit = fit, pairs = pairs, has = has, method = method,
    signal = tcrossprod(closing %*% loadings), noise = diag(closing %*% noise %*% closing),
    label = paste("seed", seed, method, toString(paste(names(has), has)))
  )
}

# The signal's covariance and the noise of the first variables, in the data's units.
in_data_units <- function(fit, count = nrow(fit$rotation)) {
  scale <- if (isFALSE(fit$scale)) 1 else fit$scale
  list(
    signal = tcrossprod(unname(fit$loadings[, ] * scale)[seq_len(count), ]),
    noise = unname(fit$noise_var * scale^2)[seq_len(count)]
  )
}

expect_near <- function(fit, truth, tolerance, label) {
  found <- in_data_units(fit, length(truth$noise))
  errors <- c(
    norm(found$signal - truth$signal, "F") / norm(truth$signal, "F"),
    sqrt(mean(log(found$noise / truth$noise)^2))
  )
  expect_true(fit$converged, label = label)
  expect_lt(max(errors), tolerance, label = label)
}

test_that("with many rows, every combination recovers the truth", {
  for (seed in seq_len(n_combinations)) {
    case <- draw_combination(seed, 6000)
    fit <- case$fit(case$x)
    expect_near(fit, case, 0.08, case$label)
    ratio <- mean(in_data_units(fit)$noise) / mean(case$noise)
    expect_lt(abs(ratio - 1), 0.03, label = case$label)
    if (requireNamespace("generics", quietly = TRUE)) {
      data <- input_classes[[case$has$class]](case$x[1:2000, ])
      found <- generics::augment(fit, newdata = data)
      expect_lt(abs(mean(found$.p.value < 0.1) - 0.1), 0.03, label = case$label)
      cells <- abs(residuals(fit, data, type = "standardised"))
      worst <- apply(cells, if (case$has$class == "rows") 2 else 1, which.max)
      expect_gt(mean(found$.worst == variable.names(fit)[worst]), 0.99, label = case$label)
    }
    expect_true(all(abs(fit$correlated$correlation - 0.4) < 0.1), label = case$label)
  }
})

test_that("a feature that is not needed changes little", {
  for (seed in seq_len(n_combinations) + 1000) {
    case <- draw_combination(seed, 1000)
    plain <- in_data_units(case$fit(case$x))
    expect_near(case$fit(replace(case$x, 1000, NA)), plain, 0.01, paste("one NA,", case$label))
    if (case$method != "separable") {
      more <- case$fit(case$x, correlated = rbind(case$pairs, c(11, 14)))
      expect_near(more, plain, 0.03, paste("a null pair,", case$label))
    }
    if (!case$has$weights) {
      weighted <- case$fit(case$x, weights = rep(3, 1000))
      expect_near(weighted, plain, 1e-4, paste("weights,", case$label))
    }
  }
})

test_that("the solver changes no answer", {
  for (seed in seq_len(n_combinations) + 2000) {
    case <- draw_combination(seed, 300)
    plain <- in_data_units(case$fit(case$x))
    for (solver in setdiff(solvers, c("dense", if (case$has$class == "disk") "matrix_free"))) {
      other <- case$fit(case$x, control = dhpca_control(solver = solver))
      expect_near(other, plain, 1e-3, paste(solver, case$label))
    }
  }
})

test_that("across each count that picks a route, the answer moves no more than the data did", {
  # The dense solver, the whole eigenproblem with pairs, the restarts, and the filtered solver.
  widths <- c(32, 50, 60, 500)
  for (seed in seq_len(n_combinations) + 3000) {
    width <- widths[[seed %% 4 + 1]]
    case <- draw_combination(seed, 200, width)
    if (!case$has$closed) {
      wider <- cbind(case$x, withr::with_seed(seed, rnorm(200)))
      expect_near(case$fit(wider), in_data_units(case$fit(case$x)), 0.02, paste(width, case$label))
    }
  }
  # The priors enter at 40 cells of a variable, and have their whole weight at 20.
  for (seed in seq_len(n_combinations / 3) + 4000) {
    case <- draw_combination(seed, 300)
    seen <- which(!is.na(case$x[, 5]))
    signals <- sapply(c(20, 40)[[seed %% 2 + 1]] + -4:4, function(count) {
      in_data_units(case$fit(replace(case$x, cbind(seen[-seq_len(count)], 5), NA)))$signal
    })
    moves <- sqrt(rowSums(diff(t(signals))^2))
    expect_lt(max(moves[4:5]), 4 * max(moves[-(4:5)]), label = case$label)
  }
})

test_that("so it is across each size that picks a route", {
  sim <- function(strength) withr::with_seed(1, simulate_lowrank(300, 12, c(strength, 40, 40), 1)$x)
  # Residuals come from the cells, and then the strong component is taken out of the data.
  for (method in c("deflated", "ml", "separable")) {
    fits <- lapply(10^c(4, 5, 6, 8, 10), function(strength) {
      quietly(dhpca(with_holes(sim(strength), 0.2), 3, method))
    })
    for (fit in fits[-1]) {
      expect_equal(fit$sdev[-1], fits[[1]]$sdev[-1], tolerance = 0.01)
      expect_equal(fit$noise_var, fits[[1]]$noise_var, tolerance = 0.02)
    }
  }
  # The unrestricted fit works over the seen cells once half are missing.
  x <- three_factors(n_obs = 1000, n_vars = 8)
  order <- withr::with_seed(1, sample(length(x)))
  tested <- function(count) {
    holed <- replace(x, order[seq_len(count)], NA)
    holed[, 1] <- x[, 1]
    quietly(summary(dhpca(holed, 3, "ml"), data = holed))$statistics$statistic
  }
  half <- which(cumsum(order > 1000) == length(x) / 2)[[1]]
  expect_equal(tested(half + 2), tested(half - 1), tolerance = 0.05)
})
