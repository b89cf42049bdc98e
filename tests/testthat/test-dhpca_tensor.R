paper_tensor <- function(kappa, seed) {
  withr::with_seed(seed, simulate_tensor(c(50, 50, 50), c(kappa, 1, 1) * 50^0.75, 2))
}

exact_tensor <- function(dim, ranks) {
  withr::local_seed(1)
  factors <- Map(function(n, r) qr.Q(qr(matrix(rnorm(n * r), n))), dim, ranks)
  cells <- Reduce(function(a, b) kronecker(b, a), factors) %*% rnorm(prod(ranks))
  list(x = array(cells, dim), u = factors)
}

test_that("unfolding has the paper's column order, and folding undoes it", {
  x <- array(1:60, c(3, 4, 5))
  for (mode in 1:3) expect_equal(tensor_unfold(x, mode), paper_unfold(x, mode))
  x <- array(1:120, 2:5)
  expect_identical(tensor_unfold(x, 3)[2, 1:6], c(x[1, 1, 2, ], x[2, 1, 2, 1]))
  for (mode in 1:4) expect_identical(tensor_fold(tensor_unfold(x, mode), mode, dim(x)), x)
  expect_identical(rownames(tensor_unfold(HairEyeColor, 3)), c("Male", "Female"))
  expect_dhpca_error(tensor_unfold(x, 5), "argument", "from 1 to 4")
  expect_dhpca_error(tensor_unfold(1:3, 1), "type")
  expect_dhpca_error(tensor_fold(diag(2), 1, c(2, 3, 4)), "argument", "2 x 12")
})

test_that("published mode is Algorithm 3", {
  x <- withr::with_seed(1, simulate_tensor(c(20, 24, 28), c(90, 20, 15), 1)$x)
  for (ranks in list(c(3, 3, 3), c(2, 3, 2))) {
    for (sweeps in c(1, 4)) {
      truth <- paper_hooi(x, ranks, sweeps)
      fit <- dhpca_tensor(x, ranks, hooi_iterations = sweeps, control = published())
      expect_lt(max(subspace_error(fit$initial, truth$initial)), 1e-7)
      expect_lt(max(subspace_error(fit, truth$factors)), 1e-7)
      expect_equal(fitted(fit), truth$estimate, tolerance = 1e-7)
    }
  }
})

test_that("noiseless tensors are recovered at any order, rank and scale", {
  cases <- list(
    list(c(12, 9, 15), c(2, 3, 4)), list(c(8, 7, 9), c(1, 1, 1)), list(c(3, 10, 4), c(3, 2, 4)),
    list(c(2, 30, 5), c(2, 2, 1)), list(c(6, 5, 7, 4), c(2, 3, 2, 2)), list(c(1, 6, 7), c(1, 2, 2))
  )
  for (case in cases) {
    truth <- exact_tensor(case[[1]], case[[2]])
    for (factor in c(1, 1e-170, 1e170)) {
      expect_no_warning(fit <- dhpca_tensor(truth$x * factor, case[[2]]))
      expect_equal(fitted(fit) / factor, truth$x, tolerance = 1e-10)
      expect_lt(max(subspace_error(fit, truth$u)), 1e-10)
    }
  }
})

test_that("HOOI does not square the condition number", {
  sim <- withr::with_seed(1, simulate_tensor(c(20, 20, 20), c(1e10, 1), 0))
  expect_no_warning(fit <- dhpca_tensor(sim$x, c(2, 2, 2)))
  expect_lt(max(subspace_error(fit, sim$u)), 1e-4)
})

test_that("the deflated start succeeds in the paper's setting, where the SVD fails", {
  for (kappa in c(6, 20)) {
    errors <- sapply(1:7, function(seed) {
      sim <- paper_tensor(kappa, seed)
      fit <- dhpca_tensor(sim$x, c(3, 3, 3))
      start <- function(method) dhpca_tensor(sim$x, c(3, 3, 3), method, 0)$initial[[1]]
      c(
        initial = subspace_error(fit$initial, sim$u)[[1]], final = subspace_error(fit, sim$u)[[1]],
        tensor = sqrt(sum((fitted(fit) - sim$signal)^2)),
        svd = subspace_error(start("svd"), sim$u[[1]]),
        weighted = subspace_error(start("weighted"), sim$u[[1]])
      )
    })
    medians <- apply(errors, 1, median)
    expect_true(all(medians[1:3] <= c(0.6, 0.25, 12)))
    expect_gt(medians[["svd"]], 1)
    expect_lt(medians[["weighted"]], 0.7 * medians[["initial"]])
  }
})

