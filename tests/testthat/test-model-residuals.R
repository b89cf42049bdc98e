test_that("near copies are named, whether or not they take a component", {
  skip_if_not_installed("psych")
  withr::local_seed(1)
  x <- psych::bfi[1:25]
  pairs <- function(data, ...) {
    found <- summary(quietly(dhpca(data, 5, ..., scale = TRUE)), data = data)$correlated
    paste(found$first, found$second)
  }
  expect_length(pairs(x), 0)
  expect_output(print(summary(dhpca(x, 5), data = x)), "No pair of variables")
  expect_warning(summary(dhpca(x, 5), x), "data = x", class = "dhpca_warning_ignored")
  copied <- cbind(x, setNames(x[c(1, 8, 17)] + rnorm(8400, sd = 0.5), c("a", "b", "c")))
  for (method in c("deflated", "ml")) {
    expect_setequal(pairs(copied, method)[1:3], c("A1 a", "C3 b", "N2 c"))
  }
  expect_output(
    print(summary(dhpca(copied, 5), data = copied)), "`N2`\\s+and\\s+`c`.*update\\(fit, correlated"
  )
})

test_that("a pair's correlation is that of its noise, and independent noise raises no alarm", {
  withr::local_seed(1)
  sim <- standard(10)
  pairs <- function(x, ...) summary(quietly(dhpca(x, 3, ...)), data = x)$correlated
  for (method in c("deflated", "ml")) expect_identical(nrow(pairs(sim$x, method)), 0L)
  expect_identical(nrow(pairs(sim$x[1:40, ])) + nrow(pairs(questionnaire(), "ml")), 0L)
  noise <- matrix(rnorm(1e5), 1000)
  noise[, 2] <- 0.45 * noise[, 1] + sqrt(1 - 0.45^2) * noise[, 2]
  noise[, 4] <- 0.22 * noise[, 3] + sqrt(1 - 0.22^2) * noise[, 4]
  x <- 3 * sim$signal + noise
  for (data in list(x, with_holes(x, 0.2))) {
    expect_equal(
      pairs(data), data.frame(first = "1", second = "2", correlation = 0.45), tolerance = 0.15
    )
  }
})

test_that("two strong items of a factor that has a third are not a lone pair", {
  loadings <- kronecker(diag(2), c(0.75, 0.75, 0.5))
  fit <- dhpca(covmat = `diag<-`(tcrossprod(loadings), 1), rank = 2, method = "ml")
  x <- matrix(withr::with_seed(1, rnorm(6000)), 1000) %*% chol(fitted(fit, type = "covariance"))
  expect_identical(nrow(summary(fit, data = x)$correlated), 0L)
})

test_that("every pair of 1,500 variables is looked at, however little they load", {
  withr::local_seed(1)
  x <- matrix(rnorm(15e4), 100) + rnorm(100) %o% rep(c(0, 3), c(2, 1498))
  x[, 2] <- x[, 1] + x[, 2] / 4
  found <- summary(dhpca(x, 1), data = x)$correlated
  expect_identical(c(found$first[[1]], found$second[[1]]), c("1", "2"))
})

test_that("a pair that is missing together has the correlation of the rows that have it", {
  withr::local_seed(1)
  clean <- items(4000, 12, 2)
  pairs <- function(shared, rows = TRUE) {
    x <- clean
    x[, 1:2] <- x[, 1:2] + shared * rnorm(4000)
    x[1:3200, 1:2] <- NA
    summary(dhpca(x, 2, "ml"), data = x[rows, ])$correlated$correlation
  }
  expect_length(pairs(0.3), 0)
  expect_length(pairs(0.8), 1)
  expect_equal(pairs(0.8), pairs(0.8, 3201:4000), tolerance = 0.1)
})

test_that("noisy rows, rare values and rows with few cells raise no alarm", {
  noisy <- function() items(400, 30, 2) + rnorm(12000) * rep(c(8, 0), c(8, 392))
  expect_lt(share_of(5, raises_alarm(noisy(), 2, "separable")), 0.3)
  expect_lt(share_of(5, raises_alarm(noisy(), 2)), 0.3)
  expect_lt(share_of(10, raises_alarm(cbind(items(300, 9, 1), items(300, 30, 30) > 2.2), 1)), 0.2)
  # Two cells leave residuals that mirror one another.
  x <- withr::with_seed(1, items(3000, 8, 1, 0.9))
  x[1:2900, -(1:2)] <- x[2901:2990, 1] <- NA
  expect_false(raises_alarm(x, 1, "ml"))
  # These two meet in their only row, and so take a component.
  expect_false(raises_alarm(cbind(withr::with_seed(1, items(200, 8, 1)), 1:200 == 1, 1:200 == 1) +
                              withr::with_seed(2, rnorm(2000, sd = 0.01)), 2, "ml"))
})

