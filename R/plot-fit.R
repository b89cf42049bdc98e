#' Plot a fit
#'
#' * `"scree"`, or as for [prcomp()] `"lines"` or `"barplot"`:
#'   the signal variance of each component, beside the mean noise
#'   variance. The scale is logarithmic when they differ a hundredfold.
#' * `"noise"`: the noise variance of each variable.
#' * `"loadings"`: the columns of `rotation`, a panel for each.
#' * `"scores"`: the observations on two components, or on one in their order. A `ts`, or rows named
#'   by dates such as `2024-03-31` or `2024-03`, is then drawn against time.
#' * `"outliers"`: for each row of `data`, fitted or new, its squared Mahalanobis distance divided
#'   by the one at which `.p.value` in [augment.dhpca()] would be 1%. The worst rows are named, each
#'   with its worst variable.
#' * `"obs_noise"`: each observation's noise factor in a separable fit, with the
#'   noisiest named.
#' * `"residuals"`: the correlation of each pair of variables' residuals in `data`, with the
#'   pairs that the fit models marked. Without `data`, those pairs alone.
#' * `"biplot"`: the scores with the loadings as arrows.
#' * `"convergence"`: the change at each iteration, which must fall under `tol`.
#'
#' If the rank was chosen and is 1, `"scores"` and the biplot still have two axes. The second is the
#' direction of most variance beside the component, and a message says that it is within the noise.
#'
#' Up to 30 variables are all named; beyond that, only the extremes. `biplot()`
#' draws long arrows that point in different directions, on the scale of the top and right axes. Its
#' two axes have equal scales, unless you give limits or `asp = NA`.
#' A label that finds no room is left out.
#'
#' @param x A `"dhpca"` fit.
#' @param type String: the plot to draw; for `screeplot()`, its style.
#' @param components Vector of whole numbers: the components to show. The default
#'   is the first two for scores, and the first four for loadings.
#' @param group `NULL`, or a vector or factor with an entry for each observation, to colour them
#'   by. A plot that shows no observations warns of it.
#' @param label `NULL`, a logical flag to label every observation, the whole number of
#'   the most extreme to label, or a character vector with a label for each.
#' @param data `NULL`, or the data as for [summary.dhpca()]. For `"residuals"` and `"outliers"`.
#' @param xlabs,ylabs Character vectors: labels for the observations and the variables.
#' @param choices Two whole numbers: the components of a biplot.
#' @param max_arrows Whole number: the most variables to draw in a biplot.
#' @param npcs Whole number of components in a scree plot.
#' @param ... Graphical arguments such as `main`, `col` or `xlim`, which replace
#'   the defaults. With a `group`, `col` and `pch` have an entry for each level.
#'   Without one, a biplot takes two colours as those of the points and the arrows.
#' @return `x`, invisibly.
#' @examples
#' fit <- dhpca(mtcars, 2, scale = TRUE)
#' plot(fit)
#' plot(fit, "noise")
#' plot(fit, "loadings")
#' plot(fit, "scores", group = mtcars$cyl, label = 4)
#' plot(fit, "residuals", data = mtcars)
#' plot(fit, "outliers", data = mtcars)
#' plot(fit, "convergence")
#' biplot(fit)
#' screeplot(fit)
#' @export
plot.dhpca <- function(x, type = "scree", components = NULL, group = NULL, ..., label = NULL,
                       data = NULL) {
  scenes <- fit_scenes(migrate(x), check_plot_type(type), components, group, label, data)
  draw_scenes(scenes, list(...))
  invisible(x)
}

#' @rdname plot.dhpca
#' @export
#' @importFrom stats screeplot
screeplot.dhpca <- function(x, npcs = x$rank, type = c("barplot", "lines"), ...) {
  fit <- migrate(x)
  type <- check_choice(type, "type", c("barplot", "lines"))
  components <- seq_len(min(check_count(npcs, "npcs"), fit$rank))
  draw_scenes(fit_scenes(fit, type, components), list(...))
  invisible(x)
}

#' @rdname plot.dhpca
#' @export
#' @importFrom stats biplot
biplot.dhpca <- function(x, choices = 1:2, group = NULL, max_arrows = 12, ..., label = NULL,
                         xlabs = NULL, ylabs = NULL) {
  fit <- migrate(x)
  if (!is.null(xlabs)) label <- as.character(xlabs)
  names <- ylabs %||% variable_labels(fit)
  scene <- picture_scene(fit, "biplot", choices, group, label, max_arrows, names)
  draw_scenes(list(scene), list(...))
  invisible(x)
}

