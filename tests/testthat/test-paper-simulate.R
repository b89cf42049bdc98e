test_that("the simulators follow the paper's recipes", {
  withr::local_seed(1)
  lowrank <- simulate_lowrank(4000, 30, c(50, 5), 2)
  expect_equal(svd(lowrank$signal)$d[1:3], c(50, 5, 0))
  expect_lt(subspace_error(svd(lowrank$signal)$v[, 1:2], lowrank$u), 1e-10)
  expect_equal(apply(lowrank$x - lowrank$signal, 2, sd), lowrank$noise_sd, tolerance = 0.03)
  expect_gt(ks.test(simulate_lowrank(2, 500, 1, 2)$noise_sd, "punif", 0, 2)$p.value, 0.001)

  factor <- simulate_factor(20000, 5, c(9, 2), 0)
  expect_equal(diag(cov(factor$x %*% factor$u)), c(9, 2), tolerance = 0.03)

  counts <- simulate_poisson(2000, 400, 10)
  expect_equal(mean(counts$x), (100 + 20) / 5 * 2 / pi, tolerance = 0.1)
  expect_equal(mean((counts$x - counts$signal)^2), mean(counts$signal), tolerance = 0.02)
  expect_lt(subspace_error(svd(counts$signal[1:9, ])$v[, 1:3], counts$u), 1e-10)

  tensor <- simulate_tensor(c(20, 30, 40), c(7, 3), 2)
  expect_equal(svd(tensor_unfold(tensor$signal, 2))$d[1:3], c(7, 3, 0))
  expect_equal(sd((tensor$x - tensor$signal) / tensor$noise_sd), 1, tolerance = 0.02)
  expect_identical(qr(tensor_unfold(tensor$noise_sd, 1))$rank, 1L)
})

test_that("the simulators check their arguments", {
  expect_dhpca_error(simulate_lowrank(10, 2, c(3, 2, 1), 1), "argument", "singular_values")
  expect_dhpca_error(simulate_factor(10, 5, 1, -1), "argument", "omega")
  expect_dhpca_error(simulate_poisson(10, 5, 0), "argument", "lambda")
  expect_dhpca_error(simulate_tensor(c(5, 5), 1, 1), "argument", "dim")
})

test_that("subspace errors have their closed forms", {
  angles <- c(0.3, 0.1)
  truth <- diag(1, 4, 2)
  estimate <- rbind(diag(cos(angles)), diag(sin(angles))) %*% matrix(c(2, 1, -1, 3), 2)
  expect_equal(subspace_error(estimate, truth), 2 * sin(0.15))
  expect_equal(subspace_error(estimate, truth, "two_infinity"), sin(0.3))
  expect_equal(subspace_error(estimate, truth, "frobenius"), 2 * sqrt(sum(sin(angles / 2)^2)))
  expect_equal(subspace_error(estimate, truth, "sin_theta"), sin(0.3))
  expect_equal(subspace_error(c(1, 0), c(0, 1)), sqrt(2))
  expect_dhpca_error(subspace_error(estimate, diag(4)), "argument", "4 x 2.*4 x 4")
  expect_dhpca_error(subspace_error(matrix(1, 4, 2), truth), "argument", "independent")
})
