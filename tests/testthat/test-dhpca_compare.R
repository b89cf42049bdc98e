# The definitions, from dhpca() on each training set and a dense inverse for each row: the squared
# `errors` of each cell, and its `squares` about the training mean.
plain_errors <- function(x, rank, method, fold, weights = NULL, counts = FALSE, floor = FALSE,
                         ...) {
  errors <- squares <- 0 * replace(x, is.na(x), 0)
  for (k in unique(fold)) {
    train <- fold != k
    fit <- quietly(dhpca(x[train, ], rank, method, weights = weights[train], counts = counts, ...))
    covariance <- if (floor) floored_covariance(fit) else fitted(fit, type = "covariance")
    scale <- if (isFALSE(fit$scale) || !floor) rep(1, ncol(x)) else fit$scale
    kept <- 1 - counts * fit$center / max(sum(fit$center), 1)
    size <- if (counts) rowSums(x) / sum(fit$center) else rep(1, nrow(x))
    # Errors are in the units of a mean row of all the data, which this fold's mean row is not.
    relative <- if (counts) mean(rowSums(x)) / sum(fit$center) else 1
    weight <- size * (weights %||% 1) * relative
    mean <- apply((x / size)[train, ], 2, weighted.mean, weight[train], na.rm = TRUE)
    for (i in which(!train)) {
      seen <- !is.na(x[i, ])
      inverse <- solve(covariance[seen, seen], tol = 0)
      z <- ((x[i, ] / size[[i]] - fit$center) / scale)[seen]
      errors[i, seen] <- weight[[i]] * (inverse %*% z / diag(inverse) * (scale * kept)[seen])^2
      squares[i, seen] <- weight[[i]] * (x[i, ] / size[[i]] - mean)[seen]^2
    }
  }
  list(errors = errors, squares = squares, shares = colSums(errors) / colSums(squares))
}

floored_covariance <- function(fit) {
  covariance <- tcrossprod(fit$loadings)
  noise <- fit$noise_var
  least <- 0.005 * (diag(covariance) + noise)
  noise <- fit$diagnostics$closure$noise %||% noise
  if (fit$method == "svd") {
    noise <- sum(noise) / (length(noise) - fit$counts - fit$rank)
    covariance <- covariance - noise * tcrossprod(fit$rotation)
  }
  # Counts are predicted as if their total were unknown.
  if (fit$counts) covariance <- covariance + 1e4 * tcrossprod(fit$scale)
  covariance + diag(pmax(least, noise))
}

plain_unexplained <- function(...) exp(mean(log(plain_errors(...)$shares)))

printed <- function(comparison) paste(trimws(capture.output(comparison)), collapse = " ")

advice <- function(...) printed(quietly(dhpca_compare(...)))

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
      rest <- list(rank = rank, method = method, fold = fold, floor = TRUE)
      mean(1 - do.call(plain_errors, c(input, rest))$shares)
    })
    # The rounds of "separable" stop at 5%, and so can differ by one.
    exact <- comparison$method != "separable"
    expect_equal(comparison$r_squared[exact], expected[exact], tolerance = 1e-4)
    expect_equal(comparison$r_squared, expected, tolerance = 2e-3)
    expect_equal(comparison$gain, comparison$r_squared - comparison$r_squared[1:2])
  }
})

test_that("unexplained is the definition, and reduction is against the better PCA", {
  x <- small_data()
  strong <- withr::with_seed(1, x + 3e4 * outer(rnorm(80), runif(12, 1, 2)))
  copied <- withr::with_seed(1, cbind(x, x[, 1] + 1e-5 * rnorm(80)))
  inputs <- list(
    list(x), list(x %*% diag(1.5^(1:12))), list(x, weights = 1 + 1:80 %% 4),
    list(with_holes(x, 0.05), weights = 1 + 1:80 %% 4), list(x, center = FALSE), list(strong),
    list(copied)
  )
  for (input in inputs) {
    comparison <- quietly(do.call(dhpca_compare, c(input, list(2, "deflated", folds = fold))))
    plain <- function(...) do.call(plain_unexplained, c(input, list(2, ..., fold = fold)))
    expected <- c(plain("svd"), plain("deflated"))
    scaled <- plain("svd", scale = TRUE)
    expect_equal(log(comparison$unexplained), log(expected), tolerance = 1e-3)
    expect_equal(attr(comparison, "scaled_pca")$unexplained / scaled, 1, tolerance = 1e-3)
    expect_equal(1 - comparison$reduction, expected / min(expected[[1]], scaled), tolerance = 1e-3)
  }
  as_asked <- quietly(dhpca_compare(inputs[[2]][[1]], 2, "ml", scale = FALSE, folds = fold))
  expect_equal(as_asked$reduction, 1 - as_asked$unexplained / as_asked$unexplained[[1]])
})

