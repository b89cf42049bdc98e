#' @name reproduce_figure
#' @export
plot.dhpca_figure <- function(x, ...) {
  panels <- figure_panels(x)
  methods <- intersect(names(method_table()), x$method)
  style <- method_style(methods, list(...))
  legend_columns <- min(length(methods), 2)
  local_par(
    mfrow = c(ceiling(length(panels) / 2), min(length(panels), 2)), mar = c(3.4, 3.8, 2.1, 1.1),
    mgp = c(2.2, 0.7, 0), oma = c(ceiling(length(methods) / legend_columns) + 0.8, 0, 0, 0)
  )
  for (panel in panels) plot_panel(panel, methods, style, list(...))
  graphics::legend(
    graphics::grconvertX(0.5, "ndc"), graphics::grconvertY(0, "ndc"), style$label,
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
  style$label <- vapply(method_table()[methods], `[[`, "", "label", USE.NAMES = FALSE)
  lapply(style, rep_len, length(methods))
}

# For each panel its rows of the figure, and as calls the paper's `title`, `xlab` and `ylab`.
figure_panels <- function(x) {
  needed <- c("panel", "parameter", "value", "method", "metric", "mean", "se")
  if (nrow(x) == 0 || !all(needed %in% names(x))) {
    abort("argument", "`x` must have some rows, and the columns from `reproduce_figure()`.")
  }
  figure <- attr(x, "figure")
  factor_model <- identical(figure, 4L)
  kappa <- if (factor_model) quote(kappa[pc]) else quote(kappa)
  size <- if (factor_model) quote(n) else quote(n[2])
  lapply(split(as.data.frame(x), x$panel), function(rows) {
    rows$se[is.na(rows$se)] <- 0
    letter <- rows$panel[[1]]
    setting <- panel_setting(figure, letter, kappa, size)
    list(
      rows = rows,
      title = bquote(.(paste0(figure, "(", letter, ")")) ~ ~.(setting)),
      xlab = switch(rows$parameter[[1]],
        omega = quote("Noise level" ~ omega), kappa = bquote("Condition number" ~ .(kappa)),
        n = bquote(.(if (factor_model) "Sample size" else "Column dimension") ~ .(size)),
        lambda = quote(lambda)
      ),
      ylab = switch(rows$metric[[1]],
        spectral = quote(italic(l)[2] ~ "error"), tensor = quote("Frobenius" ~ "error"),
        two_infinity = quote(italic(l)[list(2, infinity)] ~ "error")
      )
    )
  })
}

# What a panel holds fixed.
panel_setting <- function(figure, letter, kappa, size) {
  sweeps <- experiments()
  sweep <- sweeps[sweeps$figure %in% figure & vapply(sweeps$panels, is.element, NA, el = letter), ]
  if (nrow(sweep) == 0) {
    return("")
  }
  if (figure == 1) {
    return(if (sweep$omega == 0) "Noiseless case" else "Noisy case")
  }
  symbols <- list(kappa = kappa, omega = quote(omega), n = if (figure >= 6) quote(n) else size)
  fixed <- setdiff(names(symbols)[!is.na(unlist(sweep[names(symbols)]))], sweep$parameter)
  as.call(c(quote(list), lapply(fixed, function(name) {
    bquote(.(symbols[[name]]) == .(format_count(sweep[[name]])))
  })))
}

plot_panel <- function(panel, methods, style, given) {
  rows <- panel$rows
  draw(graphics::plot, given, list(
    x = rows$value, y = rows$mean, type = "n",
    log = if (rows$parameter[[1]] == "omega") "" else "x",
    ylim = c(0, max(rows$mean + rows$se)), main = as.expression(panel$title), cex.main = 1,
    xlab = as.expression(panel$xlab), ylab = as.expression(panel$ylab)
  ))
  for (k in rev(seq_along(methods))) {
    at <- rows$method == methods[[k]]
    value <- rows$value[at]
    mean <- rows$mean[at]
    se <- rows$se[at]
    graphics::segments(value, mean - se, value, mean + se, col = style$col[[k]])
    graphics::lines(
      value, mean,
      type = "o", col = style$col[[k]], pch = style$pch[[k]], lty = style$lty[[k]],
      lwd = style$lwd[[k]]
    )
  }
}

#' @rdname autoplot.dhpca
#' @exportS3Method ggplot2::autoplot
autoplot.dhpca_figure <- function(object, ...) { # nolint: object_name_linter.
  check_dots_empty(..., .known = autoplot.dhpca_figure)
  methods <- intersect(names(method_table()), object$method)
  style <- method_style(methods, list())
  frame <- do.call(rbind, lapply(figure_panels(object), function(panel) {
    rows <- panel$rows
    # Facets share their axis names, so each has its own in its strip.
    symbol <- if (is.call(panel$xlab)) panel$xlab[[3]] else panel$xlab
    strip <- bquote(atop(.(panel$title), .(panel$ylab) ~ "against" ~ .(symbol)))
    data.frame(
      x = rows$value, y = rows$mean, ymin = rows$mean - rows$se, ymax = rows$mean + rows$se,
      colour = factor(rows$method, methods), panel = deparse1(strip)
    )
  }))
  frame$x <- factor(frame$x)
  frame$group <- frame$colour
  ggplot2::ggplot(frame, mapping(frame)) + ggplot2::geom_pointrange(size = 0.15) +
    ggplot2::geom_line() + ggplot2::expand_limits(y = 0) + ggplot2::labs(x = NULL, y = NULL) +
    ggplot2::facet_wrap("panel", ncol = 2, scales = "free", labeller = ggplot2::label_parsed) +
    ggplot2::scale_colour_manual(
      NULL, values = style$col, labels = style$label, guide = ggplot2::guide_legend(ncol = 2)
    ) +
    ggplot2::theme(legend.position = "bottom", strip.text = ggplot2::element_text(size = 7))
}
