# Cross-validation of a tensor, whose held-out cells are fitted as missing.

# `cells` are the positions of those that are seen, and `fold` has an entry for each.
cross_validate_tensor <- function(x, cells, fold, candidates, options, engine, tick) {
  held <- split(seq_along(fold), fold)
  # In range, whatever the units.
  unit <- power_of_two(max(abs(x[cells])))
  values <- x[cells] / unit
  baseline <- numeric(length(cells))
  for (rows in held) baseline[rows] <- (values[rows] - mean(values[-rows]))^2
  trial <- new_trial(baseline / sum(baseline), nrow(candidates))
  for (rows in held) {
    training <- replace(x, cells[rows], NA)
    trial <- try_candidates(trial, rows, tick = tick, function(k) {
      fit <- tucker_of(training, candidates$rank[[k]], candidates$method[[k]], options, engine)
      fill <- expand_core(fit$core, fit$factors, engine)[cells[rows]] / unit
      list(
        losses = (fill - values[rows])^2 / sum(baseline), findings = tensor_findings(fit, options)
      )
    })
  }
  trial
}

# The automatic ranks, and a third fewer and more.
tensor_ranks_to_try <- function(x, options, engine) {
  ranks <- suppressMessages(choose_tensor_ranks(x, options, engine), "dhpca_message_rank")$ranks
  lapply(
    -1:1, function(step) feasible_ranks(pmin(pmax(ranks + step * ceiling(ranks / 3), 1), dim(x)))
  )
}
