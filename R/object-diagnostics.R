#' Diagnostics, warnings and errors
#'
#' A doubtful fit gives one warning, which has a class for each cause, and records
#' the causes in the object. [summary.dhpca()] also shows what is worth knowing
#' but is no fault.
#'
#' @section Warnings:
#' All inherit `"dhpca_warning"`.
#' \describe{
#'   \item{`dhpca_warning_not_converged`}{A block, HOOI or the fit to incomplete
#'     data used up `max_iterations`; `converged` is `FALSE`. The usual causes are
#'     variables on very different scales and too high a rank. See
#'     `plot(fit, type = "convergence")`. For `"separable"`, the observations' noise
#'     may not have settled, as when many variables are non-zero in only a few rows.}
#'   \item{`dhpca_warning_not_identified`}{With \eqn{p} variables and rank \eqn{r},
#'     \eqn{(p - r)^2 < p + r}. Or the observations are so few that the components fit
#'     them exactly. Or a component rests so wholly on one variable,
#'     usually because of its units, that the covariances say nothing of its noise.
#'     Many splits into signal and noise then fit equally well, and this is one of
#'     them. `diagnostics$identified` is `FALSE`.}
#'   \item{`dhpca_warning_unlinked`}{Some sets of variables are never seen together,
#'     even through others, so the data says nothing of their relation.
#'     `diagnostics$unlinked` lists their positions.}
#'   \item{`dhpca_warning_precision`}{The weakest component is so far below the
#'     strongest that rounding has blurred it; `diagnostics$precise` is `FALSE`.
#'     From `covmat`, moments, many incomplete rows or without safeguards, this starts
#'     near a ratio of 1e6 in `sdev`. From complete data it starts near 1e13.}
#'   \item{`dhpca_warning_zero_sdev`}{A component has no signal, and its direction
#'     means nothing. The data has a lower rank; or, without safeguards, the
#'     algorithm kept a negative eigenvalue; or rounding swallowed it.}
#'   \item{`dhpca_warning_range`}{The variances are beyond the range of a double.
#'     `rotation`, `sdev` and the scores are still right.}
#'   \item{`dhpca_warning_weak_signal`}{From [confint.dhpca()]: a component's expected
#'     error is over 0.5, where the intervals cover less than they claim.}
#'   \item{`dhpca_warning_layout`}{A data frame looks like a misread file: it has
#'     a column of row numbers, a row of totals, data for a header, or shifted
#'     columns. It was fitted as given.}
#'   \item{`dhpca_warning_identifier`}{A column of whole numbers counts the rows, or
#'     has the name and the look of an identifier. It was fitted as a variable.}
#'   \item{`dhpca_warning_grouping`}{A column that dplyr groups by was fitted as a
#'     variable. There is one fit to all rows, not one to each group.}
#' }
#'
#' @section In the summary:
#' \describe{
#'   \item{Variables on the zero-noise bound}{Their imputed signal reached their
#'     whole variance. That is normal for a nearly noiseless variable. If you know
#'     that it is noisy, the rank is too high or its noise is correlated. `"ml"` and
#'     `"separable"` stop at a small floor instead, listed in `diagnostics$at_floor`.}
#'   \item{Dominated components}{One variable holds more than half of the
#'     component, against the paper's incoherence condition. Its noise and the
#'     component are then hard to tell apart. Try `scale = TRUE`, a lower rank, or
#'     leaving the variable out.}
#'   \item{Spare components}{`diagnostics$n_spare` components lay under the noise
#'     edge and were drifting onto single variables. They were read off the matrix
#'     imputed without them, and are the last block, with no iterations.}
#'   \item{Removed components}{`diagnostics$n_removed` components were strong
#'     enough to be taken out of the data before imputing. They are the first
#'     block, with no iterations.}
#'   \item{A single block}{If deflation ends in a fit that explains the covariances
#'     worse than PCA does, the loop runs again from PCA's fit, as one block.}
#'   \item{Remainder}{Total variance less signal and noise. It is zero at a
#'     converged fit with no variable on the bound, and slightly negative with some.
#'     A weighted fit keeps the deflated fit's noise, and so leaves a small one too.}
#' }
#' `diagnostics` also holds `constant`, the positions of constant variables;
#' `blank`, the input positions of variables left out as all `NA`; `obs_prior`,
#' which a separable fit uses to judge new rows; and the flags `safeguards`,
#' `scale_estimated` and `least_squares` (a fit to incomplete data that was
#' saved in format 1, and scores incomplete rows so).
#'
#' @section Messages:
#' All inherit `"dhpca_message"`.
#' \describe{
#'   \item{`dhpca_message_single_variable`}{One variable holds over 90% of a component,
#'     usually because of its units. Its scores are then that variable, but `sdev`
#'     counts only what it shares with the others.}
#'   \item{`dhpca_message_spare`}{The fit has spare components, as above, so it differs
#'     from principal-axis factoring at that rank. To iterate them all the same, give
#'     `covmat` with no `n_obs`.}
#'   \item{`dhpca_message_dropped`}{A formula's default `na.action` dropped incomplete
#'     rows. Giving `na.action` yourself is silent.}
#'   \item{`dhpca_message_blank`}{Rows or columns that are all `NA` were left out.}
#'   \item{`dhpca_message_symmetric`}{`x` may be a covariance matrix, or half of one.}
#'   \item{`dhpca_message_rank`, `dhpca_message_progress`}{The rank chosen; progress.}
#' }
#'
#' @section Errors:
#' All inherit `"dhpca_error"`, with one of the subclasses `dhpca_error_argument`,
#' `_rank`, `_type`, `_text` (numbers read as text), `_non_finite`, `_missing`,
#' `_constant`, `_size`, `_covmat`, `_formula`, `_sparse`, `_weights`, `_counts`,
#' `_variables` (columns
#' that do not match), `_no_scores`, `_intervals`, `_unsupported`,
#' `_source` (a piece that
#' failed), `_memory`, `_package` (a suggested package is needed), `_format` (an
#' object from a later release) or `_computation`.
#'
#' @name dhpca-diagnostics
#' @examples
#' tryCatch(dhpca(iris[1:4], 2), dhpca_warning_not_identified = conditionMessage)
#' tryCatch(dhpca(iris, 1), dhpca_error = conditionMessage)
NULL

