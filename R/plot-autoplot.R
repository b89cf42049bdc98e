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
                           components = NULL, group = NULL, ..., label = NULL) {
  object <- migrate(object)
  check_dots_empty(..., .known = autoplot.dhpca)
  ggplot_scenes(fit_scenes(object, check_plot_type(type), components, group, label))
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
                                  modes = utils::head(seq_along(object$factors), 6), ...) {
  check_dots_empty(..., .known = autoplot.dhpca_tensor)
  ggplot_scenes(tensor_scenes(migrate(object), type, modes))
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
