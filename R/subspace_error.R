#' Distance between an estimated subspace and the truth
#'
#' The first three types are norms of \eqn{UR - U^*}, where the rotation \eqn{R}
#' brings the estimate closest to the truth, as in Zhou and Chen. The spectral
#' error is \eqn{\sqrt 2}{sqrt(2)}, about 1.41, when a direction is missed altogether.
#'
#' @param estimate,truth A fit from [dhpca()], [dhpca_rotate()], [dhpca_tensor()] or [prcomp()];
#'   a numeric matrix or vector whose columns span the subspace; or a list of such
#'   matrices, one for each mode. Sizes must agree. Rows and modes are matched by name if both
#'   sides have names.
#' @param type String: the `"spectral"` norm, the largest row length
#'   (`"two_infinity"`), the `"frobenius"` norm, or the sine of the largest
#'   principal angle (`"sin_theta"`).
#' @return A number, or one for each mode of a tensor.
#' @examples
#' angle <- 0.1
#' subspace_error(c(cos(angle), sin(angle)), c(1, 0), "sin_theta")
#' @export
subspace_error <- function(estimate, truth,
                           type = c("spectral", "two_infinity", "frobenius", "sin_theta")) {
  check_required()
  type <- check_choice(type, "type", c("spectral", "two_infinity", "frobenius", "sin_theta"))
  estimate <- as_bases(estimate, "estimate")
  truth <- as_bases(truth, "truth")
  truth <- in_order_of(truth, names(estimate), "truth")
  shapes <- function(bases) toString(vapply(bases, function(u) paste(dim(u), collapse = " x "), ""))
  if (shapes(estimate) != shapes(truth)) {
    abort("argument", "`estimate` is ", shapes(estimate), " but `truth` is ", shapes(truth), ".")
  }
  truth <- Map(function(basis, other) {
    rows <- name_order(rownames(basis), rownames(other), "truth", nrow(basis))
    if (is_identity(basis)) basis else basis[rows, , drop = FALSE]
  }, truth, estimate)
  unlist(Map(basis_error, estimate, truth, type))
}

as_bases <- function(x, name) {
  if (inherits(x, c("dhpca", "dhpca_tensor", "dhpca_rotated"))) x <- migrate(x)
  if (inherits(x, "dhpca_rotated")) x <- x$fit
  if (inherits(x, c("dhpca", "prcomp"))) x <- x$rotation
  if (inherits(x, "dhpca_tensor")) x <- x$factors
  lapply(if (is.list(x)) x else list(x), function(basis) {
    if (is_identity(basis)) {
      return(basis)
    }
    usable <- is.numeric(basis) && length(basis) > 0 && all(is.finite(basis))
    if (usable) basis <- unclass(as.matrix(basis))
    if (!usable || qr(basis)$rank < ncol(basis)) {
      abort("argument", "`", name, "` must be a fit, or a finite matrix with independent columns.")
    }
    structure(orthonormalise(basis), dimnames = list(rownames(basis), NULL))
  })
}

basis_error <- function(estimate, truth, type) {
  # An identity spans everything, and so does any basis of its size.
  if (is_identity(estimate) || is_identity(truth)) {
    return(0)
  }
  if (type == "sin_theta") {
    return(norm(truth - estimate %*% crossprod(estimate, truth), "2"))
  }
  difference <- estimate %*% nearest_turn(estimate, truth) - truth
  switch(type,
    spectral = norm(difference, "2"),
    two_infinity = sqrt(max(rowSums(difference^2))),
    frobenius = norm(difference, "F")
  )
}
