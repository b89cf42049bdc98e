# lubridate asks the system for its time zone, which a container may not answer.
withr::local_envvar(TZ = "UTC")
skip_if_not_installed("recipes")

cars_recipe <- function(..., data = mtcars) {
  recipes::recipe(mpg ~ ., data) |>
    step_dhpca(recipes::all_predictors(), options = list(scale = TRUE), id = "step", ...)
}

test_that("with svd it follows step_pca()", {
  peer <- recipes::recipe(mpg ~ ., mtcars) |>
    recipes::step_pca(
      recipes::all_predictors(), num_comp = 2, options = list(center = TRUE, scale. = TRUE),
      id = "step"
    ) |>
    recipes::prep()
  ours <- recipes::prep(cars_recipe(num_comp = 2, method = "svd"))
  expect_equal(abs(recipes::bake(ours, mtcars[1:3, ])), abs(recipes::bake(peer, mtcars[1:3, ])))
  theirs <- generics::tidy(peer, 1, type = "variance")
  expect_equal(generics::tidy(ours, 1, type = "variance"), theirs[theirs$component <= 2, ])
  table <- generics::tidy(ours, 1)
  expect_equal(table[-2], generics::tidy(peer, 1)[1:20, -2])
  expect_equal(abs(table$value), abs(generics::tidy(peer, 1)$value[1:20]))
})

test_that("it has the methods and options of a step", {
  recipe <- cars_recipe(num_comp = 2, keep_original_cols = TRUE, prefix = "F")
  expect_named(recipes::bake(recipes::prep(recipe), NULL), c(names(mtcars)[c(2:11, 1)], "F1", "F2"))
  expect_identical(generics::tidy(recipe, 1)$value, NA_real_)
  expect_identical(generics::tunable(recipe$steps[[1]])$name, "num_comp")
  expect_true("dhpca" %in% generics::required_pkgs(recipe))
  shown <- c(capture_messages(text <- capture.output(print(recipe$steps[[1]]))), text)
  expect_match(shown, "dhpca extraction", all = FALSE)
  expect_identical(ncol(recipes::bake(recipes::prep(cars_recipe(num_comp = 0)), NULL)), 11L)
  expect_dhpca_error(step_dhpca(recipe, options = list(rank = 2)), "argument", "options")
  weighted <- cbind(mtcars, w = recipes::frequency_weights(rep(1:2, 16)))
  expect_equal(
    recipes::prep(cars_recipe(num_comp = 2, data = weighted))$steps[[1]]$res$sdev,
    dhpca(mtcars[rep(1:32, rep(1:2, 16)), -1], 2, scale = TRUE)$sdev, tolerance = 1e-6
  )
})

test_that("it survives saving, and runs on a worker", {
  skip_on_cran()
  skip_unless_installed_copy()
  prepared <- recipes::prep(cars_recipe(num_comp = 2, method = "separable"))
  file <- withr::local_tempfile()
  saveRDS(prepared, file)
  cluster <- parallel::makePSOCKcluster(1)
  withr::defer(parallel::stopCluster(cluster))
  baked <- parallel::clusterCall(cluster, "eval", bquote({
    prepared <- readRDS(.(file))
    lapply(recipes::required_pkgs(prepared), loadNamespace)
    recipes::bake(prepared, mtcars)
  }))
  expect_equal(baked[[1]], recipes::bake(prepared, mtcars))
})

test_that("advice names the step's arguments", {
  expect_warning(recipes::prep(cars_recipe(num_comp = 9)), "`num_comp = 6`")
  unscaled <- step_dhpca(recipes::recipe(~., as.data.frame(state.x77)), 1:8, num_comp = 3)
  expect_warning(recipes::prep(unscaled), "`options = list(scale = TRUE)`", fixed = TRUE)
})

test_that("num_comp is lowered for constant columns and zero weights; other arguments are named", {
  kept <- function(data) {
    step <- step_dhpca(recipes::recipe(~., data), recipes::all_numeric_predictors(), num_comp = 5)
    quietly(recipes::prep(step))$steps[[1]]$num_comp
  }
  expect_identical(kept(cbind(mtcars[1:4], k = 1)), 4L)
  expect_identical(kept(cbind(mtcars, w = recipes::frequency_weights(rep(1:0, c(4, 28))))), 3L)
  expect_dhpca_error(cars_recipe(threshold = 0.8), "argument", "`threshold`.*`num_comp`")
  expect_dhpca_error(cars_recipe(scale = TRUE), "argument", "`options`")
  expect_dhpca_error(cars_recipe(num_comps = 2), "argument", "mean `num_comp`")
})
