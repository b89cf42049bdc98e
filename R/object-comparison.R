# From a trial to the table that users get. ?dhpca_compare explains the columns.

# A smaller rank, or a simpler method, is taken if its R^2 is within this of the best, however small
# the error. The second is too little to show when printed.
negligible_r_squared <- c(rank = 0.005, method = 1e-4)

# `size` orders the candidates' ranks. `call` is that of the fit, less its rank and method.
new_comparison <- function(candidates, size, trial, call, n_folds) {
  failed <- !is.na(trial$reasons)
  if (all(failed)) abort("computation", "No candidate could be fitted. ", trial$reasons[[1]])
  losses <- trial$losses
  losses[, failed] <- NA
  frequency <- rep_len(trial$frequency, nrow(losses))
  n_obs <- sum(frequency)
  # A total of losses is a ratio to the baseline's, which varies with the rows too.
  error <- function(losses) {
    deviations <- losses - outer(trial$baseline, colSums(losses))
    sqrt(colSums(deviations^2 / frequency) * n_obs / max(n_obs - 1, 1))
  }
  is_pca <- candidates$method == fallback_method
  same_rank <- match(candidates$rank, candidates$rank[is_pca])
  gains <- losses[, which(is_pca)[same_rank], drop = FALSE] - losses
  r_squared <- 1 - colSums(losses)
  # Whether each is as good as the best of those `among`, to within its paired error or `slack`.
  near_best <- function(among, slack) {
    best <- among[[which.max(r_squared[among])]]
    allowed <- pmax(error(losses[, among, drop = FALSE] - losses[, best]), slack)
    among[r_squared[among] >= r_squared[[best]] - allowed]
  }
  good <- near_best(which(!failed), negligible_r_squared[["rank"]])
  at_rank <- which(!failed & same_rank == same_rank[[good[[which.min(size[good])]]]])
  table <- list(
    method = candidates$method, rank = candidates$rank, r_squared = r_squared,
    std_error = error(losses), gain = colSums(gains), gain_error = error(gains),
    chosen = seq_along(failed) == near_best(at_rank, negligible_r_squared[["method"]])[[1]]
  )
  structure(
    as_frame(table), class = c("dhpca_comparison", "data.frame"), call = call, folds = n_folds,
    reasons = stats::setNames(trial$reasons, candidate_labels(candidates))[failed],
    format_version = format_version
  )
}

rank_labels <- function(ranks) vapply(ranks, paste, "", collapse = " x ")

candidate_labels <- function(candidates) {
  paste0("\"", candidates$method, "\" at rank ", rank_labels(candidates$rank))
}

# One warning, which names each cause once, with the candidates that had it.
warn_about_trial <- function(trial, candidates) {
  causes <- lapply(trial$findings, names)
  findings <- unlist(trial$findings)
  findings <- findings[!duplicated(names(findings))]
  labels <- candidate_labels(candidates)
  for (cause in names(findings)) {
    had_it <- labels[vapply(causes, function(own) cause %in% own, NA)]
    findings[[cause]] <- paste0(
      "For ", had_it[[1]], if (length(had_it) > 1) paste(" and", length(had_it) - 1, "more"), ": ",
      findings[[cause]]
    )
  }
  warn_of(findings)
}
