two_factors <- function() {
  pattern <- kronecker(diag(2), c(0.8, 0.7, 0.6))
  `diag<-`(pattern %*% matrix(c(1, 0.4, 0.4, 1), 2) %*% t(pattern), 1)
}

varimax_value <- function(loadings) sum(apply(loadings^2 / rowSums(loadings^2), 2, var))

test_that("varimax reaches the best angle, where stats::varimax() stops at a saddle", {
  withr::local_seed(12)
  for (n_obs in c(300, 20000, 20000)) {
    fit <- dhpca(matrix(rnorm(6 * n_obs), n_obs) %*% chol(two_factors()), 2, "ml", scale = TRUE)
    at_angle <- function(a) {
      varimax_value(fit$loadings %*% matrix(c(cos(a), sin(a), -sin(a), cos(a)), 2))
    }
    best <- max(vapply(seq(0, pi / 2, by = 0.002), at_angle, 0))
    expect_gte(varimax_value(coef(dhpca_rotate(fit))), best - 1e-10)
  }
})

test_that("exact simple structure is recovered", {
  skip_if_not_installed("GPArotation")
  fit <- dhpca(covmat = two_factors(), n_obs = 300, rank = 2, method = "ml")
  rotated <- dhpca_rotate(fit, "oblimin")
  expect_equal(unname(coef(rotated)), kronecker(diag(2), c(0.8, 0.7, 0.6)), tolerance = 1e-4)
  expect_equal(rotated$correlation[[1, 2]], 0.4, tolerance = 1e-4)
  expect_lt(abs(coef(dhpca_rotate(fit, "promax"))[[1, 2]]), 0.02)
})

test_that("a criterion with many optima gets the best of random starts, and draws none itself", {
  skip_if_not_installed("GPArotation")
  withr::local_seed(1)
  fit <- dhpca(covmat = Harman74.cor, rank = 6, method = "ml")
  seed <- .Random.seed
  ours <- standardised_loadings(dhpca_rotate(fit, "geominT"))
  varimax <- standardised_loadings(dhpca_rotate(fit))
  expect_identical(.Random.seed, seed)
  geomin <- function(loadings) sum(exp(rowMeans(log(loadings^2 + 0.01))))
  starts <- replicate(25, ours %*% GPArotation::Random.Start(6), simplify = FALSE)
  peers <- vapply(starts, function(start) geomin(GPArotation::geominT(start)$loadings), 0)
  expect_gt(diff(range(peers)), 1e-3)
  expect_lte(geomin(ours), min(peers) + 1e-6)
  peers <- vapply(starts, function(start) varimax_value(unclass(varimax(start)$loadings)), 0)
  expect_gte(varimax_value(varimax), max(peers))
})

test_that("units decide neither the order nor the signs of the factors", {
  skip_if_not_installed("GPArotation")
  for (rotation in c("varimax", "promax", "quartimin")) {
    both <- lapply(c(FALSE, TRUE), function(scale) {
      dhpca_rotate(dhpca(mtcars, 3, "ml", scale = scale), rotation)
    })
    expect_equal(both[[1]]$x, both[[2]]$x, tolerance = 1e-4)
    variances <- strsplit(grep("^Variance", capture.output(both[[1]]), value = TRUE), " +")[[1]]
    expect_false(is.unsorted(-as.numeric(variances[-1])))
  }
})

test_that("a target keeps its order and signs, and its rows are matched by name", {
  skip_if_not_installed("GPArotation")
  fit <- dhpca(covmat = Harman74.cor, rank = 4, method = "ml")
  truth <- scale_columns(standardised_loadings(dhpca_rotate(fit))[, c(4, 2, 1, 3)], c(1, -1, 1, 1))
  for (target in list(truth, truth[24:1, ])) {
    rotated <- dhpca_rotate(fit, "targetT", Target = target)
    expect_equal(standardised_loadings(rotated), truth, tolerance = 1e-4, ignore_attr = TRUE)
  }
  zeros <- dhpca_rotate(fit, "targetQ", Target = ifelse(abs(truth) > 0.4, NA, 0))
  expect_equal(max.col(cor(coef(zeros), abs(truth))), 1:4)
  rownames(truth)[[3]] <- "Stray"
  expect_dhpca_error(dhpca_rotate(fit, "targetT", Target = truth), "variables", "PaperFormBoard")
  general <- coef(dhpca_rotate(fit, "bifactorT"))[, 1]
  expect_gt(min(general), 0.25)
})

test_that("Bartlett's scores stay Bartlett's", {
  peer <- factanal(attitude, 2, scores = "Bartlett", control = list(rotate = list(eps = 1e-14)))
  rotated <- dhpca_rotate(dhpca(attitude, 2, "ml", scale = TRUE, scores = "bartlett"))
  expect_equal(rotated$x, peer$scores, tolerance = 1e-3, ignore_attr = TRUE)
  expect_equal(predict(rotated, attitude), rotated$x)
  regression <- dhpca_rotate(dhpca(attitude, 2, "ml", scale = TRUE))
  expect_equal(predict(rotated, scores = "regression"), regression$x)
  expect_equal(predict(regression, attitude, scores = "bartlett"), rotated$x)
  expect_dhpca_error(predict(rotated, scores = "projection"), "argument", "scores")
})

test_that("a rotation can be updated, or left out", {
  fit <- dhpca(mtcars, 2, scale = TRUE)
  promax <- dhpca_rotate(fit, "promax", m = 2)
  expect_equal(update(dhpca_rotate(fit), rotation = "promax", m = 2), promax)
  three <- 3
  expect_equal(
    coef(update(promax, rank = three)), coef(dhpca_rotate(update(fit, rank = 3), "promax", m = 2))
  )
  expect_equal(coef(dhpca_rotate(fit, "none")), unclass(fit$loadings), ignore_attr = TRUE)
  skip_if_not_installed("GPArotation")
  expect_warning(dhpca_rotate(fit, "oblimin", maxit = 1), class = "dhpca_warning_not_converged")
})

