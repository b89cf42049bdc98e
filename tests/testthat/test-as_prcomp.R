test_that("other packages show our shares of variance", {
  fit <- dhpca(mtcars, 2, scale = TRUE)
  converted <- as_prcomp(fit)
  percent <- 100 * fit$sdev^2 / 11
  expect_equal(predict(converted, mtcars)[, 1:2], fit$x)
  expect_false(is.unsorted(rev(converted$sdev)))
  expect_dhpca_error(as_prcomp(converted), "type")
  skip_if_not_installed("factoextra")
  skip_if_not_installed("ggfortify")
  # Their own use of ggplot2 may be out of date.
  withr::local_options(lifecycle_verbosity = "quiet")
  expect_equal(factoextra::get_eig(converted)$variance.percent[1:2], percent)
  expect_equal(factoextra::get_pca_var(converted)$coord[, 1:2], fit$loadings, ignore_attr = TRUE)
  biplot <- factoextra::fviz_pca_biplot(converted)
  expect_match(biplot$labels$y, sprintf("%s%%", round(percent[2], 1)))
  loadNamespace("ggfortify")
  expect_match(ggplot2::autoplot(converted)$labels$x, sprintf("%s%%", round(percent[1], 2)))
})

test_that("predict() gives the fit's own scores", {
  counts <- unclass(occupationalStatus)
  cases <- list(list(mtcars, method = "ml", scale = TRUE), list(counts, counts = TRUE))
  for (case in cases) {
    converted <- as_prcomp(quietly(do.call(dhpca, c(case, rank = 2))), case[[1]])
    expect_equal(predict(converted, case[[1]]), converted$x)
  }
})

test_that("each row's cos2 is the share of it that the components represent", {
  skip_if_not_installed("factoextra")
  cos2 <- function(converted) rowSums(factoextra::get_pca_ind(converted)$cos2[, 1:2])
  cars <- mtcars
  fit <- dhpca(cars, 2, scale = TRUE)
  expected <- rowSums(fit$x^2) / rowSums(scale(mtcars)^2)
  expect_equal(cos2(as_prcomp(fit)), expected)
  expect_equal(cos2(as_prcomp(dhpca(~., cars, 2, scale = TRUE))), expected)
  cars$mpg <- 0
  expect_equal(cos2(as_prcomp(fit, mtcars)), expected)
  expect_message(converted <- as_prcomp(fit), class = "dhpca_message_no_data")
  expect_equal(sum(converted$x^2), sum(scale(mtcars)^2))
})
