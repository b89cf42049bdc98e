test_that("kernels, solvers and threads agree on random well-posed problems", {
  withr::local_seed(11)
  for (case in 1:15) {
    rank <- sample(1:4, 1)
    n_vars <- sample(c(23:25, 31:33, 47:49, 95:97), 1)
    x <- simulate_factor(sample(c(60, 383:385), 1), n_vars, 30 * 10^runif(rank, 0, 4), 1)$x
    x <- x * 10^sample(c(-140, -3, 0, 5, 140), 1)
    method <- sample(c("deflated", "weighted", "svd"), 1)
    expected <- dhpca(x, rank, method, control = dhpca_control(solver = "dense"))
    for (kernel in all_kernels()) {
      withr::local_options(dhpca.kernel = kernel)
      for (solver in solvers) {
        fit <- dhpca(
          x, rank, method, control = dhpca_control(solver = solver, threads = sample(2, 1))
        )
        expect_lt(subspace_error(fit, expected), 1e-5)
      }
    }
  }
})

is_sound <- function(fit) {
  all(
    is.finite(c(fit$rotation, fit$sdev)), !is.na(fit$noise_var), !is.nan(fit$x),
    diff(fit$sdev) <= 0,
    abs(crossprod(fit$rotation) - diag(fit$rank)) < 1e-9
  )
}

awkward_matrix <- function() {
  n_obs <- sample(c(2:9, 30), 1)
  n_vars <- sample(c(2:9, 13, 40), 1)
  x <- matrix(rnorm(n_obs * n_vars), n_obs)
  x <- switch(sample(7, 1),
    x,
    round(x),
    x[, sample(2, n_vars, TRUE)],
    x * rep(10^runif(n_vars, -9, 9), each = n_obs),
    outer(x[, 1], x[1, ]) * 10^runif(1, 0, 15) + x,
    (x > 1) + 0,
    diag(1, n_obs, n_vars)
  )
  if (runif(1) < 0.25) x[runif(length(x)) < 0.2] <- NA
  x * 10^sample(c(0, 0, 0, -150, 150), 1)
}

test_that("any small awkward input ends in a finite orthonormal fit or a classed error", {
  skip_if_not_installed("Matrix")
  fitted_cases <- 0
  cases <- as.integer(Sys.getenv("DHPCA_PROPERTY_CASES", "250"))
  for (seed in seq_len(cases)) {
    withr::local_seed(seed)
    x <- awkward_matrix()
    rank <- if (runif(1) < 0.85) sample(min(dim(x), 5), 1)
    x <- list(x, as.data.frame(x), Matrix::Matrix(x, sparse = TRUE))[[sample(3, 1)]]
    fit <- tryCatch(dhpca_error = identity, quietly(dhpca(
      x, rank, sample(names(method_table()), 1), runif(1) < 0.5, runif(1) < 0.3,
      sample(c("columns", "rows"), 1),
      dhpca_control(solver = sample(solvers, 1), max_iterations = 20)
    )))
    if (inherits(fit, "error")) {
      expect_false(inherits(fit, "dhpca_error_computation"), label = paste("seed", seed))
    } else {
      fitted_cases <- fitted_cases + 1
      expect_true(is_sound(fit), label = paste("seed", seed))
    }
  }
  expect_gt(fitted_cases, cases / 2)
})

test_that("any small tensor ends in orthonormal factors and their core", {
  withr::local_seed(5)
  for (case in 1:60) {
    dim <- sample(2:7, sample(3:4, 1), TRUE)
    x <- array(sample(c(0, 0, 1, rnorm(3)), prod(dim), TRUE), dim)
    ranks <- pmin(dim, sample(3, 1))
    control <- dhpca_control(solver = sample(solvers, 1), max_iterations = 20)
    fit <- quietly(dhpca_tensor(x, ranks, sample(names(method_table()), 1), control = control))
    expect_equal(lapply(fit$factors, function(u) unname(crossprod(u))), lapply(ranks, diag))
    expect_equal(sum((x - fitted(fit))^2), sum(x^2) * (1 - fit$explained))
    # Only an unweighted fit is an orthogonal projection.
    if (is.null(fit$noise)) expect_equal(fit$explained, sum(fit$core^2) / sum(x^2))
  }
})
