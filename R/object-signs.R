# Entries tie for the largest if they differ by under this share, which rounding can reach.
sign_tie <- 1e-13

# Makes each column's largest entry positive. When a positive and a negative one
# tie, the name decides, so that neither order nor rounding does. `...` goes to scale_cells().
fix_signs <- function(basis, labels = dimnames(basis), ...) {
  ranges <- column_ranges(basis)
  size <- pmax.int(-ranges[1, ], ranges[2, ])
  basis <- scale_cells(basis, columns = 2 * (ranges[2, ] == size) - 1, dimnames = labels, ...)
  for (k in which(abs(ranges[1, ] + ranges[2, ]) <= sign_tie * size & size > 0)) {
    tied <- which(abs(basis[, k]) >= size[[k]] * (1 - sign_tie))
    if (!is.null(labels[[1]])) tied <- tied[order(readable(labels[[1]][tied]), method = "radix")]
    basis[, k] <- basis[, k] * sign(basis[[tied[[1]], k]])
    basis[[tied[[1]], k]] <- size[[k]] * (1 + .Machine$double.eps)
  }
  basis
}
