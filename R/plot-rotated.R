#' @rdname dhpca_rotate
#' @param type String: `"loadings"`, `"scores"` or `"biplot"`.
#' @param components,choices,group,label As in [plot.dhpca()], for factors.
#' @export
plot.dhpca_rotated <- function(x, type = "loadings", components = NULL, group = NULL, ...,
                               label = NULL) {
  rotated <- migrate(x)
  scenes <- factor_scenes(rotated, type, components, group, label)
  if (is.null(scenes)) {
    draw_loadings(sorted_loadings(rotated), ...)
  } else {
    draw_scenes(scenes, list(...))
  }
  invisible(x)
}

#' @rdname dhpca_rotate
#' @export
biplot.dhpca_rotated <- function(x, choices = 1:2, group = NULL, ..., label = NULL) {
  plot.dhpca_rotated(x, "biplot", choices, group, ..., label = label)
}

# NULL for the loadings, which are no scene.
factor_scenes <- function(rotated, type, components, group, label) {
  fit <- revise(rotated$fit, x = rotated$x, loadings = standardised_loadings(rotated))
  axes <- paste("Factor", seq_len(fit$rank))
  switch(check_choice(type, "type", c("loadings", "scores", "biplot")),
    scores = list(scores_scene(fit, check_components(components, fit, 2), group, label, axes)),
    biplot = list(biplot_scene(fit, components %||% 1:2, group, label, axes = axes))
  )
}

draw_loadings <- function(loadings, ...) {
  rows <- rev(seq_len(nrow(loadings)))
  labels <- short_labels(rownames(loadings))
  named <- nrow(loadings) <= 60
  cex <- min(0.8, 3.6 * graphics::par("fin")[[2]] / nrow(loadings))
  width <- if (named) max(graphics::strwidth(labels, "inches", cex)) else 0
  local_par(mar = c(4.1, width / graphics::par("csi") + 1.5, 2.6, 1.1))
  count <- ncol(loadings)
  draw(graphics::plot, list(...), list(
    x = c(0.5, count + 0.5), y = c(0.5, nrow(loadings) + 0.5), type = "n", axes = FALSE, yaxs = "i",
    xlab = "Factor", ylab = "", main = "Standardised loadings"
  ))
  graphics::abline(v = seq_len(count), col = "grey60")
  reach <- 0.47 / max(1, abs(loadings))
  graphics::rect(
    col(loadings), rows - 0.4, col(loadings) + reach * loadings, rows + 0.4,
    col = palette_colours(2)[1 + (loadings < 0)], border = NA
  )
  graphics::axis(1, seq_len(count), tick = FALSE, line = -0.5)
  if (named) graphics::mtext(labels, 2, 0, at = rows, las = 1, cex = cex)
}

sorted_loadings <- function(rotated) {
  loadings <- standardised_loadings(rotated)
  loadings[simple_order(loadings), , drop = FALSE]
}

ggplot_loadings <- function(loadings) {
  rows <- rev(seq_len(nrow(loadings)))
  frame <- data.frame(
    x = as.vector(loadings), y = rows, fill = as.vector(loadings) < 0, panel = c(col(loadings))
  )
  ggplot2::ggplot(frame, mapping(frame)) +
    ggplot2::geom_col(orientation = "y", show.legend = FALSE) +
    ggplot2::scale_fill_manual(values = stats::setNames(palette_colours(2), c(FALSE, TRUE))) +
    ggplot2::scale_y_continuous(
      NULL, breaks = if (nrow(loadings) <= 60) rows, minor_breaks = NULL,
      labels = if (nrow(loadings) <= 60) short_labels(rownames(loadings)), expand = c(0.01, 0)
    ) +
    ggplot2::scale_x_continuous(
      "Loading", breaks = c(-0.5, 0.5), labels = c("-.5", ".5")
    ) +
    ggplot2::facet_wrap("panel", nrow = 1)
}
