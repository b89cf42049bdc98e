test_that("the table covers the 30 panels, and each grid holds the fixed value", {
  sweeps <- experiments()
  expect_equal(
    as.vector(tapply(lengths(sweeps$panels), sweeps$figure, sum)), c(2, 6, 6, 6, 2, 4, 4)
  )
  for (i in which(sweeps$figure %in% c(2:4, 6:7))) {
    fixed <- sweeps[sweeps$figure == sweeps$figure[i], sweeps$parameter[i]]
    expect_true(all(na.omit(fixed) %in% sweeps$grid[[i]]))
  }
})

test_that("Figure 2 bears out the paper's claims", {
  figure <- reproduce_figure(2, runs = 2, cores = 1)
  expect_named(figure, c("panel", "parameter", "value", "method", "metric", "mean", "se"))
  against_kappa <- figure[figure$panel == "c", ]
  error <- function(name, from) {
    against_kappa$mean[against_kappa$method == name & against_kappa$value >= from]
  }
  expect_lt(max(error("deflated", 1)) / min(error("deflated", 1)), 1.15)
  expect_gt(min(error("heteropca", 10), error("diagonal_deleted", 10)), 1.2)
  expect_true(all(error("svd", 1) > 1.5 * error("deflated", 1)))
  shared <- figure[figure$metric == "spectral" & figure$method == "deflated", ]
  at_centre <- paste(shared$parameter, shared$value) %in% c("omega 1", "kappa 5", "n 1000")
  expect_length(unique(shared$mean[at_centre]), 1)
})

test_that("the error falls with the signal at the rate of Theorem 2", {
  strengths <- c(2, 4, 8, 16)
  for (type in c("spectral", "two_infinity")) {
    errors <- sapply(strengths, function(strength) {
      sim <- standard(5, strength = strength)
      subspace_error(dhpca(sim$x, 3, center = FALSE, control = published()), sim$u, type)
    })
    # The term in 1 / sigma leads here; the one in 1 / sigma^2 steepens it slightly.
    expect_equal(coef(lm(log(errors) ~ log(strengths)))[[2]], -1, tolerance = 0.1)
  }
})

test_that("the runner gives what the exported functions give", {
  sim <- withr::with_seed(1, simulate_tensor(c(20, 20, 20), c(60, 10), 1))
  fit <- dhpca_tensor(sim$x, c(2, 2, 2), hooi_iterations = 50, control = published())
  expect_equal(
    drop(measure_tensor(sim, "deflated")),
    c(spectral = subspace_error(fit, sim$u)[[1]], tensor = sqrt(sum((fitted(fit) - sim$signal)^2)))
  )
  sim <- standard(5)
  expect_equal(measure_matrix(sim, "weighted")[[1]], error_of(sim, method = "weighted"))
})

test_that("each model has the paper's strengths", {
  withr::local_seed(1)
  signal_of <- function(name, n) {
    model <- experiment_model(name)
    model$build(model$draw(n), list(n = n, kappa = 4, omega = 0))$x
  }
  expect_equal(svd(signal_of("rank_2", 300))$d[1:3], c(800, 200, 0))
  expect_equal(svd(signal_of("rank_5", 100))$d[1:6], c(4, 2, 2, 1, 1, 0) * 20)
  expect_equal(svd(signal_of("factor", 2500))$d[1:3]^2 / 2500, c(4, 1, 1) * 0.24, tolerance = 0.1)
  expect_equal(svd(tensor_unfold(signal_of("tensor", 16), 1))$d[1:3], c(32, 8, 8))
})

test_that("a seed fixes the result on any number of cores, and spares the user's stream", {
  # An older withr leaves the generator changed, and later tests would draw other data.
  withr::defer(RNGkind("default"))
  withr::local_seed(7, .rng_kind = "L'Ecuyer-CMRG")
  stream <- get(".Random.seed", globalenv())
  run <- function(...) reproduce_figure(5, runs = 3, methods = c("svd", "weighted"), ...)
  serial <- run(cores = 1)
  expect_identical(run(cores = 2), serial)
  expect_identical(get(".Random.seed", globalenv()), stream)
  expect_false(identical(run(seed = 2, cores = 1)$mean, serial$mean))
  rm(".Random.seed", envir = globalenv())
  withr::local_options(dhpca.progress_interval = 0)
  expect_match(capture_messages(run(cores = 1, progress = TRUE)), "run 3 of 3", all = FALSE)
  expect_false(exists(".Random.seed", globalenv()))
  expect_dhpca_error(reproduce_figure(8), "argument", "1 to 7")
  expect_dhpca_error(reproduce_figure(2, methods = "pca"), "argument", "methods")
})

test_that("runs are made in other processes", {
  skip_on_cran()
  skip_unless_installed_copy()
  processes <- seeded_runs(Sys.getpid, list(), 2, 1, 2, FALSE)
  expect_length(setdiff(processes, Sys.getpid()), 2)
})

test_that("a run that a process lost is made here, and a real error is not hidden", {
  skip_on_os("windows")
  here <- Sys.getpid()
  fragile <- function() {
    if (Sys.getpid() != here) tools::pskill(Sys.getpid(), tools::SIGKILL)
    runif(1)
  }
  expected <- seeded_runs(runif, list(1), 3, 1, 1, FALSE)
  expect_identical(seeded_runs(fragile, list(), 3, 1, 2, FALSE), expected)
  expect_error(seeded_runs(stop, list("no luck"), 2, 1, 2, FALSE), "no luck")
})
