test_that("each mode's components are shrunk by their share of the noise", {
  core <- array(0, c(2, 2, 2))
  core[c(1, 8)] <- c(10, 1)
  kept <- function(strength) prod(pmax(1 - 1.5 * 12 / c(10, 20, 30) / strength, 0))
  expect_equal(shrink_core(core, c(10, 20, 30), 12)[c(1, 8)], c(10 * kept(100), 0))
  expect_equal(shrink_core(2 * core, c(10, 20, 30), 12)[[8]], 2 * kept(4))
  whole <- shrink_core(array(1, c(5, 1, 1)), c(5, 10, 10), 2)
  expect_equal(c(whole), rep((1 - 0.3 / 5)^2, 5))
})

test_that("a trial hides whole fibres where the holes are, and a fair share of the cells", {
  dim <- c(20, 30, 4)
  for (share in c(0.004, 0.1, 0.7)) {
    missing <- array(withr::with_seed(1, runif(600)) < share, dim)
    trial <- replace(array(FALSE, dim), trial_holes(which(missing), dim), TRUE)
    expect_false(any(trial & missing))
    expect_true(all(apply(trial, 1:2, sum) %in% c(0, 4)))
    expect_gte(sum(trial) / sum(!missing), 0.05)
    expect_lte(sum(trial) / sum(!missing), 0.25)
  }
})

test_that("a fill is pulled to the mean only where it cannot be foreseen", {
  withr::local_seed(1)
  gone <- array(runif(600) < 0.2, c(20, 30, 6))
  # Each fibre has a level of its own, which no other tells.
  x <- array(5 + rnorm(600), dim(gone)) + rnorm(3600, sd = 0.1)
  fill <- fitted(quietly(dhpca_tensor(replace(x, gone, NA), c(6, 6, 1))))[gone]
  expect_lt(sqrt(mean((fill - 5)^2)), 0.5)
  signal <- simulate_tensor(dim(gone), c(3e4, 30), 0.1)
  fill <- fitted(dhpca_tensor(replace(signal$x, gone, NA), c(2, 2, 2)))[gone]
  expect_lt(sqrt(mean((fill - signal$signal[gone])^2)), 0.01)
})

test_that("a fill settles on the shrunken fit to itself", {
  x <- withr::with_seed(1, simulate_tensor(c(12, 10, 8), c(30, 15), 1)$x)
  holes <- which(is.na(with_holes(x, 0.3)))
  control <- dhpca_control(tol = 1e-12)
  problems <- mode_problems(x, c(2, 2, 2), "auto", quiet_engine())
  start <- fit_tucker(x, problems, c(2L, 2L, 2L), "svd", NULL, control)
  fit <- settle_fill(start, x, holes, control, quiet_engine())
  residual <- sum((replace(x, holes, fit$fill) - expand_core(fit$core, fit$factors))^2)
  core <- shrink_core(fit$core, dim(x), residual * (1 - length(holes) / 960))
  expect_equal(fit$fill, expand_core(core, fit$factors)[holes], tolerance = 1e-5)
  loose <- settle_fill(start, x, holes, dhpca_control(tol = 1e-4), quiet_engine())
  expect_equal(log10(mean((loose$fill - fit$fill)^2) / (residual / 960)), -4, tolerance = 0.3)
})

test_that("first fills double their rank up to the largest, each by one rough sweep", {
  x <- withr::with_seed(1, array(rnorm(504), 7:9))
  ranks <- calls_to("rough_fill", first_fill, x, 1:9, c(2, 5, 6), dhpca_control(), quiet_engine())
  expect_equal(lapply(ranks, `[[`, "ranks"), list(c(1, 1, 1), c(2, 2, 2), c(2, 4, 4)))
  rough <- function(callee, tol) {
    control <- dhpca_control(tol = tol)
    calls_to(callee, rough_fill, x, 1:9, c(1L, 1L, 1L), control, quiet_engine())[[1]]
  }
  expect_identical(rough("fit_tucker", 1e-6)$sweeps, 1L)
  expect_identical(
    c(rough("settle_fill", 1e-6)$control$tol, rough("settle_fill", 0.1)$control$tol), c(1e-4, 0.1)
  )
})

test_that("a fill of exact data stops at rounding, after one sweep for each step", {
  x <- Reduce(outer, list(1:4, 2:6, 3:8)) * 1e3
  problems <- mode_problems(x, c(1, 1, 1), "auto", quiet_engine())
  fit <- fit_tucker(x, problems, c(1L, 1L, 1L), "svd", NULL, dhpca_control())
  sweeps <- function(error) {
    control <- dhpca_control(max_iterations = 1)
    off <- replace(x, 1, x[[1]] + error * 100 * .Machine$double.eps * sqrt(mean(x^2)))
    calls <- calls_to("refine_by_hooi", settle_fill, fit, off, 1, control, quiet_engine())
    unlist(lapply(calls, `[[`, "sweeps"))
  }
  expect_null(sweeps(0.8))
  expect_identical(sweeps(1.2), 1L)
})

test_that("a fill is weighed by its slope on hidden cells, unless that is 0.9 or more", {
  x <- withr::with_seed(1, array(5 + rnorm(504), 7:9))
  holes <- seq(1, 504, by = 10)
  level <- mean(x[-holes])
  factors <- lapply(7:9, function(size) diag(size)[, 1, drop = FALSE])
  fit <- list(core = array(1, c(1, 1, 1)), factors = factors, fill = level + sin(holes))
  weight_at <- function(slope) {
    temper <- with_stand_ins(
      temper_fill, rough_fill = function(guessed, hidden, ...) level + (x[hidden] - level) / slope
    )
    calls <- calls_to("refine_by_hooi", temper, fit, x, holes, dhpca_control(), quiet_engine())
    if (length(calls) > 0) (calls[[1]]$x[holes] - level) / sin(holes)
  }
  expect_equal(weight_at(0.89), rep(0.89, 51))
  expect_equal(weight_at(-2), rep(0, 51))
  expect_null(weight_at(0.91))
})

test_that("a trial doubles while it hides under 5%, and no further", {
  dim <- c(40, 50, 10)
  share_of <- function(missing) {
    holes <- which(withr::with_seed(1, runif(2e4)) < missing)
    length(trial_holes(holes, dim)) / (2e4 - length(holes))
  }
  shares <- vapply(c(0.06, 0.015, 0.2), share_of, 0)
  expect_equal(shares / c(0.06, 0.06, 0.2), rep(1, 3), tolerance = 0.1)
  # Each turn thins a large mask by the share that is missing.
  expect_equal(share_of(0.4) / 0.4^2, 1, tolerance = 0.1)
})
