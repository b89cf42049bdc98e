# Dense data with few observations is solved on its short side.

genotypes <- function(n_vars = 700) {
  withr::local_seed(1)
  common <- runif(n_vars, 0.02, 0.98)
  group <- function(k) {
    matrix(rbinom(8 * n_vars, 2, rep(rbeta(n_vars, 9 * common, 9 * (1 - common)), each = 8)), 8)
  }
  do.call(rbind, lapply(1:5, group))
}

free <- dhpca_control(solver = "matrix_free")
stored <- dhpca_control(solver = "iterative")

test_that("it gives prcomp()'s answer in every orientation and kernel", {
  x <- cbind(genotypes(), 7)
  peer <- prcomp(x, rank. = 10)
  expect_identical(solver_of(x, 10, "matrix_free"), "short_side")
  for (kernel in all_kernels()) {
    withr::local_options(dhpca.kernel = kernel)
    by_rows <- dhpca(t(x) + 0, 10, "svd", variables = "rows", control = free)
    for (fit in list(dhpca(x, 10, "svd", control = free), by_rows)) {
      expect_equal(fit$sdev, peer$sdev[1:10], tolerance = 1e-12)
      expect_lt(subspace_error(fit, peer), 1e-9)
    }
  }
})

test_that("it gives the stored matrix's fit for every method, with the same bits each time", {
  x <- genotypes()
  inputs <- list(list(x), list(x, weights = 1:40), list(with_holes(x, 0.02)))
  for (method in c("deflated", "weighted", "ml", "separable")) {
    for (input in inputs) {
      fit <- function(control) quietly(do.call(dhpca, c(input, 4, method, list(control = control))))
      expect_same_fit(fit(free), fit(stored), if (method == "separable") 1e-2 else 1e-5)
    }
  }
  one_thread <- dhpca_control(solver = "matrix_free", threads = 1)
  wide <- genotypes(2e4)
  expect_identical(dhpca(wide, 12, control = free)$x, dhpca(wide, 12, control = one_thread)$x)
})

test_that("its fit is a fixed point of the paper's update, when noise rivals the signal", {
  for (spread in c(0.3, 0.8, 1.3)) {
    x <- t(t(genotypes(400)) * withr::with_seed(2, rlnorm(400, sdlog = spread)))
    fit <- quietly(dhpca(x, 4, control = free))
    update <- paper_eigen(cov(x) - diag(fit$noise_var), 4)
    expect_equal(fit$sdev^2, update$values, tolerance = 1e-5)
    expect_same_fit(fit, quietly(dhpca(x, 4, control = stored)), 1e-3)
  }
})

test_that("it hands over what it cannot solve, and loses nothing", {
  sim_at <- function(kappa) withr::with_seed(1, simulate_lowrank(40, 900, c(kappa, 1, 1) * 60, 1))
  errors <- vapply(c(3, 100, 1e4, 1e12), function(kappa) error_of(sim_at(kappa), control = free), 0)
  expect_equal(errors, rep(errors[[1]], 4), tolerance = 0.02)
  expect_identical(solver_of(sim_at(3)$x, 3, "matrix_free"), "short_side")
  expect_false(solver_of(sim_at(1e4)$x, 3, "matrix_free") == "short_side")
  repeated <- genotypes()[rep(1:4, 10), ]
  fit <- quietly(dhpca(repeated, 5, "svd", control = free))
  expect_equal(fit$sdev, c(prcomp(repeated)$sdev[1:3], 0, 0))
})

test_that("a leading pair that lies mostly outside the row space is not missed", {
  withr::local_seed(1)
  x <- matrix(rnorm(4000), 20) + rnorm(20) %o% rnorm(200)
  x[1, ] <- x[, 1:20] <- 0
  x[1, 1:20] <- c(1000, rep(1, 19))
  control <- dhpca_control(solver = "matrix_free", safeguards = TRUE)
  fit <- quietly(dhpca(x, 1, "diagonal_deleted", center = FALSE, control = control))
  expect_equal(19 * fit$sdev^2, eigen(`diag<-`(crossprod(x), 0))$values[[1]])
})

test_that("a flat spectrum with uneven variances goes to the filter before any work is done", {
  withr::local_seed(1)
  x <- matrix(rnorm(100 * 3000), 100) + rnorm(100) %o% rnorm(3000, sd = 0.3)
  stages <- function(x) {
    seen <- character()
    engine <- revise(quiet_engine(), report = function(stage, at) seen <<- c(seen, stage))
    problem <- with_gram(problem_of(x, "matrix_free", engine), 1)
    solver <- run_loop(problem$gram, 1, new_settings(), engine)$solver
    c(solver, if ("gram" %in% seen) "gram")
  }
  expect_identical(stages(x), c("short_side", "gram"))
  expect_identical(stages(t(t(x) * rep(c(6, 1), c(5, 2995)))), "filter")
})

test_that("a descent from the observed diagonal reaches the same fit", {
  problem <- with_gram(problem_of(genotypes(), "matrix_free"), 4)
  from <- function(start) {
    impute(problem, 4, new_settings(deflate = FALSE), start)[c("values", "noise")]
  }
  expect_equal(from(problem$gram$diagonal), from(NULL), tolerance = 1e-5)
})

test_that("a pair that overtakes the tracked ones as the diagonal moves is found", {
  # Four components share sixteen variables, and sink as those lose their noise. A fifth does not.
  signs <- Reduce(kronecker, rep(list(rbind(c(1, 1), c(1, -1))), 4))
  x <- matrix(0, 8, 216)
  x[1:4, 1:16] <- signs[1:4, ] / 4 * sqrt(c(1, 0.95, 0.94, 0.93))
  x[5, 17:216] <- sqrt(0.92 / 200)
  problem <- new_problem(8, 216, quiet_engine(), "matrix_free", matrix_view(x))
  gram <- with_gram(problem, 1)$gram
  loop <- run_loop(gram, 1, new_settings(deflate = FALSE), problem$engine, gram$diagonal)
  expect_equal(loop$values, eigen(`diag<-`(crossprod(x), loop$diagonal))$values[[1]])
})
