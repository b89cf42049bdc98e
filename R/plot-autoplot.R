#' Plot a fit with ggplot2
#'
#' The plots of [plot.dhpca()], as objects that you can add to.
#'
#' @param object A `"dhpca"` fit.
#' @param type String: the plot to make. The default is the scores, or the scree
#'   plot for a fit that has none.
#' @inheritParams plot.dhpca
#' @param ... Must be empty.
#' @return A ggplot object.
#' @examplesIf requireNamespace("ggplot2", quietly = TRUE)
#' fit <- dhpca(mtcars, 2, scale = TRUE)
#' ggplot2::autoplot(fit, group = mtcars$cyl)
#' ggplot2::autoplot(fit, "loadings")
#' @exportS3Method ggplot2::autoplot
autoplot.dhpca <- function(object, # nolint: object_name_linter.
                           type = if (is.null(object$x)) "scree" else "scores",
                           components = NULL, group = NULL, ...) {
  object <- migrate(object)
  check_dots_empty(..., .known = autoplot.dhpca)
  switch(check_choice(type, "type", plot_types),
    scree = autoplot_scree(object, check_components(components, object, object$rank)),
    noise = autoplot_by_variable(object, cbind(object$noise_var), "Noise variance"),
    loadings = autoplot_by_variable(
      object, object$rotation[, check_components(components, object, 4), drop = FALSE], "Loading"
    ) + ggplot2::facet_grid(component ~ .),
    scores = autoplot_scores(object, check_components(components, object, 2), group),
    obs_noise = autoplot_obs_noise(check_obs_noise(object)),
    convergence = autoplot_convergence(object)
  )
}

# Maps each column of `frame` that is named after an aesthetic.
new_ggplot <- function(frame, x_label, y_label) {
  aesthetics <- intersect(names(frame), c("x", "y", "colour"))
  mapping <- do.call(ggplot2::aes, lapply(stats::setNames(nm = aesthetics), as.name))
  plot <- ggplot2::ggplot(frame, mapping) + ggplot2::labs(x = x_label, y = y_label)
  if (is.null(frame$colour)) {
    return(plot)
  }
  plot + ggplot2::scale_colour_manual(NULL, values = palette_colours(nlevels(frame$colour)))
}

autoplot_scree <- function(fit, components) {
  frame <- data.frame(x = factor(components), y = fit$sdev[components]^2)
  new_ggplot(frame, "Component", "Signal variance") +
    ggplot2::geom_col(fill = palette_colours(1)) +
    ggplot2::geom_hline(yintercept = mean(fit$noise_var), linetype = 2) +
    ggplot2::labs(caption = "Dashed: mean noise variance")
}

autoplot_by_variable <- function(fit, values, label) {
  index <- seq_len(nrow(values))
  components <- colnames(values) %||% label
  frame <- data.frame(
    x = index, y = as.vector(values),
    component = factor(rep(components, each = nrow(values)), unique(components))
  )
  plot <- new_ggplot(frame, "Variable", label)
  if (nrow(values) > most_named) {
    return(plot + ggplot2::geom_point(size = 0.5, colour = palette_colours(1)))
  }
  plot + ggplot2::geom_col(fill = palette_colours(1)) + ggplot2::scale_x_continuous(
    breaks = index, labels = short_labels(variable_labels(fit)), minor_breaks = NULL,
    guide = ggplot2::guide_axis(angle = 90)
  )
}

autoplot_scores <- function(fit, components, group) {
  points <- score_coordinates(fit, components)
  frame <- data.frame(x = points$x, y = points$y)
  frame$colour <- check_group(group, fit$x)
  new_ggplot(frame, points$xlab, points$ylab) +
    ggplot2::geom_point(size = if (nrow(frame) > 1000) 0.5 else 1.5, na.rm = TRUE)
}

autoplot_convergence <- function(fit) {
  frame <- data.frame(
    x = seq_len(nrow(fit$history)), y = pmax(fit$history$change, .Machine$double.eps),
    colour = factor(fit$history$block, labels = paste("Rank", fit$blocks$rank))
  )
  new_ggplot(frame, "Iteration", "Relative change") +
    ggplot2::geom_point() +
    ggplot2::scale_y_log10()
}

autoplot_obs_noise <- function(obs_noise) {
  new_ggplot(data.frame(x = seq_along(obs_noise), y = obs_noise), "Observation", "Noise factor") +
    ggplot2::geom_point(colour = palette_colours(1), na.rm = TRUE) +
    ggplot2::scale_y_log10()
}
