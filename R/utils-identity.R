# The factor of a tensor's mode that is left whole, which would be huge as a dense matrix.
new_identity <- function(size, dimnames = NULL) {
  structure(class = "dhpca_identity", list(size = as.integer(size), labels = dimnames))
}

is_identity <- function(x) inherits(x, "dhpca_identity")

#' @export
dim.dhpca_identity <- function(x) c(x$size, x$size)

#' @export
dimnames.dhpca_identity <- function(x) x$labels

#' @export
`[.dhpca_identity` <- function(x, i = TRUE, j = TRUE, drop = TRUE) {
  rows <- stats::setNames(seq_len(x$size), x$labels[[1]])[i]
  columns <- stats::setNames(seq_len(x$size), x$labels[[2]])[j]
  (outer(rows, columns, "==") + 0)[, , drop = drop]
}

#' @export
as.matrix.dhpca_identity <- function(x, ...) structure(diag(x$size), dimnames = x$labels)

#' @export
print.dhpca_identity <- function(x, ...) {
  say("The identity matrix of order ", format_count(x$size), ", for a mode left whole.")
  invisible(x)
}
