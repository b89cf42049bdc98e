# The class of each warning and message that `code` gives.
signals <- function(code) {
  seen <- character()
  note <- function(condition) seen <<- c(seen, class(condition)[[1]])
  quietly(withCallingHandlers(code, warning = note, message = note))
  seen
}

test_that("an identifier gets one warning, by every route", {
  cars <- cbind(subject_id = 101:132, mtcars)
  expect_warning(dhpca(cars, 2, scale = TRUE), "`subject_id`")
  identifiers <- list(
    cars, as.matrix(cars), cbind(mtcars, code = 7:38), cbind(subject = rep(1:8, 4), mtcars),
    cbind(mtcars, PatientID = c(17:32, 16:1) * 7)
  )
  for (x in identifiers) {
    expect_identical(signals(dhpca(x, 2, scale = TRUE)), "dhpca_warning_identifier")
    expect_identical(signals(dhpca(~., x, 2, scale = TRUE)), "dhpca_warning_identifier")
    expect_identical(signals(dhpca_moments(x)), "dhpca_warning_identifier")
    expect_warning(suppressMessages(select_rank(~., data = x)), class = "dhpca_warning_identifier")
  }
  expect_silent(dhpca(cbind(mtcars, id = mtcars$carb - 1, valid = 32:1), 1, scale = TRUE))
})

test_that("a grouping column gets one warning, unless it is left out", {
  skip_if_not_installed("dplyr")
  grouped <- dplyr::group_by(mtcars, am)
  expect_identical(signals(dhpca(grouped, 2, scale = TRUE)), "dhpca_warning_grouping")
  expect_warning(dhpca(~., grouped, 2, scale = TRUE), "`am`", class = "dhpca_warning_grouping")
  expect_silent(dhpca(~ . - am, grouped, 2, scale = TRUE))
  expect_silent(dhpca(dplyr::select(dplyr::ungroup(grouped), -am), 2, scale = TRUE))
})

test_that("rows that a default dropped are counted", {
  air <- airquality[1:4]
  expect_message(dhpca(~., air, 1, scale = TRUE), "42 of 153", class = "dhpca_message_dropped")
  expect_true("dhpca_message_dropped" %in% signals(select_rank(~., data = air, scale = TRUE)))
  expect_silent(dhpca(~., air, 1, scale = TRUE, na.action = na.omit))
  expect_equal(nobs(expect_silent(dhpca(~., air, 1, scale = TRUE, na.action = na.pass))), 153)
})

test_that("a variable that is a component by itself is named, and its share does not mislead", {
  expect_identical(signals(dhpca(state.x77, 2)), "dhpca_message_single_variable")
  expect_message(fit <- dhpca(state.x77, 2), "PC1 is `Area`.*`scale = TRUE`")
  held <- sprintf("%.1f%%", 100 * var(fit$x[, 1]) / sum(diag(cov(state.x77))))
  expect_output(print(fit), paste("with its noise +", held))
  expect_output(print(summary(fit)), held)
  for (method in c("deflated", "svd", "diagonal_deleted")) {
    fit <- dhpca(standard(1)$x, 2, method)
    expect_equal(
      signal_shares(fit) + noise_shares(fit), diag(cov(fit$x)) / fit$total_var, tolerance = 1e-5
    )
  }
})

test_that("a component that was not iterated is reported", {
  expect_identical(signals(dhpca(attitude, 2, scale = TRUE)), "dhpca_message_spare")
  expect_message(dhpca(attitude, 2, scale = TRUE), "`rank = 1`")
  expect_silent(dhpca(attitude, 1, scale = TRUE))
  expect_lt(dhpca(covmat = cor(attitude), rank = 2)$noise_var[["advance"]], 0.15)
})

test_that("R's own data sets raise no false alarm", {
  varies <- function(column) is.numeric(column) && isTRUE(sd(column, na.rm = TRUE) > 0)
  # They are named, as each R adds some.
  names <- c(
    "airquality", "anscombe", "attenu", "attitude", "beaver1", "beaver2", "crimtab", "euro.cross",
    "EuStockMarkets", "freeny", "freeny.x", "infert", "iris", "LifeCycleSavings", "longley",
    "morley", "mtcars", "occupationalStatus", "OrchardSprays", "quakes", "randu", "rock",
    "Seatbelts", "stack.x", "stackloss", "state.x77", "swiss", "Theoph", "trees", "USArrests",
    "USJudgeRatings", "USPersonalExpenditure", "VADeaths", "volcano", "WorldPhones"
  )
  tables <- lapply(mget(names, as.environment("package:datasets")), function(x) {
    Filter(varies, as.data.frame(unclass(x)))
  })
  new_causes <- c("identifier", "grouping", "layout", "dropped", "single_variable", "spare")
  alarms <- Filter(length, lapply(tables, function(x) {
    intersect(sub("dhpca_[a-z]+_", "", signals(dhpca(x, 1, scale = TRUE))), new_causes)
  }))
  # Both are designed experiments, whose columns share no factor.
  expect_mapequal(alarms, list(OrchardSprays = "spare", morley = "spare"))
})

test_that("an identifier is found at either end of a wide matrix", {
  x <- withr::with_seed(1, matrix(rnorm(14000), 20))
  x[, c(2, 699)] <- 1:20
  expect_warning(
    suppressMessages(dhpca(x, 1, "svd")), "columns 2, 699", class = "dhpca_warning_identifier"
  )
})
