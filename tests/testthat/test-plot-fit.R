# Every string that `code` draws, having checked that it restored par().
drawn_text <- function(code) {
  file <- withr::local_tempfile(fileext = ".pdf")
  withr::with_pdf(file, compress = FALSE, useKerning = FALSE, code = {
    layout <- function() par(c("mfrow", "mar", "oma", "mgp", "cex", "las", "xpd"))
    par(cex = 0.9)
    before <- layout()
    force(code)
    testthat::expect_identical(layout(), before)
  })
  lines <- grep(" Tj$", readLines(file, warn = FALSE), value = TRUE, useBytes = TRUE)
  gsub("\\", "", sub("^[^(]*[(](.*)[)] Tj$", "\\1", lines, useBytes = TRUE), fixed = TRUE)
}

test_that("every plot takes graphical arguments, at any size and rank", {
  wide <- withr::with_seed(1, simulate_factor(40, 5000, c(9e4, 400), 1)$x)
  for (fit in list(dhpca(mtcars, 2, scale = TRUE), dhpca(iris[1:4], 1), dhpca(wide, 2))) {
    for (type in setdiff(plot_types, "obs_noise")) {
      text <- drawn_text(plot(fit, type, main = "Mine", col = "red", xlab = "Across"))
      expect_true(all(c("Mine", "Across") %in% text))
      expect_lt(length(text), 60)
    }
  }
})

test_that("plots name the variables and the groups", {
  fit <- dhpca(mtcars, 2, scale = TRUE)
  expect_true(all(names(mtcars) %in% drawn_text(plot(fit, "noise"))))
  expect_true(all(c(names(mtcars), "PC1", "PC2") %in% drawn_text(plot(fit, "loadings"))))
  gearbox <- c("automatic", "manual")[mtcars$am + 1]
  expect_true(all(gearbox %in% drawn_text(plot(fit, "scores", group = gearbox, col = 2:3))))
  expect_true("(20,25]" %in% drawn_text(plot(fit, "scores", group = mtcars$mpg)))
  expect_true(all(c(names(mtcars), gearbox) %in% drawn_text(biplot(fit, group = gearbox))))
  expect_length(intersect(names(mtcars), drawn_text(biplot(fit, max_arrows = 3))), 3)
  expect_true("Signal variance" %in% drawn_text(screeplot(fit)))
  expect_true("noise edge" %in% drawn_text(plot(select_rank(small_data()))))
})

test_that("a log axis, a zoom and biplot's two colours work", {
  fit <- dhpca(mtcars, 2, scale = TRUE)
  expect_no_warning(expect_true("0.10" %in% drawn_text(plot(fit, "noise", log = "y"))))
  zoomed <- drawn_text(biplot(fit, col = c("grey", "red"), xlim = c(0, 5)))
  expect_identical(c("wt", "mpg") %in% zoomed, c(TRUE, FALSE))
  expect_dhpca_error(biplot(fit, scale = 0), "argument", "`scale`")
})

test_that("impossible plots are refused", {
  withr::local_pdf(NULL)
  fit <- dhpca(covmat = Harman74.cor, rank = 7)
  expect_dhpca_error(plot(fit, "scores"), "no_scores")
  expect_dhpca_error(plot(fit, "scores", 1:3), "argument")
  expect_dhpca_error(plot(fit, "loadings", 8), "argument", "1 to 7")
  expect_dhpca_error(plot(fit, "loadings", 1:7), "argument", "at most 6")
  expect_dhpca_error(plot(dhpca(mtcars, 1), "scores", group = 1:3), "argument", "32 entries")
  expect_dhpca_error(biplot(dhpca(mtcars, 1)), "argument", "two components")
})

test_that("tensor fits and figures plot every part", {
  fit <- dhpca_tensor(HairEyeColor, c(2, 2, 1))
  expect_true(all(c("Hair", "Eye", "Sex", "Blond") %in% drawn_text(plot(fit))))
  expect_true("HOOI sweep" %in% drawn_text(plot(fit, "convergence")))
  expect_true("Mode 3" %in% drawn_text(plot(dhpca_tensor(unname(HairEyeColor), c(1, 1, 1)))))
  expect_dhpca_error(plot(fit, modes = 4), "argument")
  figure <- reproduce_figure(6, runs = 1, methods = c("svd", "deflated"), cores = 1)
  text <- drawn_text(plot(figure))
  expect_true(all(paste0("6(", letters[1:4], ")") %in% text))
  expect_identical(sum(text == "SVD"), 1L)
  expect_dhpca_error(plot(figure[1:2]), "argument")
})

test_that("autoplot() maps the fit's own numbers", {
  skip_if_not_installed("ggplot2")
  fit <- dhpca(mtcars, 2, scale = TRUE)
  plotted <- function(...) ggplot2::layer_data(ggplot2::autoplot(...))
  expect_s3_class(ggplot2::autoplot(fit), "ggplot")
  expect_equal(plotted(fit)$y, unname(fit$x[, 2]))
  expect_length(unique(plotted(fit, group = mtcars$cyl)$colour), 3)
  expect_equal(plotted(fit, "scree")$y, fit$sdev^2)
  expect_equal(plotted(fit, "noise")$y, unname(fit$noise_var))
  expect_equal(with(plotted(fit, "loadings"), sum(ymin, ymax)), sum(fit$rotation))
  expect_equal(10^plotted(fit, "convergence")$y, fit$history$change)
  expect_identical(nrow(plotted(dhpca(standard(5)$x, 3), "loadings")), 300L)
})
