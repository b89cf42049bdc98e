test_that("it is near an oracle that knows the noise, at any condition number", {
  for (obs_sd in row_noises) {
    for (kappa in c(10, 1e6, 1e10)) {
      sim <- two_way(obs_sd, kappa)
      expect_lt(error_of(sim, method = "separable"), 1.15 * oracle_error(sim))
    }
  }
  expect_gt(error_of(two_way(row_noises$bad_rows), method = "weighted"), 1)
})

test_that("one wild row does not take a component", {
  for (kappa in c(1, 1000)) {
    sim <- two_way(function(count) c(300, rep(1, count - 1)), kappa)
    expect_lt(error_of(sim, method = "separable"), 1.15 * oracle_error(sim))
  }
})

test_that("the factors settle on wide data, where a row could take a spare component", {
  for (seed in 1:3) {
    withr::local_seed(seed)
    obs_sd <- rlnorm(40, sdlog = 0.3)
    fit <- suppressMessages(dhpca(matrix(rnorm(40 * 600), 40) * obs_sd, 6, "separable"))
    expect_true(fit$converged)
    # The six components hold a part of each row's noise.
    expect_gt(cor(log(fit$obs_noise), log(obs_sd)), 0.8)
  }
})

test_that("factors that run away are reported, with advice that works", {
  withr::local_seed(1)
  x <- matrix(rnorm(6e4) * (runif(6e4) < 0.01), 200)
  x[, 1:10] <- rnorm(2000) + tcrossprod(matrix(rnorm(400), 200), matrix(rnorm(20), 10))
  advice <- "Try a lower `rank` or `method = \"deflated\"`"
  expect_warning(dhpca(x, 2, "separable"), advice, class = "dhpca_warning_not_converged")
  expect_true(dhpca(x, 2, "deflated")$converged)
})

test_that("the factors, the strengths and the signal are the true ones", {
  sim <- two_way(row_noises$lognormal)
  fit <- dhpca(sim$x, 3, "separable")
  expect_equal(mean(fit$obs_noise), 1)
  expect_gt(cor(log(fit$obs_noise), log(sim$obs_sd)), 0.98)
  expect_equal(fit$noise_var, sim$noise_sd^2 * mean(sim$obs_sd^2), tolerance = 0.06)
  expect_equal(fit$sdev / prcomp(sim$signal)$sdev[1:3], rep(1, 3), tolerance = 0.04)
  expect_lt(norm(fitted(fit) - sim$signal, "F") / 27.8, 0.3)
  expect_equal(fit$total_var, sum(diag(cov(sim$x))))
})

test_that("it takes sparse and incomplete data, but needs the rows", {
  skip_if_not_installed("Matrix")
  sim <- two_way(row_noises$bad_rows)
  fit <- dhpca(sim$x, 3, "separable")
  free <- dhpca_control(solver = "matrix_free")
  sparse <- dhpca(Matrix::Matrix(sim$x, sparse = TRUE), 3, "separable", control = free)
  expect_lt(subspace_error(sparse, fit), 1e-3)
  holed <- dhpca(with_holes(sim$x, 0.3), 3, "separable")
  expect_lt(subspace_error(holed, sim$u), 1.35 * subspace_error(fit, sim$u))
  expect_setequal(order(-holed$obs_noise)[1:20], 1:20)
  expect_dhpca_error(
    dhpca(covmat = cov(sim$x), rank = 3, method = "separable"), "argument", "needs the observations"
  )
})

test_that("users are shown their bad rows", {
  x <- small_data()
  x["r7", ] <- x["r7", ] + withr::with_seed(5, rnorm(12, sd = 9))
  fit <- dhpca(x, 2, "separable")
  expect_output(print(summary(fit)), "noisiest\\s+are\\s+`r7`")
  skip_if_not_installed("generics")
  expect_identical(generics::augment(fit, x)$.obs_noise, unname(fit$obs_noise))
})

test_that("a tensor's separable noise is found and used", {
  for (case in list(c(omega = 2, bound = 1), c(omega = 4, bound = 2.4))) {
    sim <- withr::with_seed(1, simulate_tensor(rep(50, 3), c(6, 1, 1) * 50^0.75, case[["omega"]]))
    fit <- dhpca_tensor(sim$x, c(3, 3, 3), "separable")
    expect_lt(sqrt(sum((fitted(fit) - sim$signal)^2)), case[["bound"]])
    expect_equal(Reduce(outer, fit$noise), sim$noise_sd^2, tolerance = 0.1)
    expect_equal(crossprod(fit$factors[[2]]), diag(3), ignore_attr = TRUE)
    expect_equal(fit$explained, 1 - sum((sim$x - fitted(fit))^2) / sum(sim$x^2))
  }
})

