# Never regenerate a record: a later release adds one of its own.
skip_if_not_installed("generics")
skip_if_not_installed("Matrix")
skip_if_not_installed("tibble")
surfaces <- list(
  `0.1.0` = release_surface, `0.2.0` = second_release_surface, `0.3.0` = third_release_surface,
  `4aeb2a5` = last_third_release_surface, `0.4.0` = fourth_release_surface
)

for (version in names(surfaces)) {
  released <- readRDS(test_path("fixtures", paste0("release-", version, ".rds")))
  current <- surfaces[[version]]()

  test_that(paste("the functions of", version, "keep their arguments, in their positions"), {
    before_dots <- function(arguments) arguments[cumsum(arguments == "...") == 0]
    for (name in names(released$arguments)) {
      old <- released$arguments[[name]]
      new <- current$arguments[[name]]
      expect_true(name %in% names(current$arguments) && all(old %in% new), label = name)
      # Without `...`, a new argument may follow the old ones.
      if (!"..." %in% old) new <- head(new, length(old))
      expect_identical(before_dots(new), before_dots(old), label = name)
    }
  })

  test_that(paste("the objects of", version, "keep their fields and classes"), {
    for (name in names(released$shapes)) {
      old <- released$shapes[[name]]
      expect_identical(current$shapes[[name]][names(old)], old, label = name)
    }
  })

  test_that(paste("the conditions of", version, "keep their classes"), {
    for (cause in names(released$conditions)) {
      old <- released$conditions[[cause]]
      expect_match(old, "^dhpca_", all = FALSE)
      expect_identical(setdiff(old, current$conditions[[cause]]), character(), label = cause)
    }
  })

  test_that(paste("the results of", version, "keep their values"), {
    # A penalty that is meant for paired variables had raised the noise of the others too.
    corrected <- names(released$values) == "pairs_ml"
    expect_equal(current$values[!corrected], released$values[!corrected], tolerance = 1e-5)
    expect_equal(current$values[corrected], released$values[corrected], tolerance = 2e-4)
  })
}

test_that("a program may pass all the choices of an earlier release, or a letter of one", {
  x <- small_data()
  fit <- dhpca(x, 2)
  expect_equal(predict(fit, x, c("scores", "signal", "obs_noise")), fit$x)
  expect_equal(residuals(fit, x, type = c("response", "correlation")), x - fitted(fit))
  expect_equal(confint(fit, c("covariance", "subspace")), confint(fit, "covariance"))
  expect_equal(confint(fit, "s"), confint(fit, "subspace"))
})
