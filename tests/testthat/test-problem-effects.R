# Two components beside some `effects`, under unequal noise.
with_row_effects <- function(effects, n_obs = 400, seed = 1, size = 3) {
  withr::local_seed(seed)
  n_vars <- nrow(effects)
  u <- qr.Q(qr(qr.resid(qr(effects), matrix(rnorm(2 * n_vars), n_vars))))
  noise_sd <- runif(n_vars, 0.3, 1)
  open <- matrix(rnorm(2 * n_obs), n_obs) %*% (c(1.5, 0.9) * sqrt(n_vars / 10) * t(u)) +
    rnorm(n_obs * n_vars) * rep(noise_sd, each = n_obs)
  added <- tcrossprod(matrix(rnorm(n_obs * ncol(effects), sd = size), n_obs), effects)
  list(u = u, open = open, x = open + added, noise_sd = noise_sd)
}

two_sets <- rep(c("a", "b"), each = 6)
set_effects <- outer(two_sets, c("a", "b"), "==") + 0
baseline <- cbind(1, seq(-1, 1, length.out = 12))

# The first rows lack a whole set.
set_holes <- function(x, share = 0.15) replace(with_holes(x, share), row(x) <= 8 & col(x) <= 6, NA)

test_that("declared effects cost little accuracy, however the rows were centred", {
  errors <- sapply(1:4, function(seed) {
    level <- with_row_effects(matrix(1, 10), 2000, seed)
    sets <- with_row_effects(set_effects, 2000, seed)
    holed <- withr::with_seed(seed, t(apply(level$open, 1, \(row) replace(row, sample(10, 2), NA))))
    centred <- level$open - rowMeans(level$open)
    cases <- list(
      list(holed - rowMeans(holed, na.rm = TRUE), holed, "level", level$u),
      list(round(2 * centred) / 2, level$open, "level", level$u),
      list(t(t(centred) + 2^(1:10) / 50), level$open, "level", level$u),
      list(sets$x, sets$open, two_sets, sets$u)
    )
    sapply(c("ml", "deflated"), function(method) {
      sapply(cases, function(case) {
        c(
          subspace_error(dhpca(case[[1]], 2, method, obs_effects = case[[3]]), case[[4]]),
          subspace_error(dhpca(case[[2]], 2, method), case[[4]])
        )
      })
    })
  })
  means <- array(rowMeans(errors), c(2, 4, 2))
  expect_lt(max(means[1, , 1] / means[2, , 1]), 1.3)
  expect_lt(max(means[1, , 2] / means[2, , 2]), 1.7)
})

test_that("adding a multiple of the effects to any row changes no result", {
  fields <- c("rotation", "sdev", "noise_var", "total_var", "x", "scale", "obs_noise")
  for (holes in list(identity, set_holes)) {
    sim <- with_row_effects(set_effects, size = 1e3)
    for (method in c("deflated", "ml", "separable", "svd")) {
      results <- lapply(list(holes(sim$open), holes(sim$x)), function(x) {
        fit <- quietly(dhpca(x, 2, method, scale = TRUE, obs_effects = two_sets))
        list(
          fit[fields], predict(fit, x, se.fit = TRUE), predict(fit, x, scores = "bartlett"),
          residuals(fit, x), logLik(fit, data = x), residuals(fit, x, type = "correlation"),
          quietly(summary(fit, data = x))[c("statistics", "correlated")]
        )
      })
      expect_equal(results[[1]], results[[2]], tolerance = 1e-4, label = method)
    }
    others <- lapply(list(holes(sim$open), holes(sim$x)), function(x) {
      withr::local_seed(1)
      comparison <- dhpca_compare(x, 1:2, c("svd", "ml"), obs_effects = two_sets, folds = 2)
      fit <- dhpca(x, 2, "ml", obs_effects = two_sets)
      list(
        select_rank(x, obs_effects = two_sets), comparison$unexplained, comparison$r_squared,
        confint(fit, "noise_var", data = x, replicates = 3)$std_error
      )
    })
    expect_equal(others[[1]], others[[2]], tolerance = 1e-3)
    expect_identical(others[[1]][[1]]$rank, 2L)
  }
})

