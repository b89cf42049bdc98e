#' @name reproduce_figure
#' @export
plot.dhpca_figure <- function(x, ...) {
  needed <- c("panel", "parameter", "value", "method", "metric", "mean", "se")
  if (nrow(x) == 0 || !all(needed %in% names(x))) {
    abort("argument", "`x` must have some rows, and the columns from `reproduce_figure()`.")
  }
  panels <- split(as.data.frame(x), x$panel)
  methods <- intersect(names(method_table()), x$method)
  style <- method_style(methods, list(...))
  legend_columns <- min(length(methods), 2)
  local_par(
    mfrow = c(ceiling(length(panels) / 2), min(length(panels), 2)), mar = c(3.4, 3.8, 2.1, 1.1),
    mgp = c(2.2, 0.7, 0), oma = c(ceiling(length(methods) / legend_columns) + 0.8, 0, 0, 0)
  )
  for (panel in panels) plot_panel(panel, attr(x, "figure"), methods, style, list(...))
  graphics::legend(
    graphics::grconvertX(0.5, "ndc"), graphics::grconvertY(0, "ndc"),
    vapply(method_table()[methods], function(method) method$label, ""),
    col = style$col, pch = style$pch, lty = style$lty, lwd = style$lwd, ncol = legend_columns,
    xjust = 0.5, yjust = 0, bty = "n", xpd = NA, cex = 0.9
  )
  invisible(x)
}

# A method keeps its look whichever others are drawn.
method_style <- function(methods, given) {
  place <- match(methods, names(method_table()))
  style <- list(
    col = palette_colours(8)[place], pch = palette_symbols(8)[place], lty = 1, lwd = 1.5
  )
  overridden <- intersect(names(style), names(given))
  style[overridden] <- given[overridden]
  lapply(style, rep_len, length(methods))
}

plot_panel <- function(panel, figure, methods, style, given) {
  parameter <- panel$parameter[[1]]
  se <- ifelse(is.na(panel$se), 0, panel$se)
  draw(graphics::plot, given, list(
    x = panel$value, y = panel$mean, type = "n", log = if (parameter == "omega") "" else "x",
    ylim = c(0, max(panel$mean + se)), main = paste0(figure, "(", panel$panel[[1]], ")"),
    xlab = switch(parameter,
      omega = expression("Noise level" ~ omega), kappa = expression("Condition number" ~ kappa),
      n = "Observations", lambda = expression("Signal strength" ~ lambda)
    ),
    ylab = switch(panel$metric[[1]],
      spectral = "Spectral error", two_infinity = "Largest row error", tensor = "Tensor error"
    )
  ))
  for (k in rev(seq_along(methods))) {
    at <- panel$method == methods[[k]]
    value <- panel$value[at]
    mean <- panel$mean[at]
    graphics::segments(value, mean - se[at], value, mean + se[at], col = style$col[[k]])
    graphics::lines(
      value, mean,
      type = "o", col = style$col[[k]], pch = style$pch[[k]], lty = style$lty[[k]],
      lwd = style$lwd[[k]]
    )
  }
}
