check_rank <- function(rank, problem) {
  largest <- largest_rank(problem)
  if (length(rank) != 1 || !is_whole(rank, 1, largest)) {
    abort(
      "rank", "`rank` must be one whole number from 1 to ", floor(largest),
      ", the most that the observations and the non-constant variables allow.",
      if (is.numeric(rank) && isTRUE(rank > 0 & rank < 1)) {
        " A share of variance is not a rank. Fit one, and read the shares in `summary(fit)`."
      },
      fields = list(largest = floor(largest))
    )
  }
  as.integer(rank)
}

check_ranks <- function(ranks, dim, modes) {
  if (length(ranks) != length(dim)) {
    abort("rank", "`ranks` must have length ", length(dim), ", an entry for each mode of `x`.")
  }
  ranks <- in_order_of(ranks, modes, "ranks")
  for (mode in seq_along(dim)) {
    if (!is_whole(ranks[[mode]], 1, dim[[mode]])) {
      abort("rank", "`ranks[", mode, "]` must be a whole number from 1 to ", dim[[mode]], ".")
    }
  }
  ranks <- as.integer(ranks)
  for (mode in which(is_above_product(ranks) & ranks < dim)) {
    abort(
      "rank", "`ranks[", mode, "]` is ", ranks[[mode]], ", above the product of the other ranks, ",
      prod(ranks[-mode]), ". Lower it, or leave the mode whole with ", dim[[mode]], "."
    )
  }
  ranks
}