test_that("the likelihood, scores and fills are those of each row's contrasts", {
  for (effects in list(set_effects, baseline)) {
    x <- set_holes(with_row_effects(effects, 150)$x)
    x[9, -1] <- NA
    fit <- dhpca(x, 2, "ml", obs_effects = effects, correlated = cbind(1, 8))
    loadings <- unname(unclass(fit$loadings))
    open <- noise_covariance(replace(fit, "noise_var", fit$diagnostics$closure["noise"]))
    covariance <- tcrossprod(loadings) + open
    deviances <- function(covariance) {
      apply(x, 1, function(row) {
        seen <- !is.na(row)
        contrasts <- MASS::Null(effects[seen, , drop = FALSE])
        if (ncol(contrasts) == 0) {
          return(0)
        }
        of_contrasts <- crossprod(contrasts, covariance[seen, seen] %*% contrasts) * 149 / 150
        values <- crossprod(contrasts, (row - fit$center)[seen])
        log(det(of_contrasts)) + sum(values * solve(of_contrasts, values))
      })
    }
    other <- dhpca(x, 1, "ml", obs_effects = effects)
    other_covariance <- tcrossprod(unclass(other$loadings)) + diag(other$diagnostics$closure$noise)
    other$center <- fit$center
    expect_equal(
      c(logLik(fit, data = x) - logLik(other, data = x)),
      sum(deviances(other_covariance) - deviances(covariance)) / 2, tolerance = 1e-6
    )
    wide <- covariance + 1e7 * tcrossprod(effects)
    completed <- predict(fit, x, "completed", se.fit = TRUE)
    for (row in c(1, 10:14)) {
      seen <- !is.na(x[row, ])
      solved <- solve(wide[seen, seen], (x[row, ] - fit$center)[seen])
      scores <- drop(crossprod(loadings[seen, ], solved)) * fit$sdev
      expect_equal(fit$x[row, ], scores, tolerance = 1e-4, ignore_attr = TRUE)
      if (row > 1) {
        fills <- fit$center[!seen] + drop(wide[!seen, seen] %*% solved)
        expect_equal(completed$fit[row, !seen], fills, tolerance = 1e-4)
      }
    }
    # Nothing tells the level of a set that a row lacks.
    expect_identical(all(completed$se.fit[1, 1:6] == Inf), identical(effects, set_effects))
    expect_true(all(is.finite(completed$se.fit[10:14, ])))
  }
})

test_that("\"ml\" is at the maximum of the contrasts' likelihood, and is tested against theirs", {
  x <- with_row_effects(baseline)$x
  fit <- dhpca(x, 2, "ml", obs_effects = baseline)
  contrasts <- MASS::Null(baseline)
  observed <- cov(x %*% contrasts)
  discrepancy_at <- function(parameters) {
    open <- tcrossprod(matrix(parameters[1:24], 12)) + diag(exp(parameters[25:36]))
    ratio <- solve(crossprod(contrasts, open %*% contrasts), observed)
    sum(diag(ratio)) - log(det(ratio)) - 10
  }
  own <- c(fit$loadings, log(fit$diagnostics$closure$noise))
  expect_lt(discrepancy_at(own), optim(own, discrepancy_at, method = "BFGS")$value + 1e-7)
  statistics <- summary(fit)$statistics
  expect_identical(statistics$df, 55 - 19 - 12)
  expect_equal(statistics$statistic, (399 - 25 / 6 - 4 / 3) * discrepancy_at(own))
  one_missing <- replace(x, 1, NA)
  again <- summary(dhpca(one_missing, 2, "ml", obs_effects = baseline), data = one_missing)
  expect_equal(again$statistics$statistic, statistics$statistic, tolerance = 0.03)
  expect_dhpca_error(anova(fit, dhpca(x, 3, "ml")), "argument", "different data")
  lacking <- set_holes(with_row_effects(set_effects)$x)
  # One cell of a set tells its level, and nothing else.
  statistics <- sapply(list(lacking, replace(lacking, 1:8, 5)), function(x) {
    summary(dhpca(x, 2, "ml", obs_effects = two_sets), data = x)$statistics$statistic
  })
  expect_equal(statistics[[1]], statistics[[2]], tolerance = 0.002)
})

