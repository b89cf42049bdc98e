selected_ranks <- function(selection, dim) {
  ranks <- vapply(selection, function(mode) mode$rank, 1L)
  if (any(ranks == 0)) {
    abort(
      "rank", "No component stands above the noise in mode ", toString(which(ranks == 0)),
      ". Give `ranks` to fit anyway."
    )
  }
  # A short mode cannot show its noise at a higher rank, and cutting it would lose signal.
  limited <- which(vapply(selection, function(mode) mode$at_limit, NA))
  ranks[limited] <- pmin(dim[limited], default_max_rank)
  largest <- which.max(ranks)
  ranks[[largest]] <- as.integer(min(ranks[[largest]], prod(ranks[-largest])))
  inform("rank", "Chose ranks ", paste(ranks, collapse = " x "), ".", if (length(limited) > 0) {
    paste0(" The noise was not reached in mode ", toString(limited), ": give `ranks` if you can.")
  })
  ranks
}
