# Objects saved in each released format. Never regenerate them: add a folder for a
# new format, and keep these tests passing.
saved <- function(name, format = 1) {
  readRDS(test_path("fixtures", paste0("format-", format), paste0(name, ".rds")))
}

test_that("a saved fit opens and works", {
  fit <- saved("fit")
  expect_identical(fit$format_version, 1L)
  expect_same_fit(fit, dhpca(mtcars, 2), 1e-5)
  expect_equal(predict(fit, mtcars), fit$x)
  expect_identical(dim(fitted(fit)), dim(mtcars))
  expect_identical(dim(confint(fit)$lower), c(11L, 11L))
  expect_output(print(fit), "32 observations")
  expect_output(print(summary(fit)), "remainder")
  withr::local_pdf(NULL)
  for (type in setdiff(plot_types, c("obs_noise", "residuals", "outliers"))) {
    expect_identical(plot(fit, type), fit)
  }
})

test_that("a saved formula fit with missing cells and a chosen rank opens and works", {
  fit <- saved("formula-fit")
  expect_equal(predict(fit, airquality), fit$x)
  expect_output(print(fit$selection), "Chose rank 1")
})

test_that("a saved tensor fit opens and works", {
  fit <- saved("tensor")
  expect_equal(fitted(fit), fitted(dhpca_tensor(HairEyeColor, c(2, 2, 1))), tolerance = 1e-5)
  expect_output(print(summary(fit)), "4 x 4 x 2")
  withr::local_pdf(NULL)
  expect_identical(plot(fit), fit)
})

test_that("saved moments open, merge and fit", {
  whole <- c(saved("moments"), dhpca_moments(mtcars[16:32, ]))
  expect_same_fit(dhpca(whole, 2), dhpca(mtcars, 2), 1e-5, without_scores)
})

test_that("fits of format 2 score their rows as they did", {
  separable <- saved("separable", 2)
  expect_equal(predict(separable, airquality), separable$x)
  expect_equal(predict(separable, airquality, "obs_noise"), separable$obs_noise)
  counts <- saved("counts", 2)
  expect_equal(predict(counts, unclass(occupationalStatus)), counts$x)
  rotated <- saved("rotated", 2)
  expect_equal(predict(rotated, mtcars), rotated$x)
  expect_output(print(rotated$fit$selection), paste("Chose rank", rotated$fit$rank))
})

test_that("tensors and moments of format 2 open and work", {
  tensor <- saved("tensor", 2)
  expect_equal(predict(tensor, replace(iris3, 7, NA)), predict(tensor), tolerance = 1e-4)
  expect_output(print(summary(tensor)), "50 x 4 x 3")
  whole <- c(saved("moments", 2), dhpca_moments(mtcars[16:32, ], weights = 16:32))
  expect_equal(dhpca(whole, 2, "svd")$sdev^2, eigen(cov.wt(mtcars, 1:32)$cov)$values[1:2])
})

test_that("migration gives an old object every field of a new one", {
  expect_identical(migrate(saved("moments"))$blank, integer())
  expect_setequal(names(migrate(saved("moments"))), names(dhpca_moments(mtcars)))
  expect_setequal(names(migrate(saved("formula-fit"))), names(dhpca(~., mtcars, 1)))
  expect_setequal(names(migrate(saved("fit"))), names(dhpca(mtcars, 1)))
  expect_setequal(names(migrate(saved("tensor"))), names(dhpca_tensor(HairEyeColor, c(1, 1, 1))))
  expect_setequal(names(migrate(saved("formula-fit")$selection)), names(select_rank(small_data())))
})

test_that("every method refuses an object from a later release", {
  withr::local_pdf(NULL)
  objects <- list(
    dhpca = dhpca(small_data(), 2), dhpca_tensor = saved("tensor"),
    dhpca_rotated = dhpca_rotate(saved("fit")),
    dhpca_moments = saved("moments"), dhpca_rank = select_rank(small_data())
  )
  methods <- getNamespaceInfo("dhpca", "S3methods")
  for (i in which(methods[, 2] %in% names(objects))) {
    object <- objects[[methods[[i, 2]]]]
    object$format_version <- format_version + 1L
    expect_dhpca_error(get(paste0(methods[[i, 1]], ".", methods[[i, 2]]))(object), "format")
  }
})

