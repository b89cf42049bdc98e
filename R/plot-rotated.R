#' @rdname dhpca_rotate
#' @param type String: `"loadings"`, `"scores"` or `"biplot"`.
#' @param components,choices,group,label As in [plot.dhpca()], for factors.
#' @export
plot.dhpca_rotated <- function(x, type = "loadings", components = NULL, group = NULL, ...,
                               label = NULL) {
  rotated <- migrate(x)
  scenes <- factor_scenes(rotated, type, components, group, label)
  if (is.null(scenes)) {
    draw_loadings(rotated_chart(rotated), ...)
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

#' @rdname confint.dhpca
#' @export
plot.dhpca_intervals <- function(x, ...) {
  draw_loadings(interval_chart(x), ...)
  invisible(x)
}

# Bars of loadings with a panel for each column, and the variables grouped by the column that they
# load most on. `lower` and `upper` may be NULL.
new_loadings_chart <- function(loadings, main, lower = NULL, upper = NULL) {
  sorted <- simple_order(loadings)
  rownames(loadings) <- row_labels(loadings)
  limit <- max(abs(c(loadings, lower, upper)))
  # Standardised loadings get one scale, whatever their size.
  if (limit > 0.5 && limit < 1) limit <- 1
  tick <- max(Filter(function(at) at <= 0.7 * limit, pretty(c(0, limit), 3)), signif(limit / 2, 1))
  list(
    loadings = loadings[sorted, , drop = FALSE], lower = lower[sorted, , drop = FALSE],
    upper = upper[sorted, , drop = FALSE], main = main, limit = limit, ticks = c(-tick, 0, tick),
    rows = rev(seq_along(sorted)), panels = sub("Factor", "Factor ", colnames(loadings)),
    labels = if (length(sorted) <= 2 * most_named) short_labels(rownames(loadings)[sorted])
  )
}

rotated_chart <- function(rotated) {
  new_loadings_chart(standardised_loadings(rotated), "Standardised loadings")
}

interval_chart <- function(intervals) {
  if (attr(migrate_intervals(intervals), "parm") != "loadings") {
    abort(
      "argument", "Only intervals for loadings can be plotted. Print the others, or `tidy()` them."
    )
  }
  main <- paste0("Loadings with ", format(100 * attr(intervals, "level")), "% intervals")
  new_loadings_chart(intervals$estimate, main, intervals$lower, intervals$upper)
}

draw_loadings <- function(chart, ...) {
  loadings <- chart$loadings
  rows <- chart$rows
  cex <- min(0.8, 3.6 * graphics::par("fin")[[2]] / nrow(loadings))
  width <- max(graphics::strwidth(chart$labels %||% "", "inches", cex))
  local_par(mar = c(3.6, width / graphics::par("csi") + 1.5, 3.6, 1.1), mgp = c(2, 0.5, 0))
  count <- ncol(loadings)
  draw(graphics::plot, list(...), list(
    x = c(0.5, count + 0.5), y = c(0.5, nrow(loadings) + 0.5), type = "n", axes = FALSE, yaxs = "i",
    xaxs = "i", xlab = "Loading", ylab = "", main = chart$main
  ))
  reach <- 0.47 / chart$limit
  ticks <- outer(reach * chart$ticks, seq_len(count), "+")
  graphics::abline(v = ticks, col = c("grey88", "grey60", "grey88"))
  across <- function(values) col(loadings) + reach * values
  graphics::rect(
    col(loadings), rows - 0.4, across(loadings), rows + 0.4,
    col = palette_colours(2)[1 + (loadings < 0)], border = NA
  )
  if (!is.null(chart$lower)) graphics::segments(across(chart$lower), rows, across(chart$upper))
  size <- min(0.75, 0.9 * graphics::par("pin")[[1]] / count)
  for (k in seq_len(count)) {
    graphics::axis(1, ticks[, k], chart$ticks, cex.axis = size, tcl = -0.25, gap.axis = 0)
  }
  graphics::mtext(chart$panels, 3, 0.2, at = seq_len(count), cex = 1.15 * size)
  if (!is.null(chart$labels)) graphics::mtext(chart$labels, 2, 0.2, at = rows, las = 1, cex = cex)
}

ggplot_loadings <- function(chart) {
  loadings <- chart$loadings
  frame <- data.frame(
    x = as.vector(loadings), y = chart$rows, fill = as.vector(loadings) < 0,
    panel = factor(c(col(loadings)), labels = chart$panels)
  )
  bounds <- if (!is.null(chart$lower)) {
    cbind(frame[c("y", "panel")], xmin = as.vector(chart$lower), xmax = as.vector(chart$upper))
  }
  ggplot2::ggplot(frame, mapping(frame)) +
    ggplot2::geom_col(orientation = "y", show.legend = FALSE) +
    (if (!is.null(bounds)) layer_of(ggplot2::geom_linerange, bounds)) +
    ggplot2::scale_fill_manual(values = stats::setNames(palette_colours(2), c(FALSE, TRUE))) +
    ggplot2::scale_y_continuous(
      NULL, breaks = if (!is.null(chart$labels)) chart$rows, minor_breaks = NULL,
      labels = chart$labels, expand = c(0.01, 0)
    ) +
    ggplot2::scale_x_continuous(
      "Loading", breaks = chart$ticks, labels = as.character(chart$ticks),
      limits = c(-1, 1) * chart$limit
    ) +
    ggplot2::facet_wrap("panel", nrow = 1) + ggplot2::labs(title = chart$main)
}
