test_that("a wrong rank gets the range", {
  for (rank in list(0, 2.5, NA, 13, "2", 1:2, Inf)) {
    expect_dhpca_error(dhpca(small_data(), rank), "rank", "from 1 to 12")
  }
  expect_dhpca_error(dhpca(small_data(n_obs = 5), 5), "rank", "from 1 to 4")
})

test_that("an unknown argument names the nearest real one", {
  expect_dhpca_error(dhpca(mtcars, rank. = 2), "argument", "Did you mean `rank`")
  expect_dhpca_error(dhpca(~., mtcars, 2, centre = FALSE), "argument", "`center`")
  expect_dhpca_error(dhpca(covmat = diag(3), n.obs = 9), "argument", "`n_obs`")
  expect_dhpca_error(dhpca_control(maxit = 3), "argument", "`max_iterations`")
  expect_dhpca_error(dhpca(mtcars, factors = 2), "argument", "Did you mean `rank`")
  expect_dhpca_error(dhpca(mtcars, 2, retx = TRUE), "argument", "The arguments are `x`, `rank`")
  expect_dhpca_error(dhpca(mtcars, 2, subset = 1:9), "argument", "formula")
  expect_dhpca_error(simulate_lowrank(9, 5, 1), "argument", "`omega` is missing")
  expect_dhpca_error(dhpca(Harman74.cor, 4), "type", "covmat")
  expect_dhpca_error(predict(dhpca(mtcars, 1), new_data = mtcars), "argument", "`newdata`")
  expect_dhpca_error(fitted(dhpca(mtcars, 1), 2), "argument", "unnamed")
})

test_that("each argument is checked and named", {
  wrong <- list(
    method = "pca", center = NA, center = 1:3, scale = rep(0, 11), scale = "yes",
    variables = "both", control = 3, control = list(1), n_obs = 10, covmat = diag(11)
  )
  for (i in seq_along(wrong)) {
    expect_dhpca_error(do.call(dhpca, c(list(mtcars, 2), wrong[i])), "argument", names(wrong)[i])
  }
  wrong <- list(
    iterations = -1, iterations = 1.5, safeguards = NA, tol = 0, max_iterations = 0, gap = 0.5,
    solver = "qr", threads = 0, progress = "no"
  )
  for (i in seq_along(wrong)) {
    expect_dhpca_error(do.call(dhpca_control, wrong[i]), "argument", names(wrong)[i])
  }
  expect_dhpca_error(dhpca(), "argument", "either")
  expect_dhpca_error(check_installed("absent.package", "to go on"), "package", "absent.package")
})

test_that("a fit leaves the session and its input alone", {
  withr::local_seed(1)
  x <- with_holes(small_data(), 0.05)
  complete <- small_data()
  state <- function() list(get(".Random.seed", globalenv()), options(), x + 0, complete + 0)
  before <- state()
  quietly(dhpca(x))
  for (solver in solvers) dhpca(complete, 2, "weighted", control = dhpca_control(solver = solver))
  expect_identical(state(), before)
})

test_that("progress is reported only when asked for", {
  withr::local_options(dhpca.progress_interval = 0)
  reports <- function(code) paste(capture_messages(code), collapse = "")
  control <- dhpca_control(progress = TRUE)
  expect_match(reports(dhpca(small_data(), 2, control = control)), "Gram matrix.*imputing.*\n$")
  expect_match(reports(dhpca(airquality[1:4], 1, control = control)), "observed cells")
  expect_match(reports(dhpca_tensor(HairEyeColor, c(2, 2, 1), control = control)), "HOOI sweep")
  expect_silent(dhpca(small_data(), 2, control = dhpca_control(progress = FALSE)))
})
