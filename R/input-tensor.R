tensor_cells <- function(x) {
  if (isS4(x) && inherits(x, "Tensor")) x <- x@data
  if (is.array(x) && holds_numbers(x)) plain_cells(x) else x
}

check_tensor <- function(x) {
  if (is.data.frame(x) || length(dim(x)) == 2) {
    abort("type", "`x` has only two dimensions. Use `dhpca()` for a matrix.")
  }
  if (length(dim(x)) < 3 || !holds_numbers(x)) {
    abort(
      "type", "`x` must be a numeric array of 3 or more dimensions, not ", describe_type(x), "."
    )
  }
  if (length(x) < 2) abort("size", "`x` must have at least two cells.")
  x
}

cyclic_modes <- function(mode, dim) {
  mode <- check_count(mode, "mode", 1, length(dim))
  (mode - 2L + seq_along(dim)) %% length(dim) + 1L
}

# An unfolding read in place, with the mode as the variables. Its columns are in
# storage order, which gives the same Gram matrix as the cyclic one.
mode_view <- function(x, mode) {
  dim <- dim(x)
  new_view(x, prod(dim[-mode]), dim[[mode]], slab = prod(dim[seq_len(mode - 1)]))
}

# The working copies of the array that a fit holds at once, with missing cells or separable noise.
tensor_copies <- 8

# The positions of the missing cells, once infinite ones and empty slices have been refused.
checked_holes <- function(x, engine, separable = FALSE) {
  if (anyNA(x) || separable) {
    check_memory(
      8 * tensor_copies * length(x), "A tensor with missing cells or separable noise",
      "Fit a part of the array."
    )
  }
  summary <- view_summary(mode_view(x, length(dim(x))), engine)
  if (!all(is.finite(abs(summary$reference) + summary$largest_deviation))) {
    first <- which(is.infinite(x), arr.ind = TRUE, useNames = FALSE)
    abort(
      "non_finite", "`x` has infinite or overlarge cells",
      if (nrow(first) > 0) paste0(", the first at [", toString(first[1, ]), "]"), ". Make them NA."
    )
  }
  holes <- if (any(summary$n_missing > 0)) which(is.na(x))
  for (mode in seq_along(dim(x))[length(holes) > 0]) {
    empty <- which(holes_by_slice(holes, dim(x), mode) == prod(dim(x)[-mode]))
    if (length(empty) > 0) {
      abort(
        "missing", "In mode ", mode, " of `x`, every cell is missing at ",
        list_names(empty, dimnames(x)[[mode]]), ". Drop that."
      )
    }
  }
  holes
}

holes_by_slice <- function(holes, dim, mode) {
  tabulate((holes - 1) %/% prod(dim[seq_len(mode - 1)]) %% dim[[mode]] + 1, dim[[mode]])
}

unfold <- function(x, mode) {
  unfolded <- aperm(unclass(x), cyclic_modes(mode, dim(x)))
  attributes(unfolded) <- list(dim = c(dim(x)[[mode]], prod(dim(x)[-mode])))
  rownames(unfolded) <- dimnames(x)[[mode]]
  unfolded
}
