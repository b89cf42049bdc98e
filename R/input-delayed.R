# A Bioconductor DelayedMatrix, which may be on disk, and is never held whole.
delayed_view <- function(x, n_obs, n_vars, by_column, arg) {
  if (!DelayedArray::type(x) %in% c("double", "integer", "logical")) {
    abort("type", "`", arg, "` must hold numbers, not ", DelayedArray::type(x), " cells.")
  }
  bytes <- min(DelayedArray::getAutoBlockSize() / 4, memory_limit() / 16)
  size <- max(bytes %/% (8 * max(n_vars, 1)), 1)
  # Whole chunks, or each would be unpacked more than once in a pass.
  chunk <- max(DelayedArray::chunkdim(x)[[if (by_column) 1 else 2]], 1)
  if (8 * chunk * n_vars <= 4 * bytes) size <- max(size %/% chunk, 1) * chunk
  firsts <- seq(1, by = size, length.out = ceiling(n_obs / size))
  tight <- !has_memory(4 * 8 * n_obs * n_vars)
  read <- function(rows) {
    # R would let the blocks that it has read pile up to a multiple of all else that it holds.
    if (tight) gc(full = FALSE)
    cells <- as.matrix(if (by_column) x[rows, , drop = FALSE] else x[, rows, drop = FALSE])
    new_view(cells, length(rows), n_vars, slab = if (by_column) length(rows) else 1)
  }
  blocks <- lapply(firsts, function(first) first:min(first + size - 1, n_obs))
  new_view(NULL, n_obs, n_vars, "blocks", blocks = blocks, read = read)
}
