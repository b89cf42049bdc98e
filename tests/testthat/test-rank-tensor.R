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

test_that("a short mode gets its own rank, full or not", {
  withr::local_seed(1)
  for (rank in 3:4) {
    x <- tucker_signal(c(4, 30, 30), c(rank, 3, 3)) + rnorm(3600, sd = 0.3)
    expect_identical(chosen_ranks(x), c(rank, 3L, 3L))
  }
})

test_that("noisy slices are not taken for components, in three modes or four", {
  withr::local_seed(1)
  cases <- list(list(c(40, 30, 50), c(3L, 3L, 3L)), list(c(15, 12, 20, 10), c(3L, 2L, 3L, 2L)))
  for (case in cases) {
    for (noisy in c(5, 30)) {
      sds <- slice_sds(case[[1]], function(size) rep(c(noisy^(size %in% 12:30), 1), c(2, size - 2)))
      x <- tucker_signal(case[[1]], case[[2]], 40) + rnorm(length(sds)) * sds
      expect_identical(chosen_ranks(x), case[[2]])
      expect_identical(chosen_ranks(with_holes(x, 0.2)), case[[2]])
    }
  }
})

test_that("the choice points to separable noise only where slices differ", {
  withr::local_seed(1)
  signal <- tucker_signal(c(20, 20, 20), c(2, 2, 2))
  said <- function(x, ...) conditionMessage(tryCatch(dhpca_tensor(x, ...), message = identity))
  uneven <- signal + rnorm(8000) * rep(c(10, rep(1, 19)), each = 400)
  expect_match(said(uneven), "Slice 1 of mode 3 .*separable")
  expect_false(grepl("separable", said(uneven, method = "separable")))
  expect_false(grepl("separable", said(signal + rnorm(8000))))
  expect_false(grepl("separable", said(signal)))
})

test_that("noise that is correlated along every mode is not taken for components", {
  sim <- withr::with_seed(1, simulate_tensor(c(50, 50, 50), c(900, 600), 0))
  root <- chol(toeplitz(0.3^(0:49)))
  noise <- withr::with_seed(2, array(rnorm(50^3), rep(50, 3)))
  for (mode in 1:3) {
    noise <- tensor_fold(crossprod(root, tensor_unfold(noise, mode)), mode, dim(noise))
  }
  expect_identical(chosen_ranks(sim$x + noise), c(2L, 2L, 2L))
})
