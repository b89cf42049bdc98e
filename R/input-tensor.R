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

# As mode_view(), but a matrix.
mode_last <- function(x, mode) {
  matrix(aperm(x, c(seq_along(dim(x))[-mode], mode)), ncol = dim(x)[[mode]])
}

# A value for every cell, from one for each slice of a mode, or for each fibre along it.
along_slices <- function(values, dim, mode) {
  rep_len(rep(as.vector(values), each = prod(dim[seq_len(mode - 1)])), prod(dim))
}

along_fibres <- function(values, dim, mode) {
  slabs <- matrix(values, prod(dim[seq_len(mode - 1)]))
  as.vector(slabs[, rep(seq_len(ncol(slabs)), each = dim[[mode]])])
}

# The number of a mode that is given by its number or its name, as the argument `arg`.
check_mode <- function(mode, arg, labels) {
  found <- if (is.character(mode)) pmatch(mode, labels) else mode
  if (length(found) != 1 || !is_whole(found, 1, length(labels))) {
    abort(
      "argument", "`", arg, "` must be one mode: a number from 1 to ", length(labels),
      ", or one of ", toString(dQuote(labels, FALSE)), ". It is ", deparse(mode, nlines = 1), "."
    )
  }
  as.integer(found)
}

mode_labels <- function(dim, dimnames) {
  names <- names(dimnames) %||% character(length(dim))
  ifelse(nzchar(names), names, paste("Mode", seq_along(names)))
}

# The most copies of the array that a fit holds, unless it is complete and used as it is.
tensor_copies <- 8

# The positions of the missing cells, once infinite ones and empty slices have been refused.
check_tensor_cells <- function(x, engine) {
  summary <- view_summary(mode_view(x, length(dim(x))), engine)
  if (!all(is.finite(abs(summary$reference) + summary$largest_deviation))) {
    first <- which(is.infinite(x), arr.ind = TRUE, useNames = FALSE)
    abort(
      "non_finite", "`x` has infinite or overlarge cells",
      if (nrow(first) > 0) paste0(", the first at [", toString(first[1, ]), "]"), ". Make them NA."
    )
  }
  holes <- if (any(summary$n_missing > 0)) which(is.na(x)) else integer()
  for (mode in seq_along(dim(x))[length(holes) > 0]) {
    empty <- which(seen_by_slice(holes, dim(x), mode) == 0)
    if (length(empty) > 0) {
      abort(
        "missing", "In mode ", mode, " of `x`, every cell is missing at ",
        list_names(empty, dimnames(x)[[mode]]), ". Drop that."
      )
    }
  }
  holes
}

seen_by_slice <- function(holes, dim, mode) {
  slice <- (holes - 1) %/% prod(dim[seq_len(mode - 1)]) %% dim[[mode]] + 1
  prod(dim[-mode]) - tabulate(slice, dim[[mode]])
}

unfold <- function(x, mode) {
  unfolded <- aperm(unclass(x), cyclic_modes(mode, dim(x)))
  attributes(unfolded) <- list(dim = c(dim(x)[[mode]], prod(dim(x)[-mode])))
  rownames(unfolded) <- dimnames(x)[[mode]]
  unfolded
}
