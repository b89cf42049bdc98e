#' @rdname fitted.dhpca_tensor
#' @export
plot.dhpca_tensor <- function(x, type = c("loadings", "convergence"),
                              modes = utils::head(seq_along(x$factors), 6), ...) {
  fit <- migrate(x)
  if (check_choice(type, "type", c("loadings", "convergence")) == "convergence") {
    if (fit$iterations == 0) abort("argument", "The fit made no HOOI sweep to plot.")
    draw_convergence(
      fit$history$change[-1], rep(1, fit$iterations), NULL, list(...),
      "HOOI sweep", "Subspace change"
    )
    return(invisible(x))
  }
  if (length(modes) > 6 || !is_whole(modes, 1, length(fit$factors))) {
    abort(
      "argument", "`modes` must be at most six whole numbers from 1 to ", length(fit$factors), "."
    )
  }
  local_par(
    mfrow = if (length(modes) > 3) c(ceiling(length(modes) / 2), 2) else c(length(modes), 1),
    mar = c(2.6, 4.1, 2.1, 4.6)
  )
  for (mode in modes) plot_mode(fit$factors[[mode]], mode_labels(fit)[[mode]], list(...))
  invisible(x)
}

plot_mode <- function(factor, title, given) {
  shown <- seq_len(min(ncol(factor), 5))
  named <- nrow(factor) <= most_named && !is.null(rownames(factor))
  drawn <- draw(graphics::matplot, given, list(
    x = seq_len(nrow(factor)), y = factor[, shown, drop = FALSE], xaxt = "n", lty = 1,
    type = if (nrow(factor) <= most_named) "o" else "l", pch = palette_symbols(length(shown)),
    col = palette_colours(length(shown)), xlab = "", ylab = "Loading", main = title
  ))
  if (named) {
    graphics::axis(1, seq_len(nrow(factor)), short_labels(rownames(factor)))
  } else {
    whole_number_axis(nrow(factor))
  }
  graphics::abline(h = 0, col = "grey70")
  graphics::legend(
    graphics::grconvertX(1, "npc"), graphics::grconvertY(1, "npc"), colnames(factor)[shown],
    col = drawn$col, lty = drawn$lty, bty = "n", xpd = TRUE, cex = 0.8, seg.len = 1
  )
}
