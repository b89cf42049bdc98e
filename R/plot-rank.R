#' @rdname select_rank
#' @export
plot.dhpca_rank <- function(x, ...) {
  chosen <- migrate(x)
  index <- seq_along(chosen$spectrum)
  spectrum <- pmax(chosen$spectrum, chosen$edge / 100)
  draw(graphics::plot, list(...), list(
    x = index, y = spectrum, log = "y", xaxt = "n", pch = ifelse(index <= chosen$rank, 19, 1),
    col = palette_colours(1), ylim = range(spectrum, chosen$edge), xlab = "Component",
    ylab = "Whitened eigenvalue", main = paste("Rank", chosen$rank)
  ))
  whole_number_axis(length(index))
  graphics::abline(h = chosen$edge, lty = 2)
  graphics::legend(
    "topright", c("kept", "not kept", "noise edge"),
    pch = c(19, 1, NA), lty = c(NA, NA, 2), col = c(rep(palette_colours(1), 2), "black"), bty = "n"
  )
  invisible(x)
}
