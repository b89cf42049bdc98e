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
  type <- check_choice(type, "type", c("loadings", "scores", "biplot"))
  warn_if_group_unused(group, type)
  switch(type,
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

# Bars with a panel for each column of `values`. The `ticks` span them, and any `lower` and `upper`.
new_bar_chart <- function(values, lower, upper, main, xlab, panels, ticks, tick_labels = ticks) {
  list(
    values = values, lower = lower, upper = upper, main = main, xlab = xlab, panels = panels,
    limits = range(ticks), ticks = ticks, tick_labels = as.character(tick_labels),
    rows = rev(seq_len(nrow(values))), labels = if (nrow(values) <= 2 * most_named) rownames(values)
  )
}

# The variables are grouped by the column that they load most on.
loadings_chart <- function(loadings, main, lower = NULL, upper = NULL) {
  sorted <- function(values) values[simple_order(loadings), , drop = FALSE]
  rownames(loadings) <- short_labels(row_labels(loadings))
  limit <- max(pretty(c(0, abs(c(loadings, lower, upper)), tiny)))
  # Standardised loadings get one scale, whatever their size.
  if (limit > 0.5 && limit < 1) limit <- 1
  ticks <- limit * (-2:2) / 2
  new_bar_chart(
    sorted(loadings), sorted(lower), sorted(upper), main, "Loading",
    sub("Factor", "Factor ", colnames(loadings)), ticks, replace(ticks, c(2, 4), "")
  )
}

rotated_chart <- function(rotated) {
  loadings_chart(standardised_loadings(rotated), "Standardised loadings")
}

interval_chart <- function(intervals) {
  parm <- attr(migrate_intervals(intervals), "parm")
  with_level <- paste0(" with ", format(100 * attr(intervals, "level")), "% intervals")
  estimate <- intervals$estimate
  if (parm == "loadings") {
    main <- paste0("Loadings", with_level)
    return(loadings_chart(estimate, main, intervals$lower, intervals$upper))
  }
  at <- seq_along(estimate)
  if (is.matrix(estimate)) at <- which(upper.tri(estimate, parm == "covariance" || length(at) == 1))
  count <- length(at)
  if (parm == "covariance" || count > 2 * most_named) at <- at[order(-estimate[at])]
  # Of too many, an even spread by size is drawn.
  at <- at[round(seq(1, count, length.out = min(count, most_shown_intervals)))]
  labels <- short_labels(interval_rows(intervals))
  cells <- arrayInd(at, dim(as.matrix(estimate)))
  labels <- paste0(labels[cells[, 1]], if (is.matrix(estimate)) paste(" :", labels[cells[, 2]]))
  column <- function(values) matrix(values[at], dimnames = list(labels, NULL))
  what <- c(
    sdev = "Standard deviation", noise_var = "Noise variance", correlation = "Factor correlation",
    covariance = "Signal covariance"
  )[[parm]]
  new_bar_chart(
    column(estimate), column(intervals$lower), column(intervals$upper),
    paste0(what, "s", with_level), what,
    if (length(at) < count) paste(length(at), "of", format_count(count), "by size") else "",
    pretty(c(0, estimate[at], intervals$lower[at], intervals$upper[at], tiny))
  )
}

draw_loadings <- function(chart, ...) {
  loadings <- chart$values
  rows <- chart$rows
  cex <- min(0.8, 3.6 * graphics::par("fin")[[2]] / nrow(loadings))
  width <- max(graphics::strwidth(chart$labels %||% "", "inches", cex))
  local_par(mar = c(3.6, width / graphics::par("csi") + 1.5, 3.6, 1.1), mgp = c(2, 0.5, 0))
  count <- ncol(loadings)
  draw(graphics::plot, list(...), list(
    x = c(0.5, count + 0.5), y = c(0.5, nrow(loadings) + 0.5), type = "n", axes = FALSE, yaxs = "i",
    xaxs = "i", xlab = chart$xlab, ylab = "", main = chart$main
  ))
  # The share of a panel that its axis spans. Neighbours' end labels need a gap.
  filled <- if (count == 1) 0.94 else 0.8
  offset <- function(values) filled * (values - mean(chart$limits)) / diff(chart$limits)
  ticks <- outer(offset(chart$ticks), seq_len(count), "+")
  graphics::abline(v = ticks, col = ifelse(chart$ticks == 0, "grey60", "grey88"))
  across <- function(values) col(loadings) + offset(values)
  graphics::rect(
    across(0), rows - 0.4, across(loadings), rows + 0.4,
    col = palette_colours(2)[1 + (loadings < 0)], border = NA
  )
  if (!is.null(chart$lower)) graphics::segments(across(chart$lower), rows, across(chart$upper))
  size <- min(0.75, 0.9 * graphics::par("pin")[[1]] / count)
  for (k in seq_len(count)) {
    graphics::axis(1, ticks[, k], chart$tick_labels, cex.axis = size, tcl = -0.25, gap.axis = 0)
  }
  # Unlike other text, that in a margin does not shrink with the layout.
  shrunk <- graphics::par("cex")
  graphics::mtext(chart$panels, 3, 0.2, at = seq_len(count), cex = 1.15 * size * shrunk)
  if (!is.null(chart$labels)) {
    graphics::mtext(chart$labels, 2, 0.2, at = rows, las = 1, cex = cex * shrunk)
  }
}

ggplot_loadings <- function(chart) {
  loadings <- chart$values
  frame <- data.frame(
    x = as.vector(loadings), y = chart$rows, fill = as.vector(loadings) < 0,
    panel = factor(c(col(loadings)), labels = chart$panels)
  )
  bounds <- if (!is.null(chart$lower)) {
    cbind(frame[c("y", "panel")], xmin = as.vector(chart$lower), xmax = as.vector(chart$upper))
  }
  plot <- ggplot2::ggplot(frame, mapping(frame)) +
    ggplot2::geom_col(orientation = "y", show.legend = FALSE) +
    (if (!is.null(bounds)) layer_of(ggplot2::geom_linerange, bounds)) +
    ggplot2::scale_fill_manual(values = stats::setNames(palette_colours(2), c(FALSE, TRUE))) +
    ggplot2::scale_y_continuous(
      NULL, breaks = if (!is.null(chart$labels)) chart$rows, minor_breaks = NULL,
      labels = chart$labels, expand = c(0.01, 0)
    ) +
    ggplot2::scale_x_continuous(
      chart$xlab, breaks = chart$ticks, labels = chart$tick_labels, minor_breaks = NULL,
      expand = c(if (ncol(loadings) == 1) 0.04 else 0.1, 0)
    ) +
    ggplot2::coord_cartesian(xlim = chart$limits) + ggplot2::labs(title = chart$main)
  if (identical(chart$panels, "")) plot else plot + ggplot2::facet_wrap("panel", nrow = 1)
}
