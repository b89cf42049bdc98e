# The definition, from dhpca() on each training set and a dense inverse for each row.
plain_r_squared <- function(x, rank, method, fold, weights = NULL, counts = FALSE, ...) {
  errors <- squares <- 0
  for (k in unique(fold)) {
    train <- fold != k
    fit <- quietly(dhpca(x[train, ], rank, method, weights = weights[train], counts = counts, ...))
    covariance <- tcrossprod(fit$loadings)
    noise <- fit$noise_var
    least <- 0.005 * (diag(covariance) + noise)
    if (method == "svd") {
      noise <- sum(noise) / (ncol(x) - rank)
      covariance <- covariance - noise * tcrossprod(fit$rotation)
    }
    covariance <- covariance + diag(pmax(least, noise))
    size <- if (counts) rowSums(x) / sum(fit$center) else rep(1, nrow(x))
    # Errors are in the units of a mean row of all the data, which this fold's mean row is not.
    relative <- if (counts) mean(rowSums(x)) / sum(fit$center) else 1
    weight <- size * (weights %||% 1) * relative
    mean <- apply((x / size)[train, ], 2, weighted.mean, weight[train], na.rm = TRUE)
    scale <- if (isFALSE(fit$scale)) rep(1, ncol(x)) else fit$scale
    for (i in which(!train)) {
      seen <- !is.na(x[i, ])
      inverse <- solve(covariance[seen, seen])
      z <- ((x[i, ] / size[[i]] - fit$center) / scale)[seen]
      error <- replace(numeric(ncol(x)), seen, inverse %*% z / diag(inverse) * scale[seen])
      errors <- errors + weight[[i]] * error^2
      squares <- squares + weight[[i]] * replace(x[i, ] / size[[i]] - mean, !seen, 0)^2
    }
  }
  mean(1 - errors / squares)
}

fold <- rep_len(c("a", "b", "c"), 80)

test_that("r_squared is the definition, for every kind of input", {
  x <- small_data()
  counts <- withr::with_seed(1, matrix(rpois(960, exp(3 + scale(x) / 2) * runif(80, 1, 3)), 80))
  inputs <- list(
    list(x), list(x, scale = TRUE), list(x, weights = 1 + 1:80 %% 4, scale = TRUE),
    list(with_holes(x, 0.1), scale = TRUE), list(counts, counts = TRUE),
    list(replace(x, 1, 1e7))
  )
  for (input in inputs) {
    comparison <- quietly(do.call(dhpca_compare, c(input, list(rank = 1:2, folds = fold))))
    expected <- mapply(comparison$rank, comparison$method, FUN = function(rank, method) {
      do.call(plain_r_squared, c(input, list(rank = rank, method = method, fold = fold)))
    })
    # The rounds of "separable" stop at 5%, and so can differ by one.
    exact <- comparison$method != "separable"
    expect_equal(comparison$r_squared[exact], expected[exact], tolerance = 1e-4)
    expect_equal(comparison$r_squared, expected, tolerance = 2e-3)
    expect_equal(comparison$gain, comparison$r_squared - comparison$r_squared[1:2])
  }
})

test_that("sparse data, rows, formulas and frequencies give the dense matrix's answer", {
  skip_if_not_installed("Matrix")
  x <- small_data()
  # Constant in one training set.
  x[, 12] <- (1:80 == 3)
  x[5, 2] <- NA
  compare <- function(...) {
    unlist(quietly(dhpca_compare(..., method = "deflated", scale = TRUE))[3:6])
  }
  expected <- compare(x, 2, folds = fold)
  expect_true(all(is.finite(expected)))
  expect_equal(
    compare(Matrix::Matrix(x, sparse = TRUE), 2, folds = fold), expected, tolerance = 1e-5
  )
  expect_equal(compare(t(x), 2, variables = "rows", folds = fold), expected, tolerance = 1e-5)
  expect_equal(compare(rbind(NA, x), 2, folds = c("z", fold)), expected)
  frame <- as.data.frame(x)
  expect_equal(compare(~., 2, data = frame, na.action = na.pass, folds = fold), expected)
  expect_equal(compare(~., 2, data = frame, folds = fold), compare(x[-5, ], 2, folds = fold[-5]))
  times <- 1 + 1:80 %% 3
  expect_equal(
    compare(x, 2, weights = times, n_obs = sum(times), folds = fold),
    compare(x[rep(1:80, times), ], 2, folds = rep(fold, times)), tolerance = 1e-3
  )
  piped <- quietly(dhpca_compare(frame, ~ a + b + c + d + e, "svd", subset = a > 0))
  expect_identical(nrow(eval(chosen_call(piped))$x), sum(frame$a > 0 & !is.na(frame$b)))
})

test_that("the standard errors are those of new samples", {
  draws <- sapply(1:40, function(seed) {
    withr::local_seed(seed)
    unlist(quietly(dhpca_compare(questionnaire(), 1, "deflated", folds = 2))[2, 3:6])
  })
  expect_equal(mean(draws["std_error", ]), sd(draws["r_squared", ]), tolerance = 0.3)
  expect_lt(mean(draws["gain_error", ]), mean(draws["std_error", ]) / 3)
})

test_that("it chooses the true rank, and the simplest method that fits", {
  withr::local_seed(1)
  choice <- function(x) {
    comparison <- quietly(dhpca_compare(x, 2:4))
    paste(comparison[comparison$chosen, 1:2])
  }
  expect_identical(choice(standard(10)$signal + rnorm(1e5, sd = 0.5)), c("svd", "3"))
  expect_identical(choice(standard(10)$x), c("ml", "3"))
  expect_identical(choice(two_way(row_noises$lognormal)$x), c("separable", "3"))
})

