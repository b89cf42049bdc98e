#' Unfold an array into a matrix, and fold it back
#'
#' The rows are the indices of `mode`. The columns run over the other modes in the
#' cyclic order of Zhou and Chen: mode `mode + 1` varies fastest, and mode
#' `mode - 1` slowest.
#'
#' @param x An array, a `table` or an rTensor `Tensor`.
#' @param mode Whole number: the mode to put in the rows.
#' @param m A matrix, as from `tensor_unfold()`.
#' @param dim Vector of whole numbers: the size of the array to rebuild.
#' @return A matrix, with the mode's names as row names; or an array.
#' @examples
#' x <- array(1:24, c(2, 3, 4))
#' tensor_unfold(x, 2)
#' identical(tensor_fold(tensor_unfold(x, 2), 2, dim(x)), x)
#' @export
tensor_unfold <- function(x, mode) {
  check_required()
  x <- tensor_cells(x)
  if (!is.array(x)) abort("type", "`x` must be an array, not ", describe_type(x), ".")
  unfold(x, mode)
}

#' @name tensor_unfold
#' @export
tensor_fold <- function(m, mode, dim) {
  check_required()
  if (!is_whole(dim, 0)) abort("argument", "`dim` must be a vector of whole numbers.")
  modes <- cyclic_modes(mode, dim)
  if (!is.matrix(m) || nrow(m) != dim[[mode]] || ncol(m) != prod(dim[-mode])) {
    abort("argument", "`m` must be a ", dim[[mode]], " x ", prod(dim[-mode]), " matrix.")
  }
  aperm(array(m, dim[modes]), order(modes))
}