test_that("update() replaces a list whole, and refits the fit that it is given", {
  rotated <- dhpca_rotate(dhpca(mtcars, 2, "ml", scale = TRUE), "promax", 2)
  other <- dhpca(covmat = cor(attitude), rank = 1, method = "ml")
  expect_identical(update(rotated, fit = other), dhpca_rotate(other, "promax", m = 2))
  expect_equal(
    coef(update(rotated, fit = other, rank = 2, m = 3)),
    coef(dhpca_rotate(update(other, rank = 2), "promax", m = 3))
  )
  expect_equal(update(rotated, m = NULL), dhpca_rotate(rotated$fit, "promax"))
  expect_equal(update(rotated), rotated)
  skip_if_not_installed("GPArotation")
  target <- as.data.frame(coef(rotated))
  old <- dhpca_rotate(rotated$fit, "targetT", Target = target)
  expect_equal(coef(update(old, Target = target[11:1, ])), coef(old))
})

test_that("update() takes `formula.` and `evaluate` as for any model", {
  rotated <- dhpca_rotate(dhpca(~., mtcars, rank = 2, method = "ml"), "promax", m = 2)
  expected <- coef(dhpca_rotate(dhpca(mtcars[-6], 2, "ml"), "promax", m = 2))
  expect_equal(coef(update(rotated, formula. = ~ . - wt)), expected)
  expect_equal(coef(update(rotated, ~ . - wt, evaluate = TRUE)), expected)
  call <- update(rotated, ~ . - wt, evaluate = FALSE)
  expect_type(call, "language")
  expect_equal(coef(eval(call)), expected)
  expect_equal(coef(eval(update(rotated, m = 3, evaluate = FALSE))), coef(update(rotated, m = 3)))
  expect_dhpca_error(update(rotated, evaluate = "no"), "argument", "evaluate")
})

test_that("a general factor stays first though it is not the largest, however it is asked for", {
  skip_if_not_installed("GPArotation")
  general <- rep(c(0.3, 0.45, 0.35, 0.4), 4)
  pattern <- cbind(general, 0.95 * diag(c(0.9, 0.6, 0.6, 0.5))[rep(1:4, each = 4), ])
  fit <- dhpca(covmat = `diag<-`(tcrossprod(pattern), 1), rank = 5, n_obs = 500, method = "ml")
  start <- nearest_turn(unclass(fit$loadings), pattern)
  expect_general <- function(...) {
    loadings <- coef(dhpca_rotate(fit, ..., Tmat = start))
    expect_gt(min(loadings[, 1]), 0.2)
    expect_gt(sum(loadings[, 2]^2), sum(loadings[, 1]^2))
  }
  expect_general("GPForth", method = "bifactor")
  skip_if_not("bigeominT" %in% getNamespaceExports("GPArotation"), "GPArotation is too old")
  expect_general("bigeominT")
})

test_that("an Lp rotation finds exact simple structure, from fewer starts", {
  skip_if_not_installed("GPArotation")
  skip_if_not("lpQ" %in% getNamespaceExports("GPArotation"), "GPArotation is too old")
  pattern <- kronecker(diag(c(1, 0.95, 0.9, 0.85, 0.8, 0.75)), rep(0.8, 10))
  fit <- dhpca(covmat = `diag<-`(tcrossprod(pattern), 1), rank = 6, n_obs = 500, method = "ml")
  starts <- 0
  engine <- revise(quiet_engine(), report = function(stage, position) starts <<- position)
  transform <- best_rotation(fit, find_criterion("lpT"), list(), engine)
  expect_equal(unname(unclass(fit$loadings) %*% transform), pattern, tolerance = 1e-3)
  expect_lt(starts, 10)
})

test_that("a constant variable does not shift the arguments that go by variable", {
  skip_if_not_installed("GPArotation")
  plain <- dhpca(attitude, 2, "ml")
  padded <- quietly(dhpca(cbind(k = 1, attitude), 2, "ml"))
  expect_same <- function(rotation, without, ...) {
    expect_equal(
      coef(dhpca_rotate(padded, rotation, ...))[-1, ],
      coef(do.call(dhpca_rotate, c(list(plain, rotation), without))), tolerance = 1e-4
    )
  }
  expect_equal(coef(dhpca_rotate(padded, "echelon", reference = c(2, 5)))[["rating", 2]], 0)
  expect_same("echelon", list(reference = c(1, 4)), c(2, 5))
  expect_same("echelon", list(reference = c(1, 4)), ref = c("rating", "learning"))
  expect_same("eiv", list(identity = c(2, 7)), identity = 1:8 %in% c(3, 8))
  weights <- stats::setNames(4:10 / 7, names(attitude))
  expect_same("quartimin", list(normalize = 4:10 / 7), normalize = c(9, 4:10 / 7))
  expect_same("quartimin", list(normalize = 4:10 / 7), normalize = rev(c(k = 9, weights)))
  target <- coef(dhpca_rotate(plain))[, 2:1] / 10
  expect_same(
    "GPForth", list(method = "target", methodArgs = list(Target = target)),
    method = "target", methodArgs = list(Target = rbind(target, k = 0))
  )
  expect_dhpca_error(dhpca_rotate(padded, "echelon", reference = 1:2), "argument", "k.*no signal")
  for (bad in list(c(2, 9), c(2, 2), 2, c("rating", "stray"), list(2, 3))) {
    expect_dhpca_error(dhpca_rotate(padded, "eiv", identity = bad), "argument", "each factor")
  }
})
