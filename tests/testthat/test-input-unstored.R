skip_if_not_installed("Matrix")

# The seen cells of `x` as a sparse matrix, zeros included.
stored <- function(x, repr = "C") {
  at <- which(!is.na(x), arr.ind = TRUE)
  Matrix::sparseMatrix(
    at[, 1], at[, 2],
    x = x[at], dims = dim(x), dimnames = dimnames(x), repr = repr
  )
}

fit_stored <- function(x, ...) quietly(dhpca(stored(x), ..., unstored = "missing"))

# Ratings of three factors: `whole`, and `x` with each column's own small share of them.
ratings <- function(n_obs = 300, n_vars = 120, seed = 1) {
  withr::local_seed(seed)
  loadings <- cbind(rnorm(n_vars, 0.5, 0.2), matrix(rnorm(2 * n_vars, sd = 0.4), n_vars))
  factors <- matrix(rnorm(3 * n_obs), n_obs)
  signal <- tcrossprod(cbind(factors, 1), cbind(loadings, rnorm(n_vars, 3, 0.4)))
  whole <- signal + rnorm(n_obs * n_vars, sd = 0.6)
  dimnames(whole) <- list(paste0("u", seq_len(n_obs)), paste0("f", seq_len(n_vars)))
  share <- rep(pmin(rlnorm(n_vars, -2.4, 1), 0.8), each = n_obs)
  x <- replace(whole, runif(length(whole)) > share, NA)
  x[cbind(rep_len(seq_len(n_obs), n_obs + n_vars), rep_len(seq_len(n_vars), n_obs + n_vars))] <-
    whole[cbind(rep_len(seq_len(n_obs), n_obs + n_vars), rep_len(seq_len(n_vars), n_obs + n_vars))]
  list(whole = whole, x = x, signal = signal)
}

test_that("stored cells give the fit of the dense matrix with NA, in every layout", {
  x <- ratings()$x
  x[!is.na(x) & abs(x - 3) < 0.1] <- 0
  weights <- rep_len(1:3, 300)
  for (method in c("deflated", "ml", "separable", "svd")) {
    expected <- quietly(dhpca(x, 3, method, scale = method == "ml", weights = weights))
    fit <- fit_stored(x, 3, method, scale = method == "ml", weights = weights)
    expect_same_fit(fit, expected, 2e-3)
    expect_equal(fit$center, expected$center, tolerance = 1e-4)
    expect_equal(fit$n_missing, expected$n_missing)
    expect_equal(predict(fit, stored(x)), fit$x)
    expect_equal(predict(fit, x), fit$x)
  }
  expected <- quietly(dhpca(x, 3))
  fit <- function(x, ...) quietly(dhpca(x, 3, ..., unstored = "missing"))
  for (repr in c("R", "T")) expect_same_fit(fit(stored(x, repr)), expected, 1e-4)
  expect_same_fit(fit(stored(t(x)), variables = "rows"), expected, 1e-4)
  expect_same_fit(fit(stored(x), control = list(solver = "dense")), expected, 1e-4)
  expect_same_fit(fit(stored(x + 1e8)), quietly(dhpca(x + 1e8, 3)), 1e-4)
  one <- function(threads) fit(stored(x), control = list(threads = threads))[c("x", "rotation")]
  expect_identical(one(1), one(2))
})

test_that("what follows a fit reads the unstored cells as missing too", {
  x <- with_holes(paired_factors(n_obs = 300), 0.3)
  for (pairs in list(NULL, some_pairs)) {
    dense <- dhpca(x, 3, "ml", correlated = pairs)
    fit <- fit_stored(x, 3, "ml", correlated = pairs)
    for (use in list(
      function(fit, x) predict(fit, x, "completed", se.fit = TRUE), residuals,
      function(fit, x) predict(fit, x, "signal", se.fit = TRUE, scores = "projection"),
      function(fit, x) quietly(summary(fit, data = x))[c("statistics", "correlated")],
      function(fit, x) withr::with_seed(1, confint(fit, "sdev", data = x, replicates = 3)),
      function(fit, x) residuals(fit, x, type = "correlation")
    )) {
      expect_equal(use(fit, stored(x)), use(dense, x), tolerance = 1e-3)
    }
  }
  expect_output(print(fit), "[67][0-9.]+%\\s+seen")
  expect_identical(select_rank(stored(x), unstored = "missing")$rank, select_rank(x)$rank)
})