test_that("every form of the data gives the same fit with effects", {
  x <- with_row_effects(baseline)$x
  x[abs(x) < 1] <- 0
  colnames(x) <- letters[1:12]
  for (method in c("deflated", "ml", "svd")) {
    fit_of <- function(..., obs_effects = baseline) {
      dhpca(rank = 2, method = method, scale = TRUE, obs_effects = obs_effects, ...)
    }
    expected <- fit_of(x)
    others <- list(
      fit_of(covmat = cov(x), n_obs = 400), fit_of(dhpca_moments(x)), fit_of(x * 1e150),
      fit_of(t(x), variables = "rows"),
      fit_of(cbind(x, blank = NA), obs_effects = rbind(baseline, 1)),
      fit_of(x, obs_effects = `rownames<-`(baseline, letters[1:12])[12:1, ]),
      fit_of(x, obs_effects = model.matrix(~ I(1e6 * 1:12))),
      fit_of(Matrix::Matrix(x, sparse = TRUE), control = dhpca_control(solver = "matrix_free"))
    )
    for (fit in others) expect_same_fit(fit, expected, 1e-4, without_scores)
  }
  projected <- t(qr.resid(qr(baseline), t(x)))
  pca <- prcomp(projected, rank. = 2)
  expect_lt(subspace_error(dhpca(x, 2, "svd", obs_effects = baseline), pca), 1e-6)
  expect_equal(expected$obs_effects, baseline, ignore_attr = TRUE)
  expect_identical(rownames(expected$obs_effects), letters[1:12])
  expect_equal(expected$center, colMeans(x))
  expect_null(dhpca(x, 2)$obs_effects)
  expect_output(print(expected), "2 effects")
  constant <- dhpca(cbind(x, m = 7), 2, obs_effects = "level")
  expect_equal(constant$sdev, dhpca(x, 2, obs_effects = "level")$sdev, tolerance = 1e-6)
  some <- dhpca(x, 2, obs_effects = c(l = 1, k = 1, j = 1))
  expect_equal(drop(some$obs_effects), rep(0:1, c(9, 3)), ignore_attr = TRUE)
  expect_lt(max(abs(colSums(some$rotation[10:12, ]))), 1e-9)
})

test_that("sparse data whose unstored cells are missing takes effects too", {
  x <- set_holes(with_row_effects(set_effects)$x, 0.3)
  at <- which(!is.na(x), arr.ind = TRUE)
  stored <- Matrix::sparseMatrix(at[, 1], at[, 2], x = x[at])
  for (method in c("deflated", "ml")) {
    fit <- dhpca(stored, 2, method, unstored = "missing", obs_effects = two_sets)
    dense <- dhpca(x, 2, method, obs_effects = two_sets)
    expect_same_fit(fit, dense, 2e-3)
    cells <- which(is.na(x), arr.ind = TRUE)
    filled <- predict(fit, x, "completed")
    expect_equal(predict(fit, stored, "completed", cells = cells), filled[cells])
  }
})

test_that("no count of variables decides whether closed rows are allowed for", {
  errors <- sapply(500:501, function(n_vars) {
    withr::local_seed(1)
    u <- c(0, rnorm(500, sd = 0.1))[1:n_vars]
    noise <- matrix(rnorm(1000 * n_vars), 1000) * rep(c(100, rep(1, n_vars - 1)), each = 1000)
    x <- outer(rnorm(1000), u) + noise
    expect_message(fit <- dhpca(x - rowMeans(x), 1, "ml"), class = "dhpca_message_closed")
    subspace_error(fit, cbind(u - mean(u))) / subspace_error(quietly(dhpca(x, 1, "ml")), cbind(u))
  })
  expect_lt(max(errors), 1.2)
  counts <- withr::with_seed(1, matrix(rpois(200 * 600, 2), 200))
  fit <- quietly(dhpca(counts, 1, counts = TRUE))
  expect_equal(drop(fit$obs_effects), fit$center)
  expect_null(quietly(dhpca(counts, 1, counts = TRUE, obs_effects = FALSE))$obs_effects)
})

test_that("the filtered solver projects effects out as the dense one does", {
  effects <- cbind(1, cos(1:200))
  x <- with_row_effects(effects, 300)$x + withr::with_seed(2, tcrossprod(
    matrix(rnorm(1500), 300), matrix(rnorm(1000, sd = 0.5), 200)
  ))
  for (method in c("deflated", "ml")) {
    fits <- lapply(solvers, function(solver) {
      dhpca(x, 7, method, obs_effects = effects, control = dhpca_control(solver = solver))
    })
    for (fit in fits[-1]) expect_same_fit(fit, fits[[1]], 1e-5)
  }
})

test_that("a size is a multiple of the means, and shares are fitted as their amounts are", {
  sim <- with_row_effects(cbind(2^(1:10 / 2)), size = 1)
  amounts <- t(t(sim$x) + 2^(1:10 / 2) * 20)
  declared <- dhpca(amounts, 2, "ml", obs_effects = "size")
  expect_equal(drop(declared$obs_effects), colMeans(amounts))
  expect_lt(max(abs(colSums(declared$rotation))), 1e-9)
  shares <- amounts / rowSums(amounts)
  expect_message(guessed <- dhpca(shares, 2, "ml"), "\"size\"", class = "dhpca_message_closed")
  expect_same_fit(guessed, expect_silent(dhpca(shares, 2, "ml", obs_effects = "size")))
  expect_lt(subspace_error(guessed, declared), 0.05)
})

