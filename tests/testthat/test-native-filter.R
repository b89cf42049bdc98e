# Operators of over 500 variables, and ranks from 6, go to the filtered solver.

# Sparse counts with uneven variables and no gap in the spectrum.
flat_counts <- function(n_obs = 400, n_vars = 620) {
  withr::local_seed(1)
  topics <- matrix(rgamma(n_obs * 12, 0.5), n_obs) %*% matrix(rgamma(12 * n_vars, 0.3), 12)
  matrix(log1p(rpois(length(topics), t(t(topics) * 8 / seq_len(n_vars)^0.7))), n_obs)
}

with_solver <- function(solver, ...) dhpca_control(solver = solver, ...)

test_that("a flat spectrum gives prcomp()'s answer in every storage and kernel", {
  skip_if_not_installed("Matrix")
  x <- cbind(0, flat_counts(), 3)
  x[, 2] <- x[, 2] + 1e6
  peer <- prcomp(x, rank. = 20)
  sparse <- Matrix::Matrix(x, sparse = TRUE)
  for (kernel in native_machine()$kernels) {
    withr::local_options(dhpca.kernel = kernel)
    free <- with_solver("matrix_free")
    fits <- list(
      dhpca(x, 20, "svd", control = with_solver("iterative")), dhpca(x, 20, "svd", control = free),
      dhpca(t(x), 20, "svd", variables = "rows", control = free),
      dhpca(sparse, 20, "svd", control = free),
      dhpca(Matrix::t(sparse), 20, "svd", variables = "rows", control = free)
    )
    for (fit in fits) {
      expect_equal(fit$sdev, peer$sdev[1:20], tolerance = 1e-12)
      expect_lt(subspace_error(fit, peer), 1e-6)
      expect_lt(max(abs(crossprod(fit$rotation) - diag(20))), 1e-12)
    }
  }
})

test_that("sparse data of any size, kind and magnitude gives the same axes", {
  skip_if_not_installed("Matrix")
  withr::local_seed(1)
  # More lines than a short index can count.
  cell <- sample(70000, 3e5, replace = TRUE)
  gene <- 7 * sample(6, 3e5, replace = TRUE) - ifelse(runif(3e5) < 0.7, cell, sample(3e5)) %% 7
  flags <- Matrix::sparseMatrix(gene, cell)
  peer <- eigen(cov(t(as.matrix(flags))), symmetric = TRUE)
  for (x in list(flags, flags * 1, flags * 1e60, flags * 1e-60)) {
    fit <- dhpca(x, 6, "svd", variables = "rows", control = with_solver("matrix_free"))
    expect_equal(fit$sdev / max(x), sqrt(peer$values[1:6]), tolerance = 1e-12)
    expect_lt(subspace_error(fit, peer$vectors[, 1:6]), 1e-6)
  }
})

test_that("the imputed fit is a fixed point of the paper's update, with the same bits each time", {
  skip_if_not_installed("Matrix")
  x <- flat_counts()
  sparse <- Matrix::Matrix(x, sparse = TRUE)
  covariance <- cov(x)
  for (data in list(x, sparse)) {
    for (solver in c("iterative", "matrix_free")) {
      fit <- dhpca(data, 11, control = with_solver(solver))
      expect_identical(dhpca(data, 11, control = with_solver(solver, threads = 1))$x, fit$x)
      update <- paper_eigen(covariance - diag(fit$noise_var), 11)
      expect_lt(subspace_error(fit, update$vectors), 1e-5)
      expect_equal(fit$sdev^2, update$values, tolerance = 1e-6)
    }
  }
})

test_that("a spectrum too wide for single precision loses nothing", {
  error_at <- function(kappa, solver) {
    sim <- withr::with_seed(1, simulate_lowrank(300, 520, c(kappa, 1, 1) * 60, 1))
    error_of(sim, method = "weighted", control = with_solver(solver))
  }
  for (solver in c("iterative", "matrix_free")) {
    errors <- vapply(c(10, 100, 300, 1e4, 1e12), error_at, 0, solver)
    expect_equal(errors, rep(errors[[1]], 5), tolerance = 0.01)
  }
})