test_that("rarely seen variables borrow from the others, in any units", {
  data <- ratings()
  hidden <- is.na(data$x)
  error <- function(fills) sqrt(mean((fills - data$whole)[hidden]^2))
  fit <- fit_stored(data$x, 3, "ml")
  expect_null(fit$diagnostics$unlinked)
  means <- outer(rowMeans(data$x, TRUE), colMeans(data$x, TRUE), "+") - mean(data$x, na.rm = TRUE)
  expect_lt(error(fitted(fit)), 0.88 * error(means))
  expect_equal(error(fitted(fit_stored(data$x, 3))), error(fitted(fit)), tolerance = 0.02)
  completed <- predict(fit, stored(data$x), "completed", se.fit = TRUE)
  covered <- abs(completed$fit - data$whole) < qnorm(0.975) * completed$se.fit
  expect_equal(mean(covered[hidden]), 0.95, tolerance = 0.02)
  is_rare <- rep(colSums(!hidden) < 12, each = 300)
  expect_equal(mean(covered[hidden & is_rare]), 0.95, tolerance = 0.03)
  units <- rep(10^(1:120 %% 7 - 3), each = 300)
  expect_lt(error(fitted(fit_stored(data$x * units, 3, "ml")) / units), 1.06 * error(fitted(fit)))
  expect_identical(quietly(select_rank(stored(ratings(1500)$x), unstored = "missing"))$rank, 3L)
})

test_that("a comparison holds out seen cells", {
  x <- ratings(150, 40)$x
  compare <- function(x, ...) {
    withr::with_seed(1, quietly(dhpca_compare(x, 1:2, "ml", folds = 3, ...)))
  }
  found <- compare(stored(x), unstored = "missing")
  expect_equal(found$unexplained, compare(x)$unexplained, tolerance = 0.01)
  expect_false(anyNA(found$unexplained))
})

test_that("rows and columns with one cell, or none, are ordinary", {
  x <- ratings()$x
  x[-1, 1] <- x[, 2] <- x[3, ] <- x[4, -5] <- NA
  x[1, 1] <- 6
  x[4, 5] <- 4
  for (scale in c(FALSE, TRUE)) {
    expect_no_warning(
      suppressMessages(fit <- dhpca(stored(x), 3, "ml", scale = scale, unstored = "m"))
    )
    signal <- fitted(fit)
    expect_identical(is.na(signal), row(x) == 3 | col(x) == 2, ignore_attr = TRUE)
    expect_true(fit$center[[1]] > 3 && fit$center[[1]] < 5 && fit$noise_var[[1]] > 0)
  }
  with_na <- stored(replace(x, cbind(5:7, 2), 0))
  with_na[5:7, 2] <- NA
  expect_same_fit(quietly(dhpca(with_na, 3, unstored = "missing")), fit_stored(x, 3))
  twice <- Matrix::sparseMatrix(c(1, 2, 3, 2), c(1, 3, 2, 3), x = 1:4, repr = "T")
  expect_dhpca_error(dhpca(twice, 1, unstored = "missing"), "sparse", "row 2 and column 3 twice")
  expect_dhpca_error(dhpca(x, 1, unstored = "missing"), "argument", "sparse")
  expect_dhpca_error(dhpca(stored(x), 1, unstored = "NA"), "argument", "unstored")
  counts <- stored(abs(x))
  expect_dhpca_error(quietly(dhpca(counts, 1, unstored = "missing", counts = TRUE)), "missing")
})

test_that("softImpute's class says that unstored cells are missing", {
  skip_if_not_installed("softImpute")
  loadNamespace("softImpute")
  x <- as.matrix(airquality[1:4])
  incomplete <- methods::as(x, "Incomplete")
  expect_equal(unname(dhpca(incomplete, 1)$center), unname(dhpca(x, 1)$center), tolerance = 1e-4)
  zeros <- quietly(dhpca(incomplete, 1, unstored = "zero"))
  expect_equal(zeros$center[[1]], sum(x[, 1], na.rm = TRUE) / 153)
  expect_equal(predict(zeros, incomplete), zeros$x)
})