#' @rdname select_rank
#' @export
plot.dhpca_rank <- function(x, ...) {
  draw_scenes(list(rank_scene(migrate(x))), list(...))
  invisible(x)
}

#' @rdname dhpca_compare
#' @export
plot.dhpca_comparison <- function(x, ...) {
  draw_scenes(list(comparison_scene(x)), list(...))
  invisible(x)
}

#' @rdname fitted.dhpca_tensor
#' @export
plot.dhpca_tensor <- function(x, type = c("loadings", "convergence", "scores", "noise"),
                              modes = NULL, ..., group = NULL, label = NULL) {
  draw_scenes(tensor_scenes(migrate(x), type, modes, group, label), list(...))
  invisible(x)
}

#' Plot with ggplot2
#'
#' Every picture that `plot()` draws, as an object that you can add to. A numeric
#' `group` with over 12 values gets a colour scale. Labels are spaced so as not to
#' collide on a panel 2.6 inches square, or any larger.
#'
#' @param object A result of [dhpca()], [select_rank()], [dhpca_tensor()],
#'   [dhpca_rotate()], [dhpca_compare()], [confint.dhpca()] or [reproduce_figure()].
#' @param type String: the plot to make, as for `plot()`. For a fit the default is the
#'   scores, or the scree plot if it has none.
#' @inheritParams plot.dhpca
#' @inheritParams fitted.dhpca_tensor
#' @param ... Must be empty.
#' @return A ggplot object.
#' @examplesIf requireNamespace("ggplot2", quietly = TRUE)
#' fit <- dhpca(mtcars, 2, scale = TRUE)
#' ggplot2::autoplot(fit, group = mtcars$mpg, label = 3)
#' ggplot2::autoplot(fit, "biplot")
#' ggplot2::autoplot(dhpca_rotate(fit))
#' @exportS3Method ggplot2::autoplot
autoplot.dhpca <- function(object, # nolint: object_name_linter.
                           type = if (is.null(object$x)) "scree" else "scores",
                           components = NULL, group = NULL, ..., label = NULL, data = NULL) {
  object <- migrate(object)
  check_dots_empty(..., .known = autoplot.dhpca)
  ggplot_scenes(fit_scenes(object, check_plot_type(type), components, group, label, data))
}

#' @rdname autoplot.dhpca
#' @exportS3Method ggplot2::autoplot
autoplot.dhpca_rank <- function(object, ...) { # nolint: object_name_linter.
  check_dots_empty(..., .known = autoplot.dhpca_rank)
  ggplot_scenes(list(rank_scene(migrate(object))))
}

#' @rdname autoplot.dhpca
#' @exportS3Method ggplot2::autoplot
autoplot.dhpca_tensor <- function(object, type = "loadings", # nolint: object_name_linter.
                                  modes = NULL, ..., group = NULL, label = NULL) {
  check_dots_empty(..., .known = autoplot.dhpca_tensor)
  ggplot_scenes(tensor_scenes(migrate(object), type, modes, group, label))
}

#' @rdname autoplot.dhpca
#' @exportS3Method ggplot2::autoplot
autoplot.dhpca_rotated <- function(object, type = "loadings", # nolint: object_name_linter.
                                   components = NULL, group = NULL, ..., label = NULL) {
  object <- migrate(object)
  check_dots_empty(..., .known = autoplot.dhpca_rotated)
  scenes <- factor_scenes(object, type, components, group, label)
  if (is.null(scenes)) ggplot_loadings(rotated_chart(object)) else ggplot_scenes(scenes)
}

#' @rdname autoplot.dhpca
#' @exportS3Method ggplot2::autoplot
autoplot.dhpca_comparison <- function(object, ...) { # nolint: object_name_linter.
  check_dots_empty(..., .known = autoplot.dhpca_comparison)
  ggplot_scenes(list(comparison_scene(object)))
}

#' @rdname autoplot.dhpca
#' @exportS3Method ggplot2::autoplot
autoplot.dhpca_intervals <- function(object, ...) { # nolint: object_name_linter.
  check_dots_empty(..., .known = autoplot.dhpca_intervals)
  ggplot_loadings(interval_chart(object))
}