test_that("a pair is found among noisy rows that the fit knows of", {
  withr::local_seed(1)
  x <- items(400, 30, 2)
  x[, 1:2] <- x[, 1:2] + 0.8 * rnorm(400)
  x <- x + rnorm(12000) * rep(c(8, 0), c(8, 392))
  found <- summary(dhpca(x, 2, "separable"), data = x)$correlated
  expect_identical(c(found$first, found$second), c("1", "2"))
})

test_that("there is no all-clear for pairs that were not looked at", {
  withr::local_seed(1)
  x <- items(200, 12, 2)
  x[1:100, 1] <- x[106:200, 2:3] <- NA
  checked <- summary(dhpca(x, 2), data = x)
  expect_identical(checked$unchecked, 2)
  printed <- paste(capture.output(checked), collapse = " ")
  expect_match(printed, "Of 66 pairs of variables, 2 could not")
  expect_false(grepl("No pair", printed))
  # Those left out are the variables that load least.
  wide <- items(50, 2003, 1)
  wide[, 1:2] <- 3 * wide[, 1] + rnorm(100, sd = 0.1)
  checked <- summary(quietly(dhpca(wide, 1)), data = wide)
  expect_identical(checked$unchecked, 2002 + 2001 + 2000)
  expect_identical(unlist(checked$correlated[1, 1:2]), c(first = "1", second = "2"))
})

test_that("residual correlations are observed less fitted, for any form of the data", {
  x <- small_data()
  residual <- function(...) residuals(..., type = "correlation")
  for (method in c("deflated", "svd", "ml")) {
    fit <- dhpca(x, 2, method)
    expected <- cor(x) - fitted(fit, type = "correlation")
    for (data in list(x[, 12:1], cov(x)[12:1, 12:1], cov.wt(x), dhpca_moments(x))) {
      expect_equal(residual(fit, data), expected)
    }
  }
  new <- small_data(2) + 5
  expect_equal(residual(dhpca_rotate(fit), new), cor(new) - fitted(fit, type = "correlation"))
  weighted <- dhpca(t(x), 2, weights = 1:80, variables = "rows")
  expect_equal(
    residual(weighted, t(x)),
    cov.wt(x, 1:80, cor = TRUE)$cor - fitted(weighted, type = "correlation")
  )
  x[1:40, 1] <- x[41:80, 2] <- NA
  expect_equal(residual(fit, x), cor(x, use = "pairwise") - fitted(fit, type = "correlation"))
  constant <- cbind(new, k = 1)
  expect_identical(sum(is.na(residual(dhpca(constant, 2), constant))), 25L)
  expect_dhpca_error(residuals(fit, x, type = "pearson"), "argument", "correlation")
})

test_that("residual correlations are lavaan's and psych's", {
  for (package in c("lavaan", "psych")) skip_if_not_installed(package)
  x <- ability_tests()
  for (data in list(with_holes(x, 0.15), x)) {
    ours <- residuals(dhpca(data, 2, "ml"), data, type = "correlation")
    peer <- lavaan::residuals(lavaan_fit(data, 2, rotation = "none"), type = "cor")$cov
    expect_lt(max(abs(ours - peer)), 1e-3)
  }
  peer <- psych::fa(x, 2, fm = "ml", rotate = "none")$residual
  expect_lt(max(abs(ours - peer)[upper.tri(ours)]), 1e-3)
})

test_that("the summary of a rotated fit shows the rotation", {
  rotated <- dhpca_rotate(dhpca(attitude, 2, "ml"), "promax")
  printed <- capture.output(summary(rotated))
  expect_identical(setdiff(capture.output(rotated), printed), character())
  expect_identical(setdiff(capture.output(summary(rotated$fit)), printed), character())
})

test_that("two rare variables that meet in two rows are no pair, though they take a component", {
  x <- withr::with_seed(1, items(400, 12, 2))
  x <- cbind(unname(x), 1:400 <= 3, 1:400 <= 2)
  fit <- quietly(dhpca(x, 3, "ml", scale = TRUE))
  expect_lt(max(fit$noise_var[13:14]), 0.5)
  expect_identical(nrow(summary(fit, data = x)$correlated), 0L)
})

