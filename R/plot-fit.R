#' Plot a fit
#'
#' * `"scree"`, or as for [prcomp()] `"lines"` or `"barplot"`:
#'   the signal variance of each component, beside the mean noise
#'   variance. The scale is logarithmic when they differ a hundredfold.
#' * `"noise"`: the noise variance of each variable.
#' * `"loadings"`: the columns of `rotation`, a panel for each.
#' * `"scores"`: the observations on two components, or on one in their order.
#' * `"obs_noise"`: each observation's noise factor in a separable fit, with the
#'   noisiest named.
#' * `"biplot"`: the scores with the loadings as arrows.
#' * `"convergence"`: the change at each iteration, which must fall under `tol`.
#'
#' Up to 30 variables are all named; beyond that, only the extremes. `biplot()`
#' draws long arrows that point in different directions, on the scale of the top and right axes. A
#' label that finds no room is left out.
#'
#' @param x A `"dhpca"` fit.
#' @param type String: the plot to draw; for `screeplot()`, its style.
#' @param components Vector of whole numbers: the components to show. The default
#'   is the first two for scores, and the first four for loadings.
#' @param group `NULL`, or a vector or factor with an entry for each row of the
#'   scores, to colour them by.
#' @param label `NULL`, a logical flag to label every observation, the whole number of
#'   the most extreme to label, or a character vector with a label for each.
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
#' plot(fit, "convergence")
#' biplot(fit)
#' screeplot(fit)
#' @export
plot.dhpca <- function(x, type = "scree", components = NULL, group = NULL, ..., label = NULL) {
  draw_scenes(fit_scenes(migrate(x), check_plot_type(type), components, group, label), list(...))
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
  scene <- biplot_scene(fit, choices, group, label, max_arrows, ylabs %||% variable_labels(fit))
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
plot.dhpca_tensor <- function(x, type = c("loadings", "convergence"),
                              modes = utils::head(seq_along(x$factors), 6), ...) {
  draw_scenes(tensor_scenes(migrate(x), type, modes), list(...))
  invisible(x)
}