test_that("a guess says what it assumed, and sums that are nearly constant get a message", {
  x <- closed_rows()$x
  expect_message(dhpca(x, 2), "obs_effects = \"level\"", class = "dhpca_message_closed")
  expect_message(select_rank(x), class = "dhpca_message_closed")
  expect_message(dhpca_compare(x, 2, "deflated", folds = 2), class = "dhpca_message_closed")
  holed <- replace(x, cbind(1:2000, 1:10), NA)
  shares <- proportions(x + 20, 1)
  nearly <- list(
    level = round(2 * x) / 2, level = replace(x, 1, 800), size = replace(shares, 1, 5),
    level = holed - rowMeans(holed, na.rm = TRUE)
  )
  for (k in seq_along(nearly)) {
    expect_message(
      fit <- suppressWarnings(dhpca(nearly[[k]], 2, "ml"), "dhpca_warning"), names(nearly)[[k]],
      class = "dhpca_message_nearly_closed"
    )
    expect_null(fit$obs_effects)
  }
  expect_null(expect_silent(dhpca(x, 2, "ml", obs_effects = FALSE))$diagnostics$closure)
  ordinary <- list(
    mtcars, iris[1:4], swiss, attitude, USArrests, state.x77, USJudgeRatings, airquality, trees,
    stackloss, longley, LifeCycleSavings, quakes, rock, EuStockMarkets, volcano, VADeaths,
    crimtab, anscombe, randu, Seatbelts, closed_rows(strength = 1e3)$open
  )
  for (data in ordinary) {
    messages <- capture_messages(suppressWarnings(dhpca(data, 1), "dhpca_warning"))
    expect_false(any(grepl("obs_effects", messages)))
  }
})

test_that("effects that make no sense get an error that says why", {
  x <- small_data()
  refused <- function(obs_effects, pattern, cause = "argument", ...) {
    expect_dhpca_error(dhpca(x, 2, obs_effects = obs_effects, ...), cause, pattern)
  }
  for (value in list(TRUE, "levels", NA, list(1), matrix("a", 12))) refused(value, "must be NULL")
  refused(two_sets[-1], "11 variables, not 12")
  refused(baseline[-1, ], "11 rows")
  refused(replace(baseline, 3, NA), "NA or infinite for `c`")
  refused(cbind(baseline, twice = 2 * baseline[, 2]), "dependent columns: `twice`")
  refused(diag(12)[, -1], "too few dimensions")
  refused(1:12, "too few dimensions")
  refused(c(two_sets[-1], "z"), "nothing of `l`")
  refused(c(two_sets[-(1:2)], "z", "z"), "one contrast of `k`, `l`")
  refused(c(a = 1, b = 1, zz = 1), "`zz`", "variables")
  refused("level", "drop `obs_effects`", "counts", counts = TRUE)
  expect_dhpca_error(dhpca(x - 5, 2, obs_effects = "size"), "argument", "positive means")
  expect_dhpca_error(dhpca(covmat = cov(x), rank = 2, obs_effects = "size"), "argument", "means")
  expect_dhpca_error(dhpca(x, 10, obs_effects = two_sets), "rank", "1 to 9.*obs_effects")
})

test_that("the recipes step takes effects", {
  skip_if_not_installed("recipes")
  x <- as.data.frame(with_row_effects(set_effects)$x)
  step <- recipes::recipe(~., x) |>
    step_dhpca(recipes::all_predictors(), num_comp = 2, obs_effects = two_sets)
  baked <- as.matrix(recipes::bake(recipes::prep(step), x))
  expect_equal(baked, dhpca(x, 2, obs_effects = two_sets)$x, ignore_attr = TRUE)
})

test_that("a row's distance from its signal ignores its effects, in either orientation", {
  x <- with_holes(three_factors(n_obs = 200), 0.1)
  effects <- cbind(level = 1, slope = 1:12)
  shifted <- x + withr::with_seed(2, tcrossprod(matrix(rnorm(400, sd = 5), 200), effects))
  fit <- quietly(dhpca(x, 2, obs_effects = as.data.frame(effects)))
  turned <- quietly(dhpca(t(x), 2, variables = "rows", obs_effects = effects))
  expect_equal(residuals(turned, t(shifted)), t(residuals(fit, x)), tolerance = 1e-6)
  skip_if_not_installed("generics")
  distances <- generics::augment(fit, newdata = shifted)$.orthogonal_distance
  expect_equal(distances, sqrt(rowSums(residuals(fit, x)^2, na.rm = TRUE)))
})

test_that("a guessed size is recorded as a multiple of the means", {
  shares <- proportions(exp(three_factors() / 4), 1)
  expect_equal(quietly(dhpca(shares, 2))$obs_effects[, "size"], colMeans(shares))
})