test_that("a stronger component adds variance, and no error", {
  factor <- withr::with_seed(2, rnorm(80))
  for (count in c(2, 12)) {
    errors <- sapply(c(1e4, 1e9), function(strength) {
      x <- small_data() + strength * outer(factor, 1:12 <= count)
      comparison <- quietly(dhpca_compare(x, 3, "svd", scale = FALSE, folds = fold))
      comparison$unexplained * strength^(2 * count / 12)
    })
    expect_equal(errors[[2]] / errors[[1]], 1, tolerance = 1e-3)
  }
})

test_that("the paired error is the delta method's, over rows or over labels", {
  x <- with_holes(small_data(), 0.02)
  for (labelled in c(FALSE, TRUE)) {
    own <- if (labelled) rep(1:8, each = 10) else withr::with_seed(1, sample(rep_len(1:3, 80)))
    comparison <- withr::with_seed(1, quietly(
      dhpca_compare(x, 2, "ml", scale = TRUE, folds = if (labelled) own else 3)
    ))
    parts <- sapply(c("svd", "ml"), function(method) {
      rowMeans(prop.table(plain_errors(x, 2, method, own, scale = TRUE)$errors, 2))
    })
    paired <- rowsum(parts[, 2] - parts[, 1], if (labelled) own else 1:80)
    expected <- (1 - comparison$reduction[[2]]) * sd(paired) * sqrt(length(paired))
    expect_equal(comparison$reduction_error[[2]] / expected, 1, tolerance = 1e-3)
  }
})

test_that("frequencies give what the repeated rows give", {
  x <- with_holes(small_data(), 0.02)
  times <- 1 + 1:80 %% 5
  compare <- function(...) {
    comparison <- withr::with_seed(1, quietly(dhpca_compare(..., rank = 2, method = "deflated")))
    as.list(comparison)[-(1:2)]
  }
  for (cells in list(small_data(), x)) {
    expect_equal(
      compare(cells, weights = times, n_obs = sum(times)), compare(cells[rep(1:80, times), ]),
      tolerance = 1e-3
    )
  }
  # With so many, every fold has the same covariance, and a full rank leaves its partial variances.
  many <- withr::with_seed(1, quietly(
    dhpca_compare(attitude, 6, "svd", weights = rep(1e9, 30), n_obs = 3e10)
  ))
  expect_equal(many$unexplained, exp(-mean(log(diag(solve(cor(attitude)))))), tolerance = 1e-3)
})

