# A signal of these ranks, whose core has standard deviation `strength`.
tucker_signal <- function(dim, ranks, strength = 20) {
  factors <- Map(function(size, rank) qr.Q(qr(matrix(rnorm(size * rank), size))), dim, ranks)
  expand_core(array(strength * rnorm(prod(ranks)), ranks), factors)
}

chosen_ranks <- function(x) quietly(dhpca_tensor(x))$ranks

slice_sds <- function(dim, draw) Reduce(outer, lapply(dim, draw))

test_that("a mode whose rank is most of its length keeps its components", {
  withr::local_seed(1)
  signal <- tucker_signal(c(12, 40, 30), c(9, 3, 3))
  noise <- rnorm(length(signal), sd = 0.3)
  fit <- quietly(dhpca_tensor(signal + noise))
  expect_identical(fit$ranks, c(9L, 3L, 3L))
  # The noise in as many dimensions as the model has parameters.
  expect_lt(sd(fitted(fit) - signal), 1.2 * 0.3 * sqrt((81 + 27 + 111 + 81) / 14400))
  uneven <- noise * slice_sds(dim(signal), function(size) runif(size, 0.3, 1.7))
  for (x in list(signal, signal + uneven, with_holes(signal + noise, 0.2), 1e200 * signal)) {
    expect_identical(chosen_ranks(x), c(9L, 3L, 3L))
  }
})

test_that("any mode may be so, or all of them", {
  withr::local_seed(1)
  cases <- list(
    list(c(30, 25, 20), c(4L, 5L, 16L)), list(c(10, 12, 12, 12), c(8L, 2L, 2L, 3L)),
    list(c(12, 12, 30), c(9L, 9L, 3L)), list(c(10, 10, 10), c(7L, 7L, 7L))
  )
  for (case in cases) {
    signal <- tucker_signal(case[[1]], case[[2]])
    expect_identical(chosen_ranks(signal + rnorm(length(signal), sd = 0.3)), case[[2]])
  }
})

test_that("noise does not fill a mode", {
  withr::local_seed(1)
  dim <- c(6, 10, 12)
  for (draw in 1:4) {
    noise <- array(rnorm(720), dim)
    quiet_slices <- noise * slice_sds(dim, function(size) rep(c(1, 0.2), c(size - 2, 2)))
    expect_identical(chosen_ranks(tucker_signal(dim, c(2, 2, 2), 200) + quiet_slices), rep(2L, 3))
    block <- 30 * slice_sds(dim, function(size) rep(1:0, each = size / 2))
    expect_identical(chosen_ranks(block + noise), rep(1L, 3))
    copied <- (tucker_signal(dim, c(2, 2, 2), 200) + noise)[c(1, 1:6), c(1, 1:10), ]
    expect_lte(max(chosen_ranks(copied)), 4)
    expect_dhpca_error(chosen_ranks(quiet_slices), "rank", "No component")
  }
  dim <- rep(12, 3)
  for (quiet in c(0.1, 0.01)) {
    noise <- rnorm(1728) * slice_sds(dim, function(size) rep(c(1, quiet), each = size / 2))
    expect_lte(max(chosen_ranks(tucker_signal(dim, c(2, 2, 2), 200) + noise)), 3)
  }
})

test_that("nor does rounding, a fill, or the little that wide bases leave", {
  withr::local_seed(1)
  signal <- tucker_signal(c(12, 20, 20), c(7, 4, 4))
  expect_identical(chosen_ranks(signal), c(7L, 4L, 4L))
  expect_identical(chosen_ranks(with_holes(signal + rnorm(4800, sd = 0.3), 0.6))[[1]], 7L)
  for (draw in 1:3) {
    x <- tucker_signal(c(12, 12, 12), c(7, 10, 10)) + rnorm(1728, sd = 0.3)
    expect_identical(chosen_ranks(x), c(7L, 10L, 10L))
  }
})

test_that("a mode whose noise was not reached keeps its length, if the other ranks allow", {
  withr::local_seed(1)
  x <- tucker_signal(c(4, 30, 30), c(3, 3, 3)) + rnorm(3600, sd = 0.3)
  expect_identical(chosen_ranks(x), c(4L, 3L, 3L))
})

test_that("a mode's residuals are those of its SVD", {
  x <- withr::with_seed(1, array(rnorm(480), c(6, 8, 10)))
  problems <- mode_problems(x, NULL, "auto", quiet_engine())
  squares <- svd(tensor_unfold(x, 1) * problems[[1]]$view$multiplier)$d^2
  expect_equal(mode_residuals(problems[[1]]), rev(cumsum(rev(squares))) / (6:1) / (80:75))
})