test_that("incomplete, separable and rotated objects of 0.2.0 score as they did under it", {
  record <- saved("scored", 2)
  for (name in names(record$objects)) {
    object <- record$objects[[name]]
    expect_identical(object$format_version, 2L)
    for (call in record$calls[[name]]) {
      scored <- eval(call$call, list(object = object, x = record$data))
      expect_equal(scored, call$value, label = paste(name, deparse1(call$call)))
    }
    expect_output(print(object), "rank")
    expect_output(print(summary(object)), "rank")
  }
  expect_gt(record$objects$coupled$diagnostics$obs_prior[["coupling"]], 0.5)
})

test_that("fits of earlier releases get the statistics and intervals that their fields allow", {
  withr::local_seed(1)
  for (fit in list(saved("fit"), saved("rotated", 2)$fit)) {
    new <- quietly(update(fit, rank = fit$rank))
    expect_equal(logLik(fit, data = mtcars), logLik(new, data = mtcars), tolerance = 1e-4)
    expect_equal(fitted(fit, type = "precision"), fitted(new, type = "precision"), tolerance = 1e-3)
    expect_equal(predict(fit, se.fit = TRUE), predict(new, se.fit = TRUE), tolerance = 1e-3)
    errors <- function(one) withr::with_seed(1, confint(one, "sdev", data = mtcars, replicates = 5))
    expect_equal(quietly(errors(fit)), quietly(errors(new)), tolerance = 1e-2)
  }
  rotated <- saved("rotated", 2)
  expect_s3_class(quietly(confint(rotated, replicates = 5)), "dhpca_intervals")
  resampled <- quietly(confint(saved("separable", 2), "sdev", data = airquality, replicates = 3))
  expect_gt(resampled$std_error, 0)
  old <- dhpca(small_data(), 2, "ml")
  old$diagnostics["likelihood"] <- list(NULL)
  expect_equal(logLik(old), logLik(old, data = small_data()), tolerance = 1e-6)
  expect_identical(nrow(anova(old, dhpca(small_data(), 1, "ml"))), 2L)
  expect_dhpca_error(anova(old, dhpca(small_data(2), 1, "ml")), "argument", "different data")
})

test_that("objects of format 3 open and work", {
  objects <- saved("objects", 3)
  x <- airquality[1:4]
  expect_equal(predict(objects$incomplete, x), objects$incomplete$x)
  expect_equal(logLik(objects$incomplete), logLik(objects$incomplete, data = x), tolerance = 1e-6)
  expect_equal(predict(objects$separable, x), objects$separable$x)
  expect_equal(predict(objects$rotated, attitude), objects$rotated$x)
  statistic <- summary(objects$rotated)$statistics$statistic
  expect_equal(statistic, factanal(attitude, 2)$STATISTIC[[1]], tolerance = 1e-5)
  expect_equal(nobs(dhpca(c(objects$moments, objects$moments), 1)), 2 * sum(1:30))
  expect_output(print(objects$comparison), "dhpca\\(attitude, rank = ")
  expect_output(print(objects$intervals), "from 20 replicates")
  for (name in c("comparison", "intervals")) {
    later <- structure(objects[[name]], format_version = format_version + 1L)
    expect_dhpca_error(print(later), "format")
  }
})

test_that("objects that the last release of 0.3.0 saved give what they gave under it", {
  record <- saved("released", 3)
  expect_equal(quietly(values_of_saved(record$objects)), record$values, tolerance = 1e-7)
  withr::local_pdf(NULL)
  for (object in record$objects) expect_output(print(object), "[a-z]")
  for (name in c("saved_comparison", "tensor_comparison", "saved_rank", "oblique", "separable")) {
    expect_identical(plot(record$objects[[name]]), record$objects[[name]])
  }
})

test_that("objects that 0.4.0 saved give what they gave under it", {
  record <- saved("released", 4)
  expect_identical(record$objects$holed_pairs$format_version, 4L)
  expect_equal(quietly(values_of_format_4(record$objects)), record$values, tolerance = 1e-7)
  withr::local_pdf(NULL)
  for (object in record$objects) expect_output(print(object), "[a-z]")
  drawn <- c("paired_comparison", "rotated_intervals", "paired_rotation", "holed_tensor", "closed")
  for (object in record$objects[drawn]) expect_identical(plot(object), object)
})
