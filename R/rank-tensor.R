# The ranks of a tensor: whiten every mode, and count the singular values of each unfolding that are
# above the noise. See "Tensors" in the methods vignette.

# The first round keeps this many directions of each mode, or this share of a short one.
first_ranks <- c(rank = 10, share = 0.5)

# The noise is estimated from the same cells, so its edge is raised by this factor.
tensor_edge_ratio <- 1.1

most_tensor_rank <- 50L

# The `ranks`, and each mode's `selection`.
choose_tensor_ranks <- function(x, options, engine) {
  task <- new_tensor_task(x, options, engine)
  ranks <- pmin(first_ranks[["rank"]], ceiling(first_ranks[["share"]] * dim(x)), dim(x) - 1)
  modes <- read_modes(task, pmax(ranks, 1))
  for (round in seq_len(most_search_rounds)) {
    change <- lapply(modes, slice_variances)
    task <- whiten_task(task, Map(`*`, task$noise, change))
    kept <- pmax(ranks, 1)
    if (round > 1 && length(task$holes) > 0) task <- with_rough_fill(task, kept)
    modes <- read_modes(task, kept)
    selection <- count_components(modes, 1 - length(task$holes) / length(x), options$rule)
    last <- ranks
    ranks <- vapply(selection, `[[`, 1L, "rank")
    even <- stats::median(abs(log(unlist(change)))) < separable_tolerance
    if (all(round > 2, even, ranks == last)) break
  }
  if (any(ranks == 0)) {
    abort(
      "rank", "No component stands above the noise in mode ", toString(which(ranks == 0)),
      ". Give `ranks` to fit anyway."
    )
  }
  list(ranks = feasible_ranks(ranks), selection = selection)
}

# For each mode of the whitened array: the `spectrum` of its unfolding, and that unfolding
# `projected` on the leading `ranks` directions of the other modes. The signal lies there, and each
# slice has its own noise in the `residual` sum of squares, on `dof` degrees of freedom.
read_modes <- function(task, ranks) {
  cells <- whitened_cells(task)
  problems <- mode_problems(cells, NULL, task$control$solver, task$engine)
  pairs <- Map(problems, ranks, f = function(problem, rank) {
    count <- min(length(problem$active), problem$n_obs, rank + 2 * edge_window + 1)
    leading_pairs(problem, count, problem$gram$diagonal, accuracies[["loose"]])
  })
  ranks <- pmin(ranks, lengths(lapply(pairs, `[[`, "values")))
  turns <- Map(pairs, problems, ranks, f = function(own, problem, rank) {
    t(spread_active(own$vectors[, seq_len(rank), drop = FALSE], problem))
  })
  cells <- cells / mode_unit(problems)
  sizes <- lengths(lapply(problems, `[[`, "active"))
  lapply(seq_along(problems), function(mode) {
    problem <- problems[[mode]]
    others <- replace(turns, mode, list(new_identity(problem$n_vars)))
    projected <- expand_core(cells, others, task$engine)
    rounding <- rounding_margin * pairs[[mode]]$rounding
    residual <- drop(spread_active(problem$gram$diagonal, problem)) -
      colSums(mode_last(projected, mode)^2)
    active <- seq_len(problem$n_vars) %in% problem$active
    list(
      spectrum = pairs[[mode]]$values, rank = ranks[[mode]], projected = projected,
      residual = pmax(residual, rounding) * active, rounding = rounding, size = sizes[[mode]],
      total = sum(problem$gram$diagonal),
      n_fibres = prod(sizes[-mode]), dof = (prod(sizes[-mode]) - prod(ranks[-mode])) * active
    )
  })
}

# The mean slice counts for one degree of freedom, as a slice may have none of its own.
slice_variances <- function(mode) {
  over_mean((mode$residual + sum(mode$residual) / max(sum(mode$dof), 1)) / (mode$dof + 1))
}

