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
  text <- sub("^[^(]*[(](.*)[)] Tj$", "\\1", lines, useBytes = TRUE)
  gsub("\\", "", iconv(text, "latin1", "UTF-8"), fixed = TRUE)
}

test_that("every plot takes graphical arguments, at any size and rank", {
  wide <- withr::with_seed(1, simulate_factor(40, 5000, c(9e4, 400), 1)$x)
  for (fit in list(dhpca(mtcars, 2, scale = TRUE), dhpca(iris[1:4], 1), dhpca(wide, 2))) {
    left_out <- c("obs_noise", "residuals", "outliers", if (fit$rank == 1) "biplot")
    for (type in setdiff(plot_types, left_out)) {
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

test_that("prcomp()'s names for the scree plot draw it", {
  fit <- dhpca(mtcars, 3, scale = TRUE)
  for (type in c("l", "lines", "barplot")) {
    expect_true("Scree plot" %in% drawn_text(plot(fit, type)))
  }
})

test_that("observations are labelled: all, the most extreme, or as given", {
  fit <- dhpca(USArrests, 2, "svd", scale = TRUE)
  labelled <- function(code) intersect(drawn_text(code), rownames(USArrests))
  extreme <- names(sort(-mahalanobis(fit$x, FALSE, cov(fit$x))))[1:3]
  expect_setequal(labelled(plot(fit, "scores", label = 3)), extreme)
  expect_length(labelled(biplot(fit, label = TRUE)), 50)
  expect_true(all(c(state.abb, letters[1:4]) %in%
    drawn_text(biplot(fit, xlabs = state.abb, ylabs = letters[1:4]))))
  expect_dhpca_error(plot(fit, "scores", label = "one"), "argument", "50 strings")
  expect_dhpca_error(biplot(fit, ylabs = "one"), "argument", "ylabs")
  separable <- dhpca(state.x77, 2, "separable", scale = TRUE)
  expect_true(names(which.max(separable$obs_noise)) %in% drawn_text(plot(separable, "obs_noise")))
})

test_that("labels stay on the plot and clear of each other", {
  withr::local_seed(1)
  placed <- place_labels(runif(300), runif(300), runif(300, 0.05, 0.3), 0.04, top = 0.9)
  expect_gt(nrow(placed), 40)
  expect_true(all(abs(placed$x - 0.5) + placed$width / 2 <= 0.5))
  expect_true(all(placed$y >= 0.02, placed$y <= 0.88))
  overlap <- as.matrix(dist(placed$x)) < outer(placed$width, placed$width, "+") / 2 &
    as.matrix(dist(placed$y)) < 0.04
  expect_identical(sum(overlap), nrow(placed))
})

test_that("a legend lies above every point", {
  fit <- dhpca(small_data(), 2)
  for (inches in c(3.4, 7)) {
    withr::with_pdf(NULL, width = inches, height = inches, {
      group <- rep_len(paste("a long name", 1:9), 80)
      plot(fit, "scores", group = group)
      key <- legend_layout(unique(group))
      box <- legend("top", key$names, ncol = key$columns, cex = key$cex, pch = 1, plot = FALSE)$rect
      expect_gt(box$top - box$h, max(fit$x[, 2]))
      expect_lt(box$w, diff(par("usr")[1:2]))
    })
  }
})

test_that("autoplot() draws all that base graphics does", {
  skip_if_not_installed("ggplot2")
  withr::local_pdf(NULL)
  layers <- function(...) {
    plot <- ggplot2::autoplot(...)
    print(plot)
    ggplot2::ggplot_build(plot)$data
  }
  fit <- dhpca(mtcars, 2, "separable", scale = TRUE)
  texts <- unlist(lapply(layers(fit, "biplot", label = TRUE), `[[`, "label"))
  expect_true(all(names(mtcars) %in% texts) && any(rownames(mtcars) %in% texts))
  expect_gt(length(unique(layers(fit, group = mtcars$mpg)[[1]]$colour)), 20)
  expect_equal(10^layers(fit, "obs_noise")[[1]]$y, unname(fit$obs_noise))
  chosen <- select_rank(small_data())
  expect_equal(10^layers(chosen)[[1]]$y, chosen$spectrum)
  tensor <- dhpca_tensor(HairEyeColor, c(2, 2, 1))
  expect_equal(layers(tensor)[[1]]$y, unlist(tensor$factors, use.names = FALSE))
  rotated <- dhpca_rotate(fit)
  expect_equal(with(layers(rotated)[[1]], sum(xmin, xmax)), sum(standardised_loadings(rotated)))
  expect_true(all(names(mtcars) %in% drawn_text(plot(rotated))))
  figure <- reproduce_figure(5, runs = 1, methods = c("svd", "deflated"), cores = 1)
  expect_setequal(layers(figure)[[1]]$y, figure$mean)
})

test_that("a biplot's arrows point in different directions", {
  arrows <- rbind(cbind(1 + 1:20 / 100, 0), c(0, 0.5), c(-0.4, -0.4), c(0, -0.001))
  expect_identical(spread_arrows(arrows, 4), c(20L, 19L, 22L, 21L))
  expect_length(spread_arrows(arrows, 30), 22)
})

test_that("many groups get colours with no order, and only ordered slices get lines", {
  for (count in c(10, 20, 40)) {
    lightness <- convertColor(t(col2rgb(palette_colours(count))) / 255, "sRGB", "Lab")[, 1]
    expect_true(is.unsorted(lightness) && is.unsorted(-lightness))
    expect_length(unique(palette_colours(count)), count)
  }
  ordered <- list(
    NULL, month.name, c("250nm", "251nm"), c("2020-01-31", "2020-02-01"), c("9", "10")
  )
  expect_true(all(vapply(ordered, is_ordered_mode, NA)))
  expect_false(is_ordered_mode(c("9E", "AA", "B6")))
  scenes <- tensor_scenes(dhpca_tensor(HairEyeColor, c(2, 2, 1)), "loadings", 1:3)
  expect_identical(unique(vapply(scenes, `[[`, "", "geom")), "points")
})

test_that("a long mode of years has the years on its axis", {
  x <- array(sin((1:600)^2) + 2, c(50, 4, 3), list(1962:2011, NULL, NULL))
  fit <- quietly(dhpca_tensor(x, c(1, 1, 1)))
  expect_true(all(c("1970", "2010") %in% drawn_text(plot(fit))))
  dimnames(x)[[1]] <- c(1963:2011, 1962) # out of order, so they stand at their places
  expect_false("1970" %in% drawn_text(plot(quietly(dhpca_tensor(x, c(1, 1, 1))))))
})

test_that("comparisons and intervals are drawn with their errors", {
  withr::local_pdf(NULL)
  withr::local_seed(1)
  comparison <- quietly(dhpca_compare(attitude, c(1, 2, 9), "ml", scale = TRUE))
  intervals <- confint(dhpca_rotate(dhpca(small_data(), 2)), replicates = 10)
  expect_identical(plot(comparison), comparison)
  expect_identical(plot(intervals), intervals)
  expect_dhpca_error(plot(comparison[1:2]), "argument", "whole comparison")
  skip_if_not_installed("ggplot2")
  layers <- ggplot2::ggplot_build(ggplot2::autoplot(comparison))$data
  expect_equal(layers[[3]]$ymax, c(na.omit(comparison$reduction + comparison$reduction_error)))
  expect_equal(layers[[4]]$y, comparison$reduction[comparison$chosen])
  bars <- ggplot2::ggplot_build(ggplot2::autoplot(intervals))$data[[2]]
  expect_equal(sort(bars$xmin), sort(intervals$lower))
})

test_that("a tensor's panels name their mode, their slices and what is plotted", {
  measures <- c("infant_mortality_rate", "life_expectancy_at_birth", "fertility")
  x <- array(sin((1:600)^2) + 2, c(50, 4, 3), list(year = NULL, site = NULL, measure = measures))
  fit <- quietly(dhpca_tensor(x, c(1, 1, 1)))
  expected <- c(measures, "year", "site", "measure", "Loading")
  expect_true(all(expected %in% drawn_text(plot(fit))))
  skip_if_not_installed("ggplot2")
  expect_true(all(expected %in% drawn_text(print(ggplot2::autoplot(fit)))))
})

test_that("six modes with long names fit on a small page", {
  names <- paste("a rather long name for slice", 1:5)
  x <- array(sin(seq_len(5^6)^2) + 2, rep(5, 6), rep(list(names), 6))
  withr::local_pdf(NULL, width = 4, height = 4)
  expect_s3_class(plot(quietly(dhpca_tensor(x, rep(1, 6)))), "dhpca_tensor")
})

test_that("the axis of an interval plot reaches past every bound", {
  withr::local_seed(1)
  fit <- dhpca(small_data(), 2)
  for (parm in c("sdev", "noise_var", "loadings")) {
    intervals <- quietly(confint(fit, parm, replicates = 10))
    ticks <- suppressWarnings(as.numeric(drawn_text(plot(intervals))))
    expect_gte(max(ticks, na.rm = TRUE), max(intervals$upper))
    expect_lte(min(ticks, na.rm = TRUE), min(intervals$lower))
  }
})

test_that("a biplot has equal scales, and no arrow runs through a label", {
  fit <- dhpca(mtcars, 2, scale = TRUE)
  withr::local_pdf(NULL, width = 9, height = 5)
  biplot(fit)
  per_inch <- diff(par("usr"))[c(1, 3)] / par("pin")
  expect_equal(per_inch[[1]], per_inch[[2]])
  # The second tip lies beside the first shaft, and its label would cross that on the outer side.
  placed <- place_labels(c(0.8, 0.6), c(0.8, 0.66), c(0.1, 0.2), 0.04, n_arrows = 2)
  expect_true(all(abs(placed$y - placed$x) > (placed$width + 0.04) / 2 | placed$x > 0.85))
  skip_if_not_installed("ggplot2")
  expect_equal(ggplot2::autoplot(fit, "biplot")$coordinates$ratio, 1)
})

test_that("a group's name that is not valid text still gets a legend", {
  skip_if_not_installed("ggplot2")
  group <- factor(mtcars$am, labels = c("caf\xe9", "tea"))
  plot <- ggplot2::autoplot(dhpca(mtcars, 2, scale = TRUE), group = group)
  expect_length(unique(ggplot2::layer_data(plot)$colour), 2)
})

test_that("a fit whose rank was chosen as 1 still has a biplot, and says what it is", {
  expect_message(fit <- dhpca(USArrests, scale = TRUE), "plot\\(fit\\$selection\\).*\"svd\"")
  expect_equal(fit$rank, 1)
  expect_message(text <- drawn_text(biplot(fit)), class = "dhpca_message_second_axis")
  expect_true(all(c(names(USArrests), "Within the noise (25.0%)") %in% text))
  expect_no_message(drawn_text(plot(fit, "scores", 1)))
  expect_message(drawn_text(biplot(quietly(dhpca(iris[1:4])))), "may hold signal")
  skip_if_not_installed("ggplot2")
  rest <- scale(USArrests) - tcrossprod(fit$x, fit$rotation)
  expected <- abs(unname(prcomp(rest)$x[, 1]))
  expect_equal(abs(ggplot2::layer_data(quietly(ggplot2::autoplot(fit)))$y), expected)
  x <- rbind(with_holes(as.matrix(USArrests), 0.05), NA)
  for (method in c("deflated", "ml", "separable")) {
    fit <- quietly(dhpca(x, method = method, scale = TRUE))
    second <- ggplot2::layer_data(quietly(ggplot2::autoplot(fit)))$y
    expect_gt(cor(abs(second[1:50]), expected), 0.8)
    expect_true(is.na(second[[51]]))
  }
})

test_that("the outlier plot draws the 1% limit, and names the worst rows and their variables", {
  x <- small_data(n_obs = 200)
  x["r7", "c"] <- x["r7", "c"] + 30
  fit <- dhpca(x, 2, "ml")
  text <- drawn_text(plot(fit, "outliers", data = x[200:1, ], group = rep(c("old", "new"), 100)))
  expect_true(all(c("r7: c", "1% limit", "old") %in% text))
  expect_dhpca_error(plot(fit, "outliers"), "argument", "needs the data")
  skip_if_not_installed("ggplot2")
  skip_if_not_installed("generics")
  heights <- ggplot2::layer_data(ggplot2::autoplot(fit, "outliers", data = x[200:1, ]))$y
  expect_equal(rev(heights > 0), generics::augment(fit, x)$.p.value < 0.01)
})

test_that("a time series is drawn against time", {
  returns <- diff(log(EuStockMarkets))
  dated <- `rownames<-`(small_data(), format(seq(as.Date("2001-01-01"), by = "month", length = 80)))
  expect_true(all(c("Time", "1995") %in% drawn_text(plot(dhpca(returns, 1), "scores"))))
  expect_true(all(c("Time", "2004") %in% drawn_text(plot(dhpca(dated, 2), "scores", 1))))
  expect_true("Observation" %in% drawn_text(plot(dhpca(dated[80:1, ], 2), "scores", 1)))
  skip_if_not_installed("ggplot2")
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(dhpca(returns, 1)))$x, c(time(returns)))
})

test_that("among many bars, the names stand clear above them", {
  skip_if_not_installed("ggplot2")
  x <- `colnames<-`(standard(2)$x, paste0("v", 1:100))
  fit <- dhpca(x, 3)
  noisiest <- names(sort(-fit$noise_var))[1:4]
  expect_true(all(noisiest %in% drawn_text(plot(fit, "noise"))))
  layers <- ggplot2::ggplot_build(ggplot2::autoplot(fit, "noise"))$data
  names <- Find(function(layer) "label" %in% names(layer), layers)
  expect_setequal(names$label, noisiest)
  expect_gt(min(names$y), max(fit$noise_var))
})

test_that("a plot that has no use for `group` says so", {
  withr::local_pdf(NULL)
  fit <- dhpca(mtcars, 2, "separable", scale = TRUE)
  for (type in c("scree", "noise", "loadings", "convergence")) {
    expect_warning(plot(fit, type, group = mtcars$am), class = "dhpca_warning_ignored")
  }
  expect_warning(plot(dhpca_rotate(fit), group = mtcars$am), class = "dhpca_warning_ignored")
  expect_warning(plot(fit, "scores", data = mtcars), class = "dhpca_warning_ignored")
  gearbox <- c("automatic", "manual")[mtcars$am + 1]
  expect_true(all(gearbox %in% drawn_text(plot(fit, "obs_noise", group = gearbox))))
})