test_that("`cells` picks from the signal and the completed data, as it would from a matrix", {
  x <- cbind(dead = NA, ratings(100, 30)$x)
  at <- withr::with_seed(1, cbind(sample(100, 300, TRUE), sample(31, 300, TRUE)))
  named <- data.frame(user = factor(rownames(x)[at[, 1]]), film = colnames(x)[at[, 2]])
  for (variables in c("columns", "rows")) {
    turn <- if (variables == "rows") t else identity
    sides <- if (variables == "rows") 2:1 else 1:2
    fit <- fit_stored(turn(x), 2, variables = variables)
    expect_equal(predict(fit, type = "signal", cells = named[sides]), turn(fitted(fit))[at])
    for (type in c("signal", "completed")) {
      for (data in list(stored(turn(x)), turn(x))) {
        whole <- lapply(predict(fit, data, type, se.fit = TRUE), function(cells) turn(cells)[at])
        expect_equal(predict(fit, data, type, se.fit = TRUE, cells = at[, sides]), whole)
        expect_identical(predict(fit, data, type, cells = at[0, ]), numeric())
      }
    }
  }
  fit <- fit_stored(x, 2)
  pick <- function(cells) predict(fit, type = "signal", cells = cells)
  expect_dhpca_error(pick(cbind(1:2, c(3, 32))), "argument", "Entry 2 .* column 32")
  expect_dhpca_error(pick(cbind("u1", "f99")), "argument", "`f99`")
  expect_dhpca_error(pick(cbind(NA, 1)), "argument", "Entry 1")
  expect_dhpca_error(pick(1:2), "argument", "two columns")
  expect_dhpca_error(predict(fit, cells = at), "argument", "signal")
})

test_that("nothing of rows by columns is formed unless it is asked for", {
  withr::local_seed(1)
  at <- unique(cbind(sample(6000, 8e4, TRUE), sample(5000, 8e4, TRUE)))
  cells <- rnorm(6000)[at[, 1]] * rnorm(5000, 1)[at[, 2]] + rnorm(nrow(at))
  x <- Matrix::sparseMatrix(at[, 1], at[, 2], x = cells)
  withr::local_options(dhpca.max_memory = 1e8)
  fit <- quietly(dhpca(x, 1, unstored = "missing"))
  expect_equal(median(fit$noise_var), 1, tolerance = 0.15)
  halves <- Matrix::bdiag(x[1:3000, 1:1500], x[1:3000, 1:1500])
  apart <- quietly(dhpca(halves, 3, unstored = "missing", control = list(max_iterations = 2)))
  expect_length(apart$diagnostics$unlinked, 2)
  expect_null(quietly(update(apart, x = x[1:3000, 1:3000]))$diagnostics$unlinked)
  expect_length(predict(fit, x, "completed", cells = cbind(1:9, 1), se.fit = TRUE)$se.fit, 9)
  expect_dhpca_error(fitted(fit), "memory", "`cells`")
  expect_dhpca_error(predict(fit, x, "completed"), "memory", "`cells`")
})

test_that("scores allow for the error in the loadings of films with few ratings", {
  skip_on_cran()
  skip_if_not_installed("dslabs")
  ratings <- dslabs::movielens[dslabs::movielens$userId <= 150, ]
  cells <- cbind(factor(ratings$userId), factor(ratings$movieId))
  held <- withr::with_seed(1, runif(nrow(cells))) < 0.1 & duplicated(cells[, 2])
  x <- Matrix::sparseMatrix(cells[!held, 1], cells[!held, 2], x = ratings$rating[!held])
  fit <- quietly(dhpca(x, 8, "ml", unstored = "missing"))
  error <- function(fill) sqrt(mean((fill - ratings$rating[held])^2))
  # The same model's conditional means, as if its loadings were known.
  known <- t(sapply(1:150, function(user) {
    own <- cells[, 1] == user & !held
    films <- cells[own, 2]
    weighted <- fit$loadings[films, ] / fit$noise_var[films]
    evidence <- crossprod(weighted, ratings$rating[own] - fit$center[films])
    solve(diag(8) + crossprod(weighted, fit$loadings[films, ]), evidence)
  }))
  plain <- sweep(tcrossprod(known, fit$loadings), 2, fit$center, "+")[cells[held, ]]
  expect_lt(error(predict(fit, type = "signal", cells = cells[held, ])), 0.99 * error(plain))
  expect_lt(error(predict(fit, x, "completed", cells = cells[held, ])), 0.99 * error(plain))
})
