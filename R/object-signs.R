# Makes each column's largest entry positive. When a positive and a negative one
# tie, the name decides, so that neither order nor rounding does.
fix_signs <- function(basis) {
  labels <- dimnames(basis)
  dimnames(basis) <- NULL # or each column would copy them
  for (k in seq_len(ncol(basis))) {
    column <- basis[, k]
    size <- abs(column)
    tied <- which(size >= max(size) * (1 - 1e-13))
    lead <- if (length(tied) > 1 && !is.null(labels[[1]])) {
      tied[[order(readable(labels[[1]][tied]), method = "radix")[[1]]]]
    } else {
      tied[[1]]
    }
    if (column[[lead]] < 0) column <- -column
    if (any(column[tied] < 0)) column[[lead]] <- max(size) * (1 + .Machine$double.eps)
    basis[, k] <- column
  }
  dimnames(basis) <- labels
  basis
}
