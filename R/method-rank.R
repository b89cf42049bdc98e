#' @name select_rank
#' @export
print.dhpca_rank <- function(x, ...) {
  chosen <- migrate(x)
  say(describe_selection(chosen))
  shown <- utils::tail(utils::head(chosen$spectrum, chosen$rank + 2), 6)
  say(
    "Whitened eigenvalues near the edge (", format(chosen$edge, digits = 3), "): ",
    toString(signif(shown, 3))
  )
  invisible(x)
}