test_that("sparse data, rows, formulas and frequencies give the dense matrix's answer", {
  skip_if_not_installed("Matrix")
  x <- small_data()
  # Constant in one training set.
  x[, 12] <- (1:80 == 3)
  x[5, 2] <- NA
  compare <- function(...) {
    unlist(quietly(dhpca_compare(..., method = "deflated", scale = TRUE))[-(1:2)])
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

test_that("arguments come in any order that dhpca() takes, and the call printed runs", {
  withr::local_seed(1)
  labels <- rep_len(1:3, 32)
  same <- function(comparison, expected) {
    expect_equal(comparison$unexplained, expected$unexplained)
    expect_equal(eval(chosen_call(comparison))$sdev, eval(chosen_call(expected))$sdev)
  }
  quietly({
    all <- dhpca_compare(mtcars, 2, "svd", scale = TRUE, folds = labels)
    same(dhpca_compare(mtcars, 2, "svd", TRUE, TRUE, folds = labels), all)
    same(dhpca_compare(rank = 2, method = "svd", mtcars, TRUE, TRUE, folds = labels), all)
    same(dhpca_compare(~., mtcars, 2, "svd", scale = TRUE, folds = labels), all)
    same(dhpca_compare(~., as.matrix(mtcars), 2, method = "svd", scale = TRUE, folds = labels), all)
    same(dhpca_compare(mtcars, ~., rank = 2, "svd", scale = TRUE, folds = labels), all)
    same(dhpca_compare(mtcars, formula = ~., 2, "svd", scale = TRUE, folds = labels), all)
    same(dhpca_compare(data = mtcars, ~., 2, "svd", scale = TRUE, folds = labels), all)
    kept <- mtcars$cyl > 4
    some <- dhpca_compare(mtcars[kept, ], 2, "svd", folds = labels[kept])
    same(dhpca_compare(~., mtcars, 2, cyl > 4, method = "svd", folds = labels), some)
    expect_length(dhpca_compare(~., mtcars, rank = 1, folds = 2)$method, 4)
    expect_length(dhpca_compare(~., mtcars, 1, cyl > 4, folds = 2)$method, 4)
    passing_on <- function(...) dhpca_compare(..., folds = labels)
    expect_equal(passing_on(~., mtcars, rank = 2, "svd", scale = TRUE)$unexplained, all$unexplained)
  })
})

test_that("the standard errors are those of new samples", {
  draws <- sapply(1:40, function(seed) {
    withr::local_seed(seed)
    unlist(quietly(dhpca_compare(questionnaire(), 1, "deflated", scale = FALSE, folds = 2))[2, 3:6])
  })
  expect_equal(mean(draws["std_error", ]) / sd(draws["r_squared", ]), 1, tolerance = 0.3)
  expect_lt(mean(draws["gain_error", ]), mean(draws["std_error", ]) / 3)
})

test_that("copies under one label add no certainty", {
  withr::local_seed(1)
  x <- items(12, 6, 1)
  batch <- rep(1:12, each = 25)
  errors <- function(...) as.list(dhpca_compare(..., 1, "svd"))[c("std_error", "reduction_error")]
  expect_equal(errors(x[batch, ], folds = batch), errors(x, folds = 12))
})

test_that("it chooses the true rank, and the simplest method that fits", {
  withr::local_seed(1)
  choice <- function(x, ...) advice(x, 2:4, ..., folds = 3)
  for (kappa in c(1, 1e6)) {
    even <- standard(kappa)$signal + rnorm(1e5, sd = 0.5)
    expect_match(choice(even, "ml"), "^PCA is as good as any method here. Take rank 3")
    expect_match(choice(standard(kappa)$x, "ml"), "^Take \"ml\" at rank 3")
  }
  expect_match(choice(two_way(row_noises$lognormal)$x), "^Take \"separable\" at rank 3")
})

test_that("units alone are no gain, and the call for scaled PCA is given", {
  withr::local_seed(1)
  x <- items(1000, 20, 3) %*% diag(10^runif(20, -2, 2))
  comparison <- quietly(dhpca_compare(x, 3, "ml"))
  expect_lt(abs(comparison$reduction[[2]]), 0.005)
  expect_match(printed(comparison), "^There is no gain.*prcomp\\(x, scale. = TRUE, rank. = 3\\)")
  expect_match(advice(x, 3, "ml", scale = FALSE), "^Take \"ml\"")
  x[1, 1] <- NA
  text <- advice(cbind(x, one = 1), 3, "ml")
  expect_match(text, "scale = TRUE\\) First drop what is constant: `one`")
})

test_that("noise of any kind has no component worth taking, and a little signal has", {
  withr::local_seed(1)
  noise <- matrix(rnorm(4000), 400) %*% diag(seq(0.1, 1, 0.1))
  counts <- matrix(rpois(8000, outer(exp(rnorm(1000, 3, 0.5)), runif(8, 0.5, 1.5))), 1000)
  close <- function(x) x - rowMeans(x)
  nothing <- "^No component is worth taking"
  expect_match(advice(noise, 1:2, "ml"), nothing)
  expect_match(advice(counts, 1:2, "ml", counts = TRUE), nothing)
  expect_match(advice(close(noise), 1:2, "ml"), nothing)
  expect_match(advice(with_holes(close(noise), 0.02), 1, "ml", scale = TRUE), nothing)
  expect_match(advice(noise + 10, 1:2, "ml", center = FALSE), paste0(nothing, ".*from the mean"))
  signal <- outer(rnorm(400), rep(c(0.2, -0.2), 5))
  expect_match(advice(close(noise + signal), 1:2, "ml"), "at rank 1")
  expect_match(advice(noise + signal + 10, 1:3, "ml", center = FALSE), "at rank 2")
})

test_that("a gain from near copies names them, and a general one names nothing", {
  withr::local_seed(1)
  x <- structure(items(500, 12, 2), dimnames = list(NULL, letters[1:12]))
  copied <- cbind(x, twin = x[, "c"] + rnorm(500, sd = 0.02))
  expect_match(advice(copied, 3, "ml"), "gain rests on (`c`, `twin`|`twin`, `c`)[.] Over")
  uneven <- rnorm(500) + matrix(rnorm(6000), 500) %*% diag(rep(c(0.1, 2), 6))
  comparison <- dhpca_compare(uneven, 1, "ml")
  gain <- sprintf("leaves %.0f%% less unexplained", 100 * comparison$reduction[[2]])
  expect_match(printed(comparison), gain)
  expect_false(grepl("rests on", printed(comparison)))
})

test_that("the gain over the other variables is that of their own held-out errors", {
  withr::local_seed(1)
  x <- structure(items(300, 12, 2), dimnames = list(NULL, letters[1:12]))
  x <- cbind(x, twin = x[, "c"] + rnorm(300, sd = 0.02))
  fold <- rep(1:3, 100)
  shares <- function(method) plain_errors(x, 2, method, fold)$shares[-c(3, 13)]
  expected <- 100 * (1 - exp(mean(log(shares("ml") / shares("svd")))))
  text <- advice(x, 2, "ml", scale = FALSE, folds = fold)
  stated <- as.numeric(sub(".*other variables it is (-?[0-9.]+)%.*", "\\1", text))
  expect_equal(stated, expected, tolerance = 0.05)
})

test_that("default ranks go on past their best, and the user's say if they do not", {
  withr::local_seed(1)
  x <- items(1000, 150, 50)
  search <- function(...) quietly(dhpca_compare(x, ..., method = "svd", scale = FALSE, folds = 3))
  found <- search()
  expect_gte(found$rank[found$chosen], 50)
  expect_gt(max(found$rank), found$rank[found$chosen])
  expect_false(grepl("tried", printed(found)))
  expect_equal(max(search(max_rank = 5)$rank), 5)
  expect_match(printed(search(c(5, 20))), "best rank is the highest tried")
  expect_match(printed(search(c(50, 90))), "best rank is the lowest tried")
})

test_that("only PCA and the leading method go on, and the others join them at the best rank", {
  withr::local_seed(1)
  x <- items(1000, 150, 50)
  x[, 1:15] <- x[, 1:15] + rnorm(15000, sd = 2)
  methods <- c("deflated", "weighted")
  found <- quietly(dhpca_compare(x, method = methods, folds = 2))
  expect_gt(found$rank[found$chosen], 30)
  expect_setequal(found$method[found$rank == found$rank[found$chosen]], c("svd", methods))
  expect_length(found$method[found$rank == max(found$rank)], 2)
  expect_false(grepl("NA", printed(found)))
  withr::local_pdf(NULL)
  expect_identical(plot(found), found)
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
  expect_dhpca_error(dhpca_compare(rank = 1), "argument", "`x` is missing")
  expect_dhpca_error(dhpca_compare(attitude[1:6, ], 4, folds = 2), "computation", "`folds`")
  expect_dhpca_error(dhpca_compare(attitude, 1, folds = 1:30 > 1), "argument", "`folds` leaves")
})

test_that("the printout opens with the answer, and gives a call that runs", {
  withr::local_seed(1)
  comparison <- quietly(dhpca_compare(state.x77, method = "ml", scale = FALSE))
  expect_gt(length(unique(comparison$rank)), 2)
  expect_match(capture.output(comparison)[[1]], "^Take \"ml\" at rank")
  expect_identical(eval(chosen_call(comparison))$rank, comparison$rank[comparison$chosen])
  expect_match(advice(replace(small_data(), 1, 1e4), 2, "svd", scale = FALSE), "Look for outliers")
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
  expect_equal(comparison$unexplained[[2]], sums[[1]] / sums[[2]])
  expect_dhpca_error(
    dhpca_compare(x, ranks, folds = slice.index(x, 2) %% 3), "argument", "`folds`.*mode 2"
  )
  expect_match(advice(array(rnorm(512), c(8, 8, 8)), c(1, 1, 1), "svd"), "^No component")
  expect_output(print(comparison), "dhpca_tensor\\(x, ranks = c\\(2, 2, 2\\)")
  expect_gte(length(quietly(dhpca_compare(x, method = "svd", folds = 2))$rank), 3)
})

test_that("a comparison saved with R^2 alone still prints and plots", {
  saved <- readRDS(test_path("fixtures", "format-3", "released.rds"))$objects
  withr::local_pdf(NULL)
  for (comparison in saved[c("saved_comparison", "tensor_comparison")]) {
    expect_match(printed(comparison), paste0(signif(comparison$r_squared[comparison$chosen], 3)))
    expect_identical(plot(comparison), comparison)
  }
})

test_that("a method must beat PCA by its paired error, and by 1% to be urged", {
  withr::local_seed(1)
  for (draw in 1:8) {
    x <- rnorm(60) + matrix(rnorm(360), 60) * rep(c(0.8, 1.2), each = 60)
    ml <- quietly(dhpca_compare(x, 1, "deflated", scale = FALSE, folds = 3))[2, ]
    ratio <- 1 - ml$reduction
    expect_identical(ml$chosen, -log(ratio) > max(ml$reduction_error / ratio, 0.001))
  }
  x <- rnorm(2e4) + matrix(rnorm(12e4), 2e4) * rep(c(0.9, 1.1), each = 2e4)
  expect_match(advice(x, 1, "ml", scale = FALSE, folds = 2), "^PCA is as good here, or nearly")
})

test_that("the variables named gain a quarter of the most, and half of the whole", {
  withr::local_seed(1)
  x <- items(400, 20, 1)
  copied <- cbind(x, x[, 1] + rnorm(400, sd = 0.01), x[, 2] + rnorm(400, sd = 0.5))
  expect_match(
    advice(copied, 3, "ml", scale = FALSE, folds = 2), "rests on (`1`, `21`|`21`, `1`)[.]"
  )
  # Here the copies gain the most, but the many quiet variables gain more in all.
  x <- rnorm(400) + matrix(rnorm(24000), 400) * rep(c(0.1, 3), each = 12000)
  copied <- cbind(x, x[, 60] + rnorm(400, sd = 1e-3))
  expect_match(advice(copied, 2, "ml", scale = FALSE, folds = 2), "^Take \"ml\".*FALSE\\)  Share")
})

test_that("the default ranks are the automatic one, its neighbours, its half and its double", {
  withr::local_seed(1)
  ranks <- function(x) quietly(dhpca_compare(x, method = "svd", folds = 2))$rank
  expect_identical(ranks(items(300, 36, 6)), c(3L, 5L, 6L, 7L, 12L))
  expect_identical(sapply(ranks(simulate_tensor(rep(10, 3), rep(90, 4), 1)$x), min), c(2L, 4L, 6L))
})

test_that("frequencies too many to deal out one by one are all held out once", {
  error <- function(times) {
    comparison <- dhpca_compare(attitude, 1, "svd", weights = rep(times, 30), n_obs = 30 * times)
    comparison$std_error * sqrt(times)
  }
  withr::local_seed(1)
  expect_equal(error(1e8), error(1000), tolerance = 0.01)
})

test_that("the paired error holds for a tensor's cells", {
  withr::local_seed(1)
  x <- simulate_tensor(c(8, 7, 6), 40, 1)$x
  labels <- array(sample(rep_len(1:4, 336)), dim(x))
  comparison <- quietly(dhpca_compare(x, c(1, 1, 1), "separable", folds = labels))
  parts <- sapply(c("svd", "separable"), function(method) {
    proportions(sapply(1:4, function(k) {
      fill <- fitted(quietly(dhpca_tensor(replace(x, labels == k, NA), c(1, 1, 1), method)))
      sum((fill - x)[labels == k]^2)
    }))
  })
  expected <- (1 - comparison$reduction[[2]]) * sd(parts[, 2] - parts[, 1]) * 2
  expect_equal(comparison$reduction_error[[2]], expected)
})

test_that("closed rows with very unequal noise have no component, as that noise predicts them", {
  withr::local_seed(1)
  for (spread in list(c(0.05, 0.05, 1, 1, 2), c(0.1, 0.3, 0.3, 1, 1, 1, 1, 3))) {
    x <- matrix(rnorm(500 * length(spread)), 500) %*% diag(spread)
    expect_match(advice(x - rowMeans(x), 1, "ml", folds = 2), "^No component")
  }
  # One part holds most of each whole, and another is seldom seen.
  x <- matrix(rnorm(12000), 2000) %*% diag(c(3, 1, 1, 0.3, 0.3, 0.3))
  shares <- proportions(x + rep(c(400, 40, 20, 20, 10, 10), each = 2000), 1)
  expect_match(advice(shares, 1, "ml", folds = 2), "^No component")
  x <- replace(x - rowMeans(x), cbind(1:1600, 4), NA)
  expect_match(advice(x, 1, "deflated", folds = 2), "^No component")
})

test_that("of ranks that do as well the lowest is taken, and none is said to end the range", {
  withr::local_seed(1)
  x <- items(20000, 20, 2)
  text <- advice(x, 1:3, "svd", scale = FALSE, folds = 2)
  expect_match(text, "Take rank 2")
  expect_false(grepl("tried", text))
})

test_that("the advised call has the user's own arguments, also through a wrapper", {
  withr::local_seed(1)
  answers <- items(200, 12, 2)
  wrapper <- function(...) dhpca_compare(...)
  expect_output(print(wrapper(answers, 2, "ml", center = TRUE)), "dhpca\\(answers, .*center = TRUE")
})

test_that("default ranks go down too, when batches add components that predict nothing", {
  withr::local_seed(1)
  batch <- rep(1:12, each = 25)
  x <- items(300, 40, 1) + matrix(rnorm(480, sd = 2), 12)[batch, ] + 3 * rnorm(300)
  found <- quietly(dhpca_compare(x, method = "svd", scale = FALSE, folds = batch))
  expect_identical(found$rank, c(1L, 2L, 4L, 6L, 11L, 12L, 13L, 24L))
  expect_lte(found$rank[found$chosen], 2)
})

test_that("shares have no component though one part holds nearly all of each whole", {
  withr::local_seed(1)
  noise <- matrix(rnorm(12000), 2000) %*% diag(c(30, 1, 1, 0.3, 0.3, 0.3))
  for (largest in c(400, 4000)) {
    shares <- proportions(noise + rep(c(largest, 40, 20, 20, 10, 10), each = 2000), 1)
    expect_match(advice(shares, 1, "ml", folds = 2), "^No component")
  }
})

test_that("a weak component of closed rows is judged against their noise, row by row", {
  withr::local_seed(1)
  x <- matrix(rnorm(8000), 1000) %*% diag(c(0.1, 0.3, 0.3, 1, 1, 1, 1, 6)) +
    0.4 * rnorm(1000) %o% c(0, 0, 0, 1, -1, 1, -1, 0)
  expect_match(withr::with_seed(1, advice(x - rowMeans(x), 1, "ml", folds = 2)), "at rank 1")
})

test_that("a higher rank is suggested only after a gain that suits the size of the last step", {
  skip_if_not_installed("psych")
  answers <- na.omit(psych::bfi[1:25])
  compare <- function(rank) withr::with_seed(1, dhpca_compare(answers, rank, "svd", scale = FALSE))
  suggests <- function(rank) grepl("a higher one may be better", printed(compare(rank)))
  # Both gain about 0.15%.
  expect_true(suggests(8:9))
  expect_false(suggests(c(11, 13)))
  expect_lt(diff(log(compare(c(11, 13))$unexplained)), -0.001)
})