diagnose <- function(estimate, problem, origin, settings) {
  active <- problem$active
  rank <- length(estimate$values)
  leaves_residual <- !isTRUE(rank >= problem$dof)
  list(
    identified = !settings$imputes ||
      (is_identified(length(active), rank) && leaves_residual && !estimate$undetermined),
    precise = estimate$precise %||% is_precise(estimate),
    n_spare = as.integer(estimate$n_spare),
    n_removed = estimate$n_removed,
    constant = seq_len(problem$n_vars)[-active],
    blank = which(!origin$kept_vars),
    safeguards = settings$safeguards,
    scale_estimated = origin$scale_estimated,
    at_floor = active[estimate$at_floor],
    unlinked = unlinked_sets(problem),
    obs_prior = estimate$obs_prior,
    least_squares = FALSE,
    frequencies = origin$frequencies,
    unknown = origin$unknown
  )
}

unlinked_sets <- function(problem) {
  set <- if (!is.null(problem$holes)) linked_sets(problem$holes, problem$engine)[problem$active]
  if (length(unique(set)) > 1) unname(split(problem$active, set))
}

warn_about_fit <- function(fit, to_convergence, dof) {
  findings <- c(
    not_identified = if (!fit$diagnostics$identified) explain_unidentified(fit, dof),
    unlinked = if (!is.null(fit$diagnostics$unlinked)) explain_unlinked(fit),
    few_observations = if (method_of(fit$method)$likelihood) explain_few_observations(fit),
    not_converged = if (!fit$converged && to_convergence) explain_unconverged(fit),
    precision = if (!fit$diagnostics$precise) {
      paste(
        "The weakest components are at the limit of floating-point precision.",
        "Complete data, fitted with safeguards, goes furthest."
      )
    },
    zero_sdev = if (any(fit$sdev == 0)) {
      paste0(
        "No signal is left for ", toString(colnames(fit$rotation)[fit$sdev == 0], width = 40),
        ": `sdev` is zero.",
        if (any(fit$sdev > 0)) paste0(" Use `rank = ", sum(fit$sdev > 0), "`."),
        if (!fit$diagnostics$safeguards) " Or try `control = dhpca_control(safeguards = TRUE)`."
      )
    },
    range = if (!is.finite(fit$total_var) || fit$total_var < .Machine$double.xmin) {
      "`noise_var` and `total_var` are beyond the range of a double. Rescale the data."
    }
  )
  warn_of(findings)
  warn_of(surprises(fit), inform)
}

# A variable that holds this share of a component is that component.
lone_share <- 0.9