test_that("residual correlations follow each pair's own rows, and weigh counts by their totals", {
  x <- with_holes(small_data(), 0.2)
  x[1:40, 1] <- x[41:80, 2] <- NA
  x[1:40, 3] <- 0.1
  x[, 4] <- x[, 4] * 1e-9
  fit <- quietly(dhpca(x, 2, scale = TRUE))
  expected <- suppressWarnings(cor(x, use = "pairwise")) - fitted(fit, type = "correlation")
  expect_equal(residuals(fit, x, type = "correlation"), expected)
  counts <- withr::with_seed(1, matrix(rpois(960, exp(3 + scale(small_data()) / 2) * 1:80), 80))
  fit <- dhpca(counts, 2, counts = TRUE)
  observed <- cov.wt(proportions(counts, 1), rowSums(counts), cor = TRUE)$cor
  expect_equal(
    residuals(fit, counts, type = "correlation"), observed - fitted(fit, type = "correlation")
  )
})

test_that("the check gives frequencies what it gives the repeated rows", {
  withr::local_seed(1)
  x <- items(80, 10, 1, missing = 0.1)
  x[, 1:2] <- x[, 1:2] + rnorm(80)
  x[-(1:9), 10] <- NA
  times <- rep(c(1, 5), 40)
  check <- function(x, ...) summary(dhpca(x, 1, ...), data = x)[c("correlated", "unchecked")]
  expected <- check(x[rep(1:80, times), ])
  expect_gt(nrow(expected$correlated), 0)
  expect_equal(check(x, weights = times, n_obs = 240), expected, tolerance = 1e-3)
  fit <- dhpca(x, 1)
  expect_equal(summary(fit, data = rbind(x, NA))$correlated, summary(fit, data = x)$correlated)
})

test_that("a pair among counts is found, whatever their totals", {
  withr::local_seed(1)
  logs <- 0.2 * items(300, 20, 1, 0.9) * rep(c(1, -1), each = 300)
  logs[, 1:2] <- logs[, 1:2] + rnorm(300, sd = 0.15)
  counts <- matrix(rpois(6000, exp(logs) * c(100, 400)), 300)
  found <- summary(dhpca(counts, 1, counts = TRUE), data = counts)$correlated
  expect_identical(c(found$first, found$second), c("1", "2"))
})

test_that("a pair needs as many more rows as the kurtosis of the rows' noise", {
  withr::local_seed(1)
  fit <- dhpca(covmat = 0.01 + diag(8), rank = 1)
  least <- qnorm(0.01 / 2 / choose(8, 2))^2
  # Rows of two sizes, half of them with only four cells.
  for (sizes in list(c(1, 1, 1, 1), c(1, 1, 1, 4))) {
    x <- matrix(rnorm(32000), 4000) * sizes
    x[2001:4000, 5:8] <- NA
    needed <- least * mean(sizes^4) / mean(sizes^2)^2
    unchecked <- function(n_rows) {
      summary(fit, data = replace(x, cbind((n_rows + 1):4000, 8), NA))$unchecked
    }
    expect_identical(c(unchecked(floor(0.9 * needed)), unchecked(ceiling(1.1 * needed))), c(7, 0))
  }
})

test_that("a strong pair is found in few rows, though its products have long tails", {
  withr::local_seed(1)
  x <- matrix(rnorm(240), 30)
  x[, 2] <- x[, 1] + x[, 2] / 10
  found <- summary(dhpca(covmat = 0.01 + diag(8), rank = 1), data = x)$correlated
  expect_identical(c(found$first, found$second), c("1", "2"))
})

test_that("a copy that has taken a component is named, with its correlation given the others", {
  withr::local_seed(1)
  x <- items(300, 10, 1)
  x[, 2] <- -x[, 1] + rnorm(300, sd = 0.3)
  fit <- dhpca(x * 50, 2, "ml")
  partial <- -cov2cor(solve(cov(x)))[1, 2]
  expect_equal(summary(fit, data = x * 50)$correlated$correlation, partial)
})

test_that("rows are serial from a correlation of 0.3 that is beyond chance, which is stated", {
  withr::local_seed(1)
  fit_to <- function(x) quietly(dhpca(x, 1, "ml", center = FALSE))
  note <- function(x, ...) toString(summary(fit_to(x), ...)$test_notes)
  serial <- function(n_obs, rho) in_time(items(n_obs, 6, 1), rho) + 5
  x <- serial(400, -0.5)
  lagged <- acf(fit_to(x)$x, 1, plot = FALSE)$acf[[2]]
  expect_match(note(x), sprintf("correlate by up to %.2f", lagged))
  expect_false(grepl("Neighbouring", paste(note(serial(4000, 0.2)), note(serial(50, 0.45)))))
  # Only the noise is serial here, and the variable in the largest units has none of that.
  x <- cbind(1e4 * rnorm(400), in_time(matrix(rnorm(4000), 400))) + rnorm(400, sd = 20)
  expect_match(note(x, data = x), "Neighbouring")
})

