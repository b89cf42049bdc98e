# The ranks of a tensor. See "Tensors" in the methods vignette.

# Every mode has the same mean noise. So one whose residual is over this many times the least has
# taken signal for noise, as a mode that does not compress will.
excess_residual <- 3

# A mode's rank is raised no further than this.
most_raised_rank <- 50

# The mean in place of missing cells passes for noise, so ranks are chosen again on a better fill,
# up to this many times.
most_rank_fills <- 3

# The `ranks`, and each mode's own `selection`.
choose_tensor_ranks <- function(x, options, engine) {
  holes <- checked_holes(x, engine)
  if (length(holes) > 0) x[holes] <- mean(x, na.rm = TRUE)
  problems <- mode_problems(x, NULL, options$control$solver, engine)
  selection <- lapply(problems, search_rank, default_max_rank, options$rule)
  own <- vapply(selection, function(mode) mode$rank, 1L)
  # A short mode cannot show its noise at a higher rank, and cutting it would lose signal.
  limited <- which(vapply(selection, function(mode) mode$at_limit, NA))
  own[limited] <- pmin(dim(x)[limited], default_max_rank)
  ranks <- raise_flat_modes(problems, own)
  for (round in seq_len(most_rank_fills * (length(holes) > 0))) {
    # A fill at the ranks themselves would make them look right.
    generous <- feasible_ranks(pmin(2 * ranks + 1, dim(x)))
    x[holes] <- rough_fill(x, holes, generous, options$control, engine)
    problems <- mode_problems(x, NULL, options$control$solver, engine)
    last <- ranks
    ranks <- raise_flat_modes(problems, own)
    if (identical(ranks, last)) break
  }
  inform("rank", "Chose ranks ", paste(ranks, collapse = " x "), ".", if (length(limited) > 0) {
    paste0(" The noise was not reached in mode ", toString(limited), ": give `ranks` if you can.")
  })
  list(ranks = ranks, selection = selection)
}

raise_flat_modes <- function(problems, ranks) {
  residuals <- lapply(problems, mode_residuals)
  own <- mapply(function(residual, rank) residual[rank + 1], residuals, ranks)
  least <- min(own, Inf, na.rm = TRUE)
  for (mode in which(own > excess_residual * least)) {
    ranks[[mode]] <- sum(residuals[[mode]] > excess_residual * least, na.rm = TRUE)
  }
  if (any(ranks == 0)) {
    abort(
      "rank", "No component stands above the noise in mode ", toString(which(ranks == 0)),
      ". Give `ranks` to fit anyway."
    )
  }
  feasible_ranks(ranks)
}

# The mean squared residual of PCA at each rank from 0, as far as it is more than rounding.
mode_residuals <- function(problem) {
  count <- min(largest_rank(problem), most_raised_rank)
  problem <- for_long_spectrum(problem)
  pairs <- leading_pairs(problem, count, problem$gram$diagonal, accuracies[["loose"]])
  ranks <- seq_len(count) - 1
  left <- sum(problem$gram$diagonal) - c(0, cumsum(pairs$values))[seq_len(count)]
  left[left < resolved_ratio * pairs$rounding] <- NA
  left / (problem$n_vars - ranks) / (problem$n_obs - ranks)
}
