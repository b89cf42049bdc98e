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
  modes <- cyclic_modes(mode, dim(x))
  unfolded <- aperm(unclass(x), modes)
  attributes(unfolded) <- list(dim = c(dim(x)[[mode]], prod(dim(x)[-mode])))
  rownames(unfolded) <- dimnames(x)[[mode]]
  unfolded
}

#' @rdname tensor_unfold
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

cyclic_modes <- function(mode, dim) {
  mode <- check_count(mode, "mode", 1, length(dim))
  (mode - 2L + seq_along(dim)) %% length(dim) + 1L
}

tensor_cells <- function(x) {
  if (isS4(x) && inherits(x, "Tensor")) x <- x@data
  if (is.array(x) && holds_numbers(x)) plain_cells(x) else x
}

# An unfolding read in place, with the mode as the variables. Its columns are in
# storage order, which gives the same Gram matrix as the cyclic one.
mode_view <- function(x, mode) {
  dim <- dim(x)
  new_view(x, prod(dim[-mode]), dim[[mode]], slab = prod(dim[seq_len(mode - 1)]))
}

# The core times each factor. Each product moves the leading mode to the end.
expand_core <- function(core, factors) {
  for (factor in factors) {
    dim(core) <- c(ncol(factor), length(core) / ncol(factor))
    core <- crossprod(core, t(factor))
  }
  dim(core) <- vapply(factors, nrow, 1L, USE.NAMES = FALSE)
  core
}