test_that("a wild row that has taken a component raises no alarm", {
  wild <- function() items(200, 12, 1) + rnorm(2400) * rep(c(30, 0), c(2, 198))
  expect_lt(share_of(10, raises_alarm(wild(), 3, "ml")), 0.3)
})

test_that("the check reads data whose cells times its variables pass the largest integer", {
  withr::local_seed(1)
  x <- items(1400, 1300, 2)
  x[, 2] <- x[, 1] + rnorm(1400, sd = 0.3)
  found <- expect_silent(summary(dhpca(x, 2), data = x))$correlated
  expect_identical(c(found$first, found$second), c("1", "2"))
})

test_that("unequal noise does not pass for correlation, even after a fit by PCA", {
  withr::local_seed(1)
  x <- simulate_lowrank(600, 70, c(3000, 30, 30), 1)$x
  for (method in c("svd", "deflated")) {
    printed <- capture.output(summary(quietly(dhpca(x, 3, method)), data = x))
    expect_match(printed, "No pair of variables", all = FALSE)
  }
})

test_that("rows whose noise the fit knows cost a pair no rows", {
  x <- withr::with_seed(1, items(2000, 30, 1, 0.3)) * c(1, 1, 1, 4)
  x[-(1:40), 30] <- NA
  unchecked <- function(method) summary(quietly(dhpca(x, 1, method)), data = x)$unchecked
  expect_identical(c(unchecked("deflated"), unchecked("separable")), c(29, 0))
})

test_that("normal rows cost a pair no rows, however much of them the components hold", {
  x <- withr::with_seed(1, items(2000, 9, 3, 0.95))
  x[-(1:16), 9] <- NA
  fit <- dhpca(covmat = 0.9 * diag(3)[rep(1:3, 3), rep(1:3, 3)] + diag(0.1, 9), rank = 3)
  expect_identical(summary(fit, data = x)$unchecked, 0)
})

test_that("mixed units raise no alarm about a fit by least squares, and hide no pair", {
  in_units <- function(x) x %*% diag(10^runif(18, -2, 2))
  expect_lt(share_of(20, raises_alarm(in_units(items(300, 18, 3)), 3)), 0.1)
  withr::local_seed(1)
  x <- items(600, 18, 3)
  x[, 17:18] <- x[, 17:18] + rnorm(600, sd = 0.7)
  x <- in_units(x)
  inputs <- list(
    list(x), list(with_holes(x, 0.05)), list(x, weights = 1 + 1:600 %% 2),
    list(x, correlated = cbind(1, 2)), list(x, center = FALSE)
  )
  for (input in inputs) {
    check <- function(...) {
      summary(quietly(do.call(dhpca, c(input, rank = 3, ...))), data = input[[1]])$correlated
    }
    expect_equal(check(), check(scale = TRUE), tolerance = 1e-3)
    expect_identical(unlist(check()[1:2]), c(first = "17", second = "18"))
  }
})

test_that("new rows in mixed units are checked too, however they are laid out", {
  withr::local_seed(1)
  x <- items(900, 18, 3)
  x[, 17:18] <- x[, 17:18] + rnorm(900, sd = 0.7)
  x <- `colnames<-`(x %*% diag(10^runif(18, -2, 2)), letters[1:18])
  new <- x[301:900, ]
  named <- function(fit, data) unname(unlist(summary(fit, data = data)$correlated[1:2]))
  fit <- quietly(dhpca(x[1:300, ], 3))
  expect_identical(named(fit, new), c("q", "r"))
  expect_identical(named(fit, as.data.frame(new[, 18:1])), c("q", "r"))
  expect_identical(named(quietly(dhpca(t(x[1:300, ]), 3, variables = "rows")), t(new)), c("q", "r"))
  expect_identical(summary(fit, data = replace(new, 1:600, NA))$unchecked, 17)
})

test_that("a pair is named, and no other, beneath a far stronger component", {
  for (seed in 1:5) {
    sim <- standard(1e4, seed = seed)
    sim$x[, 1:2] <- sim$x[, 1:2] + withr::with_seed(seed, rnorm(1000)) %o% sim$noise_sd[1:2]
    found <- summary(dhpca(sim$x, 3), data = sim$x)$correlated
    expect_identical(c(found$first, found$second), c("1", "2"))
  }
})