test_that("rows that are scaled whole cost nothing beside an oracle that divides the scales out", {
  sim <- standard(10)
  scaled <- sim$x * withr::with_seed(1, exp(rnorm(1000)))
  fit <- expect_silent(dhpca(scaled, 3, "separable", center = FALSE))
  expect_lt(subspace_error(fit, sim$u), 1.1 * error_of(sim, method = "ml"))
})

test_that("components that rest on a few observations are reported, and end the rounds", {
  skip_if_not_installed("Matrix")
  withr::local_seed(1)
  x <- Matrix::rsparsematrix(3000, 300, 0.01, rand.x = function(count) rep(1, count))
  # Three posts, each with forty words that no other uses.
  x <- cbind(x, Matrix::sparseMatrix(rep(1:3, each = 40), 1:120, x = 1, dims = c(3000, 120)))
  expect_warning(dhpca(x, 2, "ml"), "carry PC1, PC2", class = "dhpca_warning_few_observations")
  expect_no_warning(suppressMessages(dhpca(x, 2, "svd")))
  # Rows that each stand for fifty are not few.
  times <- rep(c(50, 1), c(3, 2997))
  expect_no_warning(suppressMessages(dhpca(x, 2, "ml", weights = times, n_obs = sum(times))))
})

# Eight variables, with the variance of the noise that was drawn for each.
few_variables <- function(obs_sd, rank, n_obs = 2e4) {
  withr::local_seed(1)
  obs_sd <- obs_sd(n_obs)
  obs_sd <- obs_sd / sqrt(mean(obs_sd^2))
  noise_sd <- seq(0.7, 1.4, length.out = 8)
  signal <- matrix(rnorm(n_obs * rank), n_obs) %*% t(3 * poly(c(3, 8, 1, 6, 4, 7, 2, 5), rank))
  noise <- matrix(rnorm(n_obs * 8), n_obs) * outer(obs_sd, noise_sd)
  list(x = signal + noise, signal = signal, noise_var = colMeans(noise^2), obs_sd = obs_sd)
}

test_that("the noise of eight variables is right to 5%, however the rows differ", {
  for (obs_sd in row_noises[c("constant", "lognormal", "bad_rows")]) {
    for (rank in 1:3) {
      sim <- few_variables(obs_sd, rank)
      fit <- dhpca(sim$x, rank, "separable")
      expect_lt(abs(mean(fit$noise_var / sim$noise_var) - 1), 0.05)
      expect_equal(mean(fit$obs_noise), 1)
      expect_equal(predict(fit, sim$x, "obs_noise"), fit$obs_noise)
    }
  }
  sim <- few_variables(row_noises$lognormal, 2)
  fit <- dhpca(with_holes(sim$x, 0.1), 2, "separable")
  expect_lt(abs(mean(fit$noise_var / sim$noise_var) - 1), 0.05)
})

test_that("with missing cells the factors account for the residuals of the cells that are seen", {
  x <- with_holes(few_variables(row_noises$lognormal, 3, 500)$x, 0.25)
  fit <- dhpca(x, 3, "separable")
  deviation <- sqrt(fit$noise_var)
  rows <- apply((t(x) - fit$center) / deviation, 2, function(row) {
    seen <- !is.na(row)
    basis <- (fit$rotation / deviation)[seen, , drop = FALSE]
    c(sum(qr.resid(qr(basis), row[seen])^2), max(sum(seen) - 3, 0))
  })
  expect_equal(sum(rows[1, ]) / sum(rows[2, ] * fit$obs_noise), 1, tolerance = 0.003)
})

test_that("a few bad rows keep their noise, and do not spread it over the others", {
  sim <- few_variables(row_noises$bad_rows, 3)
  fit <- dhpca(sim$x, 3, "separable")
  ratio <- fit$obs_noise * mean(fit$noise_var / sim$noise_var) / sim$obs_sd^2
  expect_lt(max(abs(c(mean(ratio[1:400]), mean(ratio[-(1:400)])) - 1)), 0.2)
})

