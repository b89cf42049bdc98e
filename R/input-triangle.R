# A symmetric matrix of which one triangle is given.

# Whether all of one triangle, without the diagonal, is `empty`.
is_hollow <- function(x, empty) {
  isTRUE(all(empty(x[upper.tri(x)]))) || isTRUE(all(empty(x[lower.tri(x)])))
}

# The whole matrix from one triangle, as tables are published; NULL if `x` is not one. A
# correlation matrix may lack its diagonal too, or have zeros for blanks. Other matrices may
# not: with zeros, one could be a Cholesky factor.
filled_triangle <- function(x) {
  correlation <- (all(is.na(diag(x))) | all(diag(x) %in% 1)) & all(abs(x) <= 1, na.rm = TRUE)
  blank <- is.na(x) | (correlation & x == 0)
  upper <- upper.tri(x)
  for (empty in list(upper, t(upper))) {
    given <- x[t(empty)]
    if (all(blank[empty], !is.na(given)) && any(given != 0)) {
      x[empty] <- t(x)[empty]
      if (correlation) diag(x) <- 1
      return(x)
    }
  }
  NULL
}