# A selection for each mode. Its components are counted twice: in its whole unfolding, and in that
# unfolding projected on the components found in the other modes. The projection keeps the signal
# and drops most of the noise, so weaker components show there. The greater count is taken.
count_components <- function(modes, seen, rule) {
  total <- function(field) sum(unlist(lapply(modes, `[[`, field)))
  # The first is too low at high ranks, and the second while the slices are still uneven.
  variance <- max(
    total("residual") / max(total("dof"), 1), min(vapply(modes, trailing_variance, 0))
  )
  structure <- if (rule == "distinct") structured_noise(modes, variance) else 0
  select <- function(mode, values, width) {
    # Filled cells have no residual, and raise the variance of the fitted coordinates by 1 / seen^2.
    fitted <- min(length(mode$projected) / mode$size / width, 1)
    level <- variance * width * (1 + fitted * (1 / seen^2 - 1))
    edge <- max(tensor_edge_ratio * level * noise_edge(width, mode$size) + structure, mode$rounding)
    count <- sum(values > edge)
    limit <- min(most_tensor_rank, mode$size)
    new_selection(
      min(count, limit), values / level, edge / level, limit, count > limit,
      all(mode$residual <= mode$rounding), rule, mode$size
    )
  }
  unfolded <- lapply(modes, function(mode) select(mode, mode$spectrum, mode$n_fibres))
  clear <- Map(function(own, mode) seq_len(min(own$rank, mode$rank)), unfolded, modes)
  Map(modes, seq_along(modes), unfolded, f = function(mode, k, own) {
    if (any(lengths(clear[-k]) == 0)) {
      return(own)
    }
    part <- do.call(`[`, c(list(mode$projected), replace(clear, k, TRUE), drop = FALSE))
    part <- mode_last(part, k)
    projected <- select(mode, svd(part, 0, 0)$d^2, nrow(part))
    if (projected$rank > own$rank) projected else own
  })
}

# How far correlated noise has raised the edge of an unfolding's spectrum above that of white noise.
# Such noise has components that survive a projection. The least excess of any mode is taken.
structured_noise <- function(modes, variance) {
  excess <- vapply(modes, function(mode) {
    values <- mode$spectrum
    cliff <- max(0L, which(values[-length(values)] > cliff_ratio * values[-1]))
    if (length(values) - cliff <= 2 * least_edge_window) {
      return(Inf)
    }
    white <- variance * (sqrt(mode$size) + sqrt(mode$n_fibres))^2
    spectrum_threshold(values, cliff, white, white) - white
  }, 0)
  if (any(is.finite(excess))) min(excess) else 0
}

# The variance of white noise that would leave as much beyond the mode's leading eigenvalues.
trailing_variance <- function(mode) {
  leading <- seq_len(min(mode$rank, mode$size - 1, mode$n_fibres - 1))
  expected <- mode$size - sum(white_eigenvalues(mode$n_fibres, mode$size, length(leading)))
  max(mode$total - sum(mode$spectrum[leading]), mode$rounding) / (mode$n_fibres * expected)
}

# A slice with this many times the median's noise variance costs an unweighted fit much accuracy.
noisy_slice_ratio <- 10

describe_tensor_ranks <- function(fit) {
  limited <- which(vapply(fit$selection, `[[`, NA, "at_limit"))
  noise <- fit$slice_noise
  # The fit saw the scaled slices.
  for (mode in stats::na.omit(fit$modes[["scale"]])) noise[[mode]] <- noise[[mode]] / fit$scale^2
  spread <- vapply(noise, function(variances) max(variances) / stats::median(variances), 0)
  mode <- which.max(replace(spread, !is.finite(spread), 0))
  uneven <- isTRUE(spread[[mode]] > noisy_slice_ratio) && !fit$selection[[mode]]$at_rounding
  paste(collapse = " ", c(
    paste0("Chose ranks ", paste(fit$ranks, collapse = " x "), "."),
    if (length(limited) > 0) {
      paste0("The noise was not reached in mode ", toString(limited), ": give `ranks` if you can.")
    },
    if (uneven && is.null(fit$noise)) {
      paste0(
        "Slice ", list_names(which.max(noise[[mode]]), fit$dimnames[[mode]]), " of mode ",
        mode, " has ", format_count(spread[[mode]]), " times the median's noise variance. Try ",
        "`method = \"separable\"`, and check it with `dhpca_compare()`."
      )
    }
  ))
}
