# The ranks of a tensor. See "Tensors" in the methods vignette.

# Every mode has the same mean noise. So one whose residual is over this many times the least has
# taken signal for noise, as a mode that does not compress will.
excess_residual <- 3

# A singular value is clear at this many times the largest that noise alone would give.
clear_ratio <- 1.5

# A basis has absorbed a slice if it leaves under this part of what it leaves of the average one.
# By chance that befalls one slice in fifty at most.
absorbed_share <- 0.02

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
  raised <- function(x, problems) {
    ranks <- raise_full_modes(x, problems, raise_flat_modes(problems, own), options$control)
    if (any(ranks == 0)) {
      abort(
        "rank", "No component stands above the noise in mode ", toString(which(ranks == 0)),
        ". Give `ranks` to fit anyway."
      )
    }
    feasible_ranks(ranks)
  }
  ranks <- raised(x, problems)
  for (round in seq_len(most_rank_fills * (length(holes) > 0))) {
    # A fill at the ranks themselves would make them look right.
    generous <- feasible_ranks(pmin(2 * ranks + 1, dim(x)))
    x[holes] <- rough_fill(x, holes, generous, options$control, engine)
    last <- ranks
    ranks <- raised(x, mode_problems(x, NULL, options$control$solver, engine))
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
  ranks
}

# Where signal fills half of a mode or more, too little of its spectrum is left to show the noise.
# The other modes show it, and projecting on their bases takes most of it away.
raise_full_modes <- function(x, problems, ranks, control) {
  dim <- dim(x)
  short <- which(dim <= 2 * most_raised_rank)
  # Every mode may be full, so each is projected on all that it may hold. Only the counts are kept.
  cliffs <- replace(0 * dim, short, vapply(problems[short], late_cliff, 0))
  bases <- vector("list", length(dim))
  for (mode in rep(short, 2)) {
    kept <- pmax(ranks, cliffs)
    kept[kept == 0] <- dim[kept == 0]
    cut <- setdiff(which(kept < dim), mode)
    most <- min(dim[[mode]], prod(kept[-mode]))
    if (length(cut) == 0 || 2 * most < dim[[mode]] || ranks[[mode]] >= most) next
    for (other in cut[lengths(bases[cut]) != dim[cut] * kept[cut]]) {
      bases[[other]] <- start_mode(problems[[other]], kept[[other]], fallback_method, control)$basis
    }
    factors <- replace(lapply(dim, new_identity), cut, bases[cut])
    count <- count_clear(x / mode_unit(problems), mode, factors, problems[[mode]]$engine)
    if (2 * count >= dim[[mode]]) ranks[[mode]] <- max(ranks[[mode]], min(count, most_raised_rank))
  }
  ranks
}

# The last rank, from half the mode's length on, at which the residual falls steeply; or 0. Centring
# a mode makes such a fall at its last rank.
late_cliff <- function(problem) {
  steep <- function(problem) {
    residuals <- mode_residuals(problem)
    residuals[is.na(residuals)] <- 0
    residuals[-length(residuals)] > excess_residual * residuals[-1]
  }
  ranks <- which(steep(problem))
  size <- length(problem$active)
  rank <- max(0L, ranks[2 * ranks >= size & ranks < size - 1])
  # So do quiet slices, but not once they are standardised.
  if (rank == 0 || !steep(rescale_variables(problem, whitening_factor(problem, NULL)))[[rank]]) {
    return(0)
  }
  # Under a strong signal they still do, but then each noisy slice is a component by itself.
  pairs <- leading_pairs(problem, rank, problem$gram$diagonal, accuracies[["loose"]])
  left <- 1 - row_squares(pairs$vectors, problem$engine)
  if (sum(left < absorbed_share * mean(left)) > 1) 0 else rank
}

# How many components of a mode stand clear of the noise, once `x` is projected on `factors`.
count_clear <- function(x, mode, factors, engine) {
  project <- function(cells, power) {
    turned <- lapply(factors, function(factor) if (is_identity(factor)) factor else t(factor^power))
    expand_core(cells, turned, engine)
  }
  core <- project(x, 1)
  squares <- (x - expand_core(core, factors, engine))^2
  # Each cell of the core has the noise of the cells that it sums, however unequal that is.
  variance <- unfold(project(squares, 2), mode) / (1 - length(core) / length(x))
  variance <- variance + (resolved_ratio * .Machine$double.eps)^2 * sum(core^2) # rounding
  by_row <- rowMeans(variance) + tiny
  by_column <- colMeans(variance / by_row) + tiny
  whitened <- scale_cells(unfold(core, mode), 1 / sqrt(by_row), 1 / sqrt(by_column))
  sum(svd(whitened, 0, 0)$d > clear_ratio * sum(sqrt(dim(whitened))))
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