test_that("a weak signal in few variables has its true strength and mean", {
  sim <- few_variables(row_noises$lognormal, 2)
  fit <- dhpca(sim$x - sim$signal / 2 + 5, 2, "separable")
  expect_equal(sum(fit$sdev^2) / sum(diag(cov(sim$signal / 2))), 1, tolerance = 0.03)
  expect_lt(max(abs(fit$center - 5 - colMeans(sim$signal / 2))), 0.02)
})

test_that("the solvers agree to about `tol`", {
  skip_if_not_installed("psych")
  solver_gap <- function(x, rank, tol = 1e-6) {
    fits <- lapply(solvers, function(solver) {
      quietly(dhpca(x, rank, "separable", control = dhpca_control(solver = solver, tol = tol)))
    })
    max(vapply(fits[-1], subspace_error, 0, fits[[1]]))
  }
  x <- as.matrix(na.omit(psych::bfi[1:25]))[301:600, ]
  expect_lt(solver_gap(x, 5), 5e-6)
  expect_lt(solver_gap(x, 5, 1e-9), 5e-9)
  # Fifty rows leave rank 6 with several maxima.
  expect_lt(solver_gap(as.matrix(na.omit(psych::bfi[1:25]))[51:100, ], 6), 1e-5)
  expect_lt(solver_gap(replace(x, 1, NA), 5), 5e-6)
  expect_lt(solver_gap(two_way(row_noises$lognormal, 1000)$x[1:200, 1:40], 3), 5e-6)
})

test_that("rows whose noise has collapsed are not passed off as a converged fit", {
  for (seed in 1:4) {
    withr::local_seed(seed)
    x <- matrix(rnorm(320), 8) + matrix(rnorm(32), 8) %*% matrix(rnorm(160), 4)
    fit <- quietly(dhpca(x, 4, "separable"))
    expect_true(!fit$converged || min(fit$obs_noise) > 1e-3)
  }
})

test_that("as many wild rows as components do not take them", {
  sim <- two_way(function(count) rep(c(1e4, 1), c(3, count - 3)), kappa = 1)
  expect_lt(error_of(sim, method = "separable"), 1.15 * oracle_error(sim))
})

test_that("a wild new row shows, though the fitted ones were all alike", {
  sim <- standard(10)
  wild <- sim$x[1, ] + withr::with_seed(1, 10 * sim$noise_sd * rnorm(100))
  expect_gt(predict(dhpca(sim$x, 3, "separable"), wild, "obs_noise"), 40)
})

test_that("the variables' units do not matter", {
  x <- small_data() * rep(c(1, 1, 1, 2), 20)
  fit <- dhpca(x, 2, "separable")
  moved <- quietly(dhpca(scale_columns(x, 2^(1:12)), 2, "separable"))
  expect_equal(moved$obs_noise, fit$obs_noise, tolerance = 1e-5)
  expect_equal(moved$noise_var / 4^(1:12), fit$noise_var, tolerance = 1e-5)
})

test_that("counts of unequal totals and Poisson noise have equal factors, and no signal is added", {
  withr::local_seed(1)
  shares <- exp(0.1 * outer(rnorm(2000), rep(c(1, -1), 6)))
  x <- matrix(rpois(24000, shares * rep(c(20, 200), 1000)), 2000)
  fit <- quietly(dhpca(x, 1, "separable", counts = TRUE))
  expect_equal(mean(fit$obs_noise[c(TRUE, FALSE)]), 1, tolerance = 0.05)
  expect_equal(fit$sdev^2 / (12 * 110 * 0.1^2), 1, tolerance = 0.1)
})

test_that("the total variance includes that of the missing cells", {
  x <- withr::with_seed(1, simulate_factor(1000, 12, c(6, 3), 2)$x)
  fit <- dhpca(with_holes(x, 0.3), 2, "separable")
  expect_equal(fit$total_var, sum(diag(cov(x))), tolerance = 0.03)
})

test_that("a factor that jumps between two values has not settled, however far it is damped", {
  jump <- function(noise) exp(c(1, -1) * if (noise[[1]] < 1.5) 1 else -1)
  expect_false(alternate(c(1, 1), c(1, 1), jump, function(noise, fit) noise, 0.05, 30)$settled)
})

test_that("under a strong signal the centre is the signal's mean, and not the quiet rows'", {
  sim <- two_way(row_noises$lognormal, 100)
  error <- dhpca(sim$x + 5, 3, "separable")$center - 5 - colMeans(sim$signal)
  expect_lt(max(abs(error)), 0.1)
})