test_that("sweeps with the newest factors never lower the fit", {
  x <- withr::with_seed(1, array(rnorm(1000), c(10, 10, 10)))
  fit <- dhpca_tensor(x, c(3, 2, 4), hooi_iterations = 30)
  expect_gt(min(diff(fit$history$explained)), -1e-14)
  expect_equal(summary(fit)$explained, 1 - sum((x - fitted(fit))^2) / sum(x^2))
  control <- dhpca_control(max_iterations = 2)
  expect_warning(
    dhpca_tensor(x, c(3, 2, 4), control = control), class = "dhpca_warning_not_converged"
  )
})

test_that("a table keeps its names, and a Tensor fits as well as in rTensor", {
  fit <- dhpca_tensor(HairEyeColor, c(2, 2, 1))
  expect_identical(dimnames(fitted(fit)), dimnames(HairEyeColor))
  expect_identical(rownames(fit$factors$Eye), dimnames(HairEyeColor)$Eye)
  expect_output(print(summary(fit)), "4 x 4 x 2 array.*Hair: ")
  counts <- structure(as.integer(HairEyeColor), dim = c(4, 4, 2))
  expect_equal(dhpca_tensor(counts, c(2, 2, 1))$core, fit$core)
  skip_if_not_installed("rTensor")
  tensor <- rTensor::as.tensor(iris3)
  capture.output(peer <- rTensor::tucker(tensor, c(3, 2, 2)))
  residual <- sqrt(sum((iris3 - fitted(dhpca_tensor(tensor, c(3, 2, 2))))^2))
  expect_lt(residual, 1.001 * peer$fnorm_resid)
})

test_that("each mode's rank can be chosen", {
  for (seed in 1:3) {
    expect_message(fit <- dhpca_tensor(paper_tensor(6, seed)$x), "3 x 3 x 3")
    expect_identical(fit$ranks, c(3L, 3L, 3L))
  }
  short <- withr::with_seed(1, simulate_tensor(c(4, 40, 40), c(90, 60, 30), 1)$x)
  expect_message(fit <- dhpca_tensor(short), "3 x 3 x 3")
  noise <- withr::with_seed(1, simulate_tensor(c(30, 30, 30), 0, 1)$x)
  expect_dhpca_error(dhpca_tensor(noise), "rank", "No component")
})

test_that("wrong input is refused", {
  x <- iris3
  expect_dhpca_error(dhpca_tensor(x, c(2, 2)), "rank", "length 3")
  expect_dhpca_error(dhpca_tensor(x, c(2, 5, 3)), "rank", "ranks\\[2\\].*1 to 4")
  expect_dhpca_error(dhpca_tensor(x, c(5, 2, 2)), "rank", "product of the other")
  expect_dhpca_error(dhpca_tensor(x[, , 1], c(1, 1)), "type", "dhpca\\(\\)")
  expect_dhpca_error(dhpca_tensor(array("a", c(2, 2, 2)), c(1, 1, 1)), "type")
  expect_dhpca_error(dhpca_tensor(0 * x, c(1, 1, 1)), "constant")
  for (cell in c(-Inf, Inf)) {
    expect_dhpca_error(dhpca_tensor(replace(x, 52, cell), c(1, 1, 1)), "non_finite", "2, 2, 1")
  }
})

test_that("a large unfolding gets the same vectors as from the SVD, and reports on the way", {
  withr::local_options(dhpca.progress_interval = 0)
  for (strength in c(1, 1e9)) {
    x <- withr::with_seed(1, simulate_tensor(c(500, 22, 22), c(strength, 1) * 30, 1)$x)
    reports <- capture_messages(fit <- dhpca_tensor(
      x, c(2, 22, 22), "svd", 1, dhpca_control(progress = TRUE)
    ))
    expect_lt(subspace_error(fit$factors[[1]], svd(tensor_unfold(x, 1), 2, 0)$u), 1e-5)
    expect_gt(length(grep("HOOI sweep 1", reports)), 20)
  }
})

test_that("a mode that does not compress gets the rank that the other modes' noise calls for", {
  withr::local_seed(1)
  # Every pair of the first two modes has a level of its own, which is the same in every slice.
  signal <- outer(matrix(rnorm(12 * 40), 12) + 2, 1 + sin(1:10) / 4)
  x <- signal + rnorm(4800, sd = 0.1)
  for (share in c(0, 0.15)) {
    fit <- quietly(dhpca_tensor(with_holes(x, share)))
    expect_gte(min(fit$ranks[1:2]), 9)
    expect_lt(sqrt(mean((fitted(fit) - signal)^2)), 0.35)
    sim <- simulate_tensor(rep(30, 3), c(6, 1, 1) * 30^0.75, 2)
    expect_identical(quietly(dhpca_tensor(with_holes(sim$x, share)))$ranks, rep(3L, 3))
  }
})
