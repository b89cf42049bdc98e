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
