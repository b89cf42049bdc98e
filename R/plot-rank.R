#' @rdname select_rank
#' @export
plot.dhpca_rank <- function(x, ...) {
  chosen <- migrate(x)
  index <- seq_along(chosen$spectrum)
  spectrum <- pmax(chosen$spectrum, chosen$edge / 100)
  draw(graphics::plot, list(...), list(
    x = index, y = spectrum, log = "y", xaxt = "n", pch = ifelse(index <= chosen$rank, 19, 1),
    col = palette_colours(1), ylim = range(spectrum, chosen$edge), xlab = "Component",
    ylab = "Whitened eigenvalue",
    main = paste0("Rank ", chosen$rank, if (is_close_call(chosen)) ", a close call")
  ))
  whole_number_axis(length(index))
  graphics::abline(h = chosen$edge, lty = 2)
  graphics::abline(h = chosen$edge * close_margin^c(-1, 1), lty = 3, col = "grey60")
  graphics::legend(
    "topright", c("kept", "not kept", "noise edge", "within 10%"), bty = "n",
    pch = c(19, 1, NA, NA), lty = c(NA, NA, 2, 3),
    col = c(rep(palette_colours(1), 2), "black", "grey60")
  )
  invisible(x)
}