# What is no fault of the fit, but seldom what its user expects.
surprises <- function(fit) {
  lone <- which(column_ranges(fit$rotation)[2, ]^2 > lone_share & fit$sdev > 0)
  n_spare <- fit$diagnostics$n_spare
  c(
    single_variable = if (length(lone) > 0 && fit$diagnostics$identified) {
      leads <- apply(fit$rotation[, lone, drop = FALSE], 2, which.max)
      names <- readable(variable_labels(fit)[leads])
      paste0(
        "One variable is a component by itself: ",
        toString(paste0("PC", lone, " is `", names, "`"), width = 100), ". ",
        suggest_simpler(fit, "leaving the variable out")
      )
    },
    spare = if (n_spare > 0) {
      paste0(
        "Only ", fit$rank - n_spare, " of ", count_of(fit$rank, "component"), " stood above the ",
        "noise. The diagonal was not iterated for the rest, so `noise_var` may be too high.",
        if (n_spare < fit$rank) paste0(" Use `rank = ", fit$rank - n_spare, "`.")
      )
    }
  )
}

# Only what is still open to this fit.
suggest_simpler <- function(fit, last, units_matter = TRUE) {
  options <- c(
    if (units_matter && !fit$diagnostics$scale_estimated) {
      paste0("`scale = TRUE`", if (length(fit$diagnostics$constant) > 0) " without the constants")
    },
    if (fit$rank > 1) "a lower `rank`"
  )
  paste0("Try ", toString(options), if (length(options) > 0) " or ", last, ".")
}

explain_unconverged <- function(fit) {
  method <- method_of(fit$method)
  last <- if (method$separable && all(fit$blocks$converged)) {
    paste0("`method = \"", default_method, "\"`: the observations' noise did not settle")
  } else {
    "more `max_iterations` in `dhpca_control()`"
  }
  paste("The fit did not converge.", suggest_simpler(fit, last, !method$likelihood))
}

explain_few_observations <- function(fit) {
  if (is.null(fit$x) || nrow(fit$x) * few_observations[["share"]] <= 1) {
    return(NULL)
  }
  weights <- if (is.null(fit$na.action)) fit$weights
  squares <- (fit$x / max(fit$sdev, tiny))^2 * (weights %||% 1) * (fit$size %||% 1) /
    (fit$obs_noise %||% 1)
  few <- rests_on_few(squares, if (fit$diagnostics$frequencies) weights %||% 1 else 1)
  if (any(few)) {
    paste0(
      "Only a few observations carry ", toString(colnames(fit$x)[few], width = 40), ". If many ",
      "variables are rarely non-zero, as words are, use `method = \"", default_method, "\"`.",
      if (is.null(fit$obs_noise)) " If some rows are wild, use `method = \"separable\"`."
    )
  }
}

explain_unlinked <- function(fit) {
  sets <- vapply(fit$diagnostics$unlinked, list_names, "", rownames(fit$rotation))
  paste0(
    "No observation links these sets of variables, so their relation is not identified: ",
    paste0("(", utils::head(sets, 5), ")", collapse = "; "),
    if (length(sets) > 5) paste(" and", length(sets) - 5, "more"), ". Fit each set alone."
  )
}

explain_unidentified <- function(fit, dof) {
  n_vars <- nrow(fit$rotation) - length(fit$diagnostics$constant)
  too_few <- if (isTRUE(fit$rank >= dof)) {
    "the observations are"
  } else if (!is_identified(n_vars, fit$rank)) {
    paste0(n_vars, if (n_vars < nrow(fit$rotation)) " non-constant", " variables are")
  }
  paste0("The noise is not identified: ", if (is.null(too_few)) {
    paste("a component rests on one variable alone.", suggest_simpler(fit, "leaving it out"))
  } else {
    allowed <- sum(is_identified(n_vars, seq_len(min(fit$rank, ceiling(dof) - 1, na.rm = TRUE))))
    paste0(
      too_few, " too few for rank ", fit$rank, ". Use `",
      if (allowed > 0) paste("rank =", allowed) else paste0("method = \"", fallback_method, "\""),
      "`."
    )
  })
}

describe_doubts <- function(fit) {
  doubts <- c(
    if (!fit$converged) "did not converge",
    if (!fit$diagnostics$identified) "noise not identified",
    if (!is.null(fit$diagnostics$unlinked)) "some variables are never linked",
    if (!fit$diagnostics$precise) "floating-point precision ran out",
    if (any(fit$sdev == 0)) "a component has no signal"
  )
  if (length(doubts) > 0) paste0("Caution: ", paste(doubts, collapse = "; "), ".")
}
