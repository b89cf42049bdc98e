#' @rdname dhpca_rotate
#' @export
plot.dhpca_rotated <- function(x, ...) {
  loadings <- sorted_loadings(migrate(x))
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
  invisible(x)
}

sorted_loadings <- function(rotated) {
  loadings <- standardised_loadings(rotated)
  loadings[simple_order(loadings), , drop = FALSE]
}