test_that("the rule takes the smallest rank and the first method that are as good as the best", {
  choose <- function(r_squared, wobble = 0) {
    trial <- new_trial(rep(0.25, 4), 4)
    trial$losses <- outer(trial$baseline, 1 - r_squared) + outer(
      c(1, -1, 1, -1), c(0, 0, 0, wobble)
    )
    candidates <- candidate_grid(c("svd", "ml"), 1:2)
    which(new_comparison(candidates, candidates$rank, trial, NULL, 2)$chosen)
  }
  expect_identical(choose(c(0.3, 0.4, 0.496, 0.5)), 3L)
  expect_identical(choose(c(0.3, 0.4, 0.494, 0.5)), 4L)
  expect_identical(choose(c(0.3, 0.49991, 0.3, 0.5)), 2L)
  expect_identical(choose(c(0.3, 0.49989, 0.3, 0.5)), 4L)
  expect_identical(choose(c(0.3, 0.4, 0.48, 0.5), 0.01), 3L)
  expect_identical(choose(c(0.3, 0.48, 0.3, 0.5), 0.01), 2L)
})

test_that("a failure is NA with its reason, and a shared warning comes once", {
  warnings <- capture_warnings(comparison <- dhpca_compare(attitude, c(1, 4, 5, 9), "deflated"))
  expect_length(warnings, 1)
  expect_match(warnings, "\"deflated\" at rank 4 and 1 more: The noise is not identified")
  expect_identical(is.na(comparison$r_squared), comparison$rank == 9)
  expect_output(print(comparison), "Not fitted: \"svd\" at rank 9, \"deflated\" at rank 9")
  expect_dhpca_error(dhpca_compare(attitude, 9), "computation", "No candidate")
  expect_dhpca_error(dhpca_compare(covmat = cov(attitude)), "argument", "holds out")
  expect_dhpca_error(dhpca_compare(dhpca_moments(attitude)), "argument", "holds out")
  expect_dhpca_error(dhpca_compare(attitude, 1, folds = 1:3), "argument", "30 labels")
  expect_dhpca_error(dhpca_compare(attitude, 1, scal = TRUE), "argument", "`scale`")
  expect_dhpca_error(dhpca_compare(attitude, 0), "rank")
})

test_that("the printout opens with the answer, and gives a call that runs", {
  withr::local_seed(1)
  comparison <- quietly(dhpca_compare(state.x77, method = "ml"))
  expect_gt(length(unique(comparison$rank)), 2)
  expect_match(capture.output(comparison)[[1]], "^Take \"ml\" at rank")
  expect_identical(eval(chosen_call(comparison))$rank, comparison$rank[comparison$chosen])
  even <- standard(3)$signal + rnorm(1e5, sd = 0.5)
  expect_match(capture.output(dhpca_compare(even, 3, "ml"))[[1]], "^PCA is as good")
  expect_output(print(comparison[1:2]), "method rank")
  again <- function() withr::with_seed(2, dhpca_compare(attitude, 1, "svd"))
  expect_identical(again(), again())
  withr::local_options(dhpca.progress_interval = 0)
  reports <- capture_messages(dhpca_compare(attitude, 1, "svd", control = list(progress = TRUE)))
  expect_match(reports, "fit 5 of 5", all = FALSE)
  skip_if_not_installed("generics")
  expect_named(generics::tidy(comparison), names(comparison))
  expect_false(inherits(generics::tidy(comparison), "dhpca_comparison"))
})

test_that("an array has its cells held out", {
  withr::local_seed(1)
  x <- with_holes(simulate_tensor(c(12, 10, 8), c(60, 30), 1)$x, 0.05)
  labels <- array(sample(rep_len(1:4, 960)), dim(x))
  ranks <- list(c(4, 4, 4), c(1, 1, 1), c(2, 2, 2))
  comparison <- quietly(dhpca_compare(x, ranks, "svd", folds = labels))
  expect_identical(comparison$rank[comparison$chosen], list(c(2L, 2L, 2L)))
  sums <- rowSums(sapply(1:4, function(k) {
    held <- labels == k & !is.na(x)
    fill <- fitted(dhpca_tensor(replace(x, held, NA), c(2, 2, 2), "svd"))
    c(sum((fill - x)[held]^2), sum((x[held] - mean(x[!held], na.rm = TRUE))^2))
  }))
  expect_equal(comparison$r_squared[[2]], 1 - sums[[1]] / sums[[2]])
  expect_output(print(comparison), "dhpca_tensor\\(x, ranks = c\\(2, 2, 2\\)")
  expect_length(quietly(dhpca_compare(x, method = "svd", folds = 2))$rank, 3)
})

test_that("a gain under 0.01 is called tiny, and an error over 0.1 is pointed out", {
  printed <- function(gain, error) {
    comparison <- dhpca_compare(small_data(), 2, "ml", folds = fold)
    comparison[c("chosen", "gain", "gain_error", "std_error")] <- list(1:2 == 2, gain, 0, error)
    paste(capture.output(comparison), collapse = " ")
  }
  expect_match(printed(0.009, 0.11), "^PCA is as good.*Look\\s+for\\s+outliers")
  expect_match(printed(0.011, 0.09), "^Take.*smaller[.]$")
})

test_that("a fold's products are not subtracted when that would lose digits", {
  without_first <- function(cell) {
    prepared <- prepare(replace(small_data(), 1, cell), NULL, new_preparation(quiet_engine()))
    part <- split_fold(prepared, 1:2)
    products <- view_gram(prepared$problem$view, quiet_engine())
    products_without(products, prepared$problem, part$input, 1:2, part$training$problem)
  }
  expect_null(without_first(1e5))
  expect_named(without_first(20), c("off_diagonal", "diagonal"))
})
