# From a trial to the table that users get. ?dhpca_compare explains the columns.

# A smaller rank, or a simpler method, is taken if the log of what it leaves unexplained is within
# this of the best, however small the error.
negligible_gain <- c(rank = 0.005, method = 0.001)

log_unexplained <- function(candidate) {
  if (is.na(candidate$reason)) mean(log(candidate$shares)) else NA_real_
}

# `call` is that of the fit, less its rank and method. `data` has what the advice must know: whether
# it is `centred`, which variables are `constant`, and whether it is `plain` enough for prcomp().
new_comparison <- function(trial, call, data) {
  all <- trial$candidates
  field <- function(name, type) vapply(all, `[[`, type, name)
  failed <- !is.na(field("reason", ""))
  listed <- !field("scaled", NA)
  if (all(failed[listed])) abort("computation", "No candidate could be fitted. ", all[[1]]$reason)
  ranks <- lapply(all, `[[`, "rank")
  at <- match(ranks, unique(ranks))
  if (all(lengths(ranks) == 1)) ranks <- unlist(ranks)
  by_case <- function(name) {
    none <- trial$baseline * NA
    vapply(all, function(one) if (is.na(one$reason)) one[[name]] else none, none)
  }
  is_pca <- field("method", "") == fallback_method
  losses <- by_case("losses")
  gains <- losses[, which(is_pca & listed)[at], drop = FALSE] - losses
  logs <- vapply(all, log_unexplained, 0)
  relative <- by_case("relative")
  best_first <- order(!is_pca, logs)
  pca <- best_first[match(at, at[best_first])]
  ratio <- exp(logs - logs[pca])
  choice <- choose_candidate(trial, logs, relative, at, listed)
  table <- as_frame(list(
    method = field("method", ""), rank = ranks, r_squared = 1 - colSums(losses),
    std_error = total_error(trial, losses, trial$baseline), gain = colSums(gains),
    gain_error = total_error(trial, gains, trial$baseline), chosen = seq_along(all) == choice$row,
    unexplained = exp(logs), reduction = 1 - ratio,
    reduction_error = ratio * total_error(trial, relative - relative[, pca, drop = FALSE])
  ))
  rows_of <- function(kept) as_frame(lapply(table, `[`, kept))
  rival <- all[[pca[[choice$row]]]]
  structure(
    rows_of(listed), class = c("dhpca_comparison", "data.frame"), call = call,
    folds = trial$n_folds,
    reasons = stats::setNames(field("reason", ""), candidate_labels(table))[failed & listed],
    scaled_pca = if (!all(listed)) rows_of(!listed)[c("rank", "unexplained")],
    advice = c(data, list(
      worthless = choice$worthless, scale = !listed[[choice$best]], rival_scaled = rival$scaled,
      open_end = trial$open_end, labelled = !is.null(trial$label),
      few = if (is.na(rival$reason)) {
        few_gainers(log(rival$shares / all[[choice$row]]$shares), trial$var_names)
      }
    )),
    format_version = format_version
  )
}

# The standard error of each column's total, which is a ratio to the total of a `baseline` that
# varies with the cases too. Cases with one label are not independent, and count as one.
total_error <- function(trial, losses, baseline = trial$centred) {
  deviations <- losses - outer(baseline, colSums(losses))
  frequency <- rep_len(trial$frequency, nrow(losses))
  if (!is.null(trial$label)) {
    deviations <- rowsum(deviations, trial$label)
    frequency <- rep(1, nrow(deviations))
  }
  count <- sum(frequency)
  sqrt(colSums(deviations^2 / frequency) * count / max(count - 1, 1))
}

# The `best` candidate, the `row` of the table that stands for it, and whether all are `worthless`.
# `at` has the place of each one's rank, and the simplest methods come first.
choose_candidate <- function(trial, logs, relative, at, listed) {
  # Those `among` that are as good as their best, to within the paired error or a slack.
  near_best <- function(among, slack) {
    best <- among[[which.min(logs[among])]]
    error <- total_error(trial, relative[, among, drop = FALSE] - relative[, best])
    among[logs[among] <= logs[[best]] + pmax(error, negligible_gain[[slack]])]
  }
  usable <- which(!is.na(logs) & at %in% at[listed & !is.na(logs)])
  at_rank <- usable[at[usable] == min(at[near_best(usable, "rank")])]
  choice <- list(
    best = near_best(at_rank, "method")[[1]],
    row = near_best(at_rank[listed[at_rank]], "method")[[1]]
  )
  # Rank 0 is the means, or closed noise if that does better.
  closed <- if (!is.null(trial$nothing)) log_unexplained(trial$nothing)
  logs <- c(logs, min(closed, 0, na.rm = TRUE))
  relative <- cbind(relative, if (isTRUE(closed < 0)) trial$nothing$relative else trial$centred)
  c(choice, worthless = length(logs) %in% near_best(c(usable, length(logs)), "rank"))
}

# A gain rests on a few variables if those that gain this `part` of the most are at most `count`,
# and at most this `share` of all, and yet give this much of the `total`.
few_variables <- c(part = 1 / 4, count = 10, share = 1 / 3, total = 1 / 2)

# Their `names`, and the `reduction` of the others; or NULL. `gains` are in logs.
few_gainers <- function(gains, names) {
  top <- order(-gains)[seq_len(sum(gains >= few_variables[["part"]] * max(gains)))]
  most <- min(few_variables[["count"]], few_variables[["share"]] * length(gains))
  if (sum(gains) > 0 && length(top) <= most &&
    sum(gains[top]) >= few_variables[["total"]] * sum(gains)) {
    list(names = names[top], reduction = 1 - exp(-mean(gains[-top])))
  }
}

rank_labels <- function(ranks) vapply(ranks, paste, "", collapse = " x ")

candidate_labels <- function(candidates) {
  paste0("\"", candidates$method, "\" at rank ", rank_labels(candidates$rank))
}

# Whether this is still the table that dhpca_compare() gave, and not a part of it.
is_whole_comparison <- function(x) {
  migrate(list(format_version = attr(x, "format_version")))
  columns <- c(
    "method", "rank", "r_squared", "std_error", "gain", "gain_error", "chosen",
    if (!is_by_r_squared(x)) c("unexplained", "reduction", "reduction_error")
  )
  all(columns %in% names(x)) && isTRUE(sum(x$chosen) == 1) && !is.null(attr(x, "call"))
}

# One saved in format 3 has no other measure.
is_by_r_squared <- function(x) is.null(attr(x, "advice"))

# One warning, which names each cause once, with the candidates that had it.
warn_about_trial <- function(trial) {
  listed <- Filter(function(one) !one$scaled, trial$candidates)
  findings <- lapply(listed, `[[`, "findings")
  causes <- lapply(findings, names)
  findings <- unlist(findings)
  findings <- findings[!duplicated(names(findings))]
  labels <- vapply(listed, function(one) candidate_labels(revise(one, rank = list(one$rank))), "")
  for (cause in names(findings)) {
    had_it <- labels[vapply(causes, function(own) cause %in% own, NA)]
    findings[[cause]] <- paste0(
      "For ", had_it[[1]], if (length(had_it) > 1) paste(" and", length(had_it) - 1, "more"), ": ",
      findings[[cause]]
    )
  }
  warn_of(findings)
}