test_that("ties, exact data and an indefinite matrix are solved", {
  leading <- function(covmat, rank) quietly(dhpca(covmat = covmat, rank = rank, method = "svd"))
  expect_equal(leading(diag(520) * 0.5 + 0.5, 3)$sdev^2, c(260.5, 0.5, 0.5))
  expect_equal(leading(diag(rep(c(2, 1), c(40, 480))), 5)$sdev^2, rep(2, 5))
  sim <- withr::with_seed(1, simulate_lowrank(50, 520, c(9, 3), 0))
  exact <- quietly(dhpca(sim$x, 4, center = FALSE))
  expect_equal(exact$sdev, c(9, 3, 0, 0) / 7)
  indefinite <- cor(with_holes(flat_counts()[1:60, 1:520] + sin((1:31200)^2), 0.5), use = "pair")
  expect_equal(leading(indefinite, 6)$sdev^2, eigen(indefinite, TRUE, TRUE)$values[1:6])
})

test_that("without room for the copy the answer is the same", {
  x <- flat_counts(n_obs = 500)
  control <- with_solver("matrix_free")
  expected <- dhpca(x, 4, control = control)
  withr::local_options(dhpca.max_memory = 3e6)
  expect_same_fit(dhpca(x, 4, control = control), expected, 1e-5)
})

test_that("guesses that are exact pairs do not hide a larger one", {
  for (n_vars in c(100, 600)) {
    for (n_quiet in c(13, 20, 40)) {
      covmat <- diag(n_vars)
      covmat[1:60, 1:60] <- diag(60) + kronecker(diag(6), matrix(1, 10, 10))
      quiet <- 60 + seq_len(n_quiet)
      covmat[quiet, quiet] <- 0.09 + 0.01 * diag(n_quiet)
      fit <- dhpca(covmat = covmat, n_obs = 1e4, rank = 6, method = "weighted")
      # Whitened, the quiet block has 0.9 for each other member, and outranks the loud ones' 10.
      expect_equal(fit$sdev^2, c(rep(10, 5), 0.09 * (n_quiet - 1)), tolerance = 1e-5)
    }
  }
})

test_that("a spectrum too wide for single precision is handed to the block solver", {
  solver_at <- function(kappa) {
    sim <- withr::with_seed(1, simulate_lowrank(300, 520, c(kappa, 1, 1) * 60, 1))
    solver_of(sim$x, 3, "iterative")
  }
  expect_identical(c(solver_at(10), solver_at(1e4)), c("filter", "block"))
  withr::local_options(dhpca.max_memory = 3e6)
  expect_identical(solver_of(flat_counts(n_obs = 500), 4, "matrix_free"), "block")
})

# The solver mends its own errors by more work, so only a count of that shows them.
test_that("it takes about the exact solver's iterations, and few passes for each", {
  skip_if_not_installed("Matrix")
  x <- flat_counts()
  x[, 5:6] <- x[, 5:6] + 3 * (seq_len(nrow(x)) %% 7 == 0)
  x <- x + 6 * tcrossprod(seq_len(nrow(x)) %% 2, seq_len(ncol(x)) %% 3 == 0)
  passes <- 0
  engine <- revise(quiet_engine(), report = function(stage, at) passes <<- passes + 1)
  gram_of <- function(data, solver) with_gram(problem_of(data, solver), 11)$gram
  free <- gram_of(Matrix::Matrix(x, sparse = TRUE), "matrix_free")
  loops <- list(
    function(gram) run_loop(gram, 11, new_settings(), engine),
    function(gram) {
      run_likelihood(gram, 11, new_settings(), engine, gram$diagonal / 2, gram$diagonal / 50, NULL)
    }
  )
  for (loop in loops) {
    exact <- loop(gram_of(x, "dense"))
    passes <- 0
    filtered <- loop(free)
    expect_lte(sum(filtered$iterations), sum(exact$iterations) + 3)
    expect_lt(passes, 20 * sum(exact$iterations))
    expect_identical(filtered$solver, "filter")
    expect_equal(filtered$imputed, exact$imputed, tolerance = 1e-5)
  }
})
