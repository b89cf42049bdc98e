#' Print and summarise a fit
#'
#' `print()` keeps to one screen. `summary()` splits the total variance into each
#' component's signal, the noise and a remainder, and shows the diagnostics that
#' [dhpca-diagnostics] explains. Every proportion is of the total variance, noise
#' included. A component's own share is its signal; "with its noise" adds the noise
#' along it, and is the share that the data's projection on it holds.
#'
#' @section The model's fit:
#' For `"ml"`, `statistic` tests the fit against an unrestricted covariance on `df` degrees
#' of freedom. It has Bartlett's correction, as in [factanal()]. `rmsea`, its 90% interval and
#' `tli` are those of `psych::fa()`. They and `cfi` differ from lavaan's only by that correction.
#' `srmr` is the root mean square of the residual correlations; see [residuals.dhpca()].
#'
#' With missing cells, the statistic is the likelihood ratio against the saturated
#' full-information fit, and the correction allows for their pattern. `rmsea`, `tli` and `cfi`
#' then estimate what complete data would give, as lavaan's `.robust` ones do. Where that fit
#' would be slow, `summary()` leaves the test out and says so; `glance()` always makes it.
#'
#' A fit to complete data on up to 250 variables knows all of these, and otherwise they need
#' `data`. Where there is no test, or it cannot hold its level, a note says why. For the other
#' methods, `data` gives the likelihood and `srmr`.
#'
#' Given `data`, the summary also checks that the noise is uncorrelated. It names the pairs of
#' variables whose residuals correlate by over 0.3 and beyond chance, and the pairs that make a
#' component by themselves. It counts the pairs that it could not check: those that too few rows
#' have, and those outside the 2,000 variables with the longest rows of `rotation`. The residuals
#' are those of a fit by maximum likelihood at the same rank, as other methods misjudge quiet
#' variables.
#'
#' @param data `NULL`, or the data, as for `newdata` in [predict.dhpca()].
#' @param x,object A `"dhpca"` fit, or for `print()` its summary.
#' @param digits Whole number of digits to show.
#' @param ... Ignored.
#' @return `print()` returns `x` invisibly. `summary()` returns a list of class
#'   `"summary.dhpca"`: `importance`, a matrix as for [prcomp()]; `variance`, a
#'   data frame of each `part`, its `variance` and its `proportion`; `variables`, a
#'   data frame of each one's `variance`, `signal`, `noise` and `communality` (the
#'   signal's share); `obs_noise`; `blocks`; `noise_range`; `on_bound`, the positions of variables
#'   whose noise is zero or at its floor (with `correlated`, the part of it that their partners do
#'   not predict);
#'   `dominated`, a data frame of `component`, `variable` and `share`; `statistics`, a
#'   list of `logLik`, `AIC`, `BIC`, `statistic`, `df`, `p.value`, `rmsea`, `tli`, `srmr`, `cfi`,
#'   `rmsea.conf.low` and `rmsea.conf.high`, with `NA` for those not known; `test_notes`, sentences
#'   on a test that is lacking or in doubt; `correlated`, a data frame of pairs `first` and `second`
#'   and their `correlation`, and `unchecked`, a count of pairs, both `NULL` without `data`; `fit`,
#'   without its scores; and for a rotated fit `rotated`, likewise.
#' @examples
#' summary(dhpca(state.x77, 2, scale = TRUE))
#' summary(dhpca(attitude, 2, "ml"), data = attitude)
#' @export
summary.dhpca <- function(object, ..., data = NULL) {
  object <- opened(object, ...)
  catch_memory({
    read <- if (!is.null(data)) read_data(object, data)
    tested <- model_statistics(object, read, summary_budget)
    engine <- local_engine()
    correlated <- if (!is.null(data)) correlated_residuals(noise_check(object, read, engine))
  })
  components <- colnames(object$rotation)
  shares <- signal_shares(object)
  parts <- c(object$sdev^2, sum(object$noise_var))
  parts <- c(parts, object$total_var - sum(parts))
  varying <- setdiff(seq_along(object$noise_var), object$diagnostics$constant)
  importance <- rbind(
    `Standard deviation` = object$sdev, `Proportion of Variance` = shares,
    `Cumulative Proportion` = cumsum(shares)
  )
  colnames(importance) <- components
  object[c("x", "regression_scores")] <- list(NULL)
  structure(class = "summary.dhpca", list(
    importance = importance,
    variance = data.frame(
      part = c(components, "noise", "remainder"), variance = parts,
      proportion = parts / object$total_var
    ),
    variables = variable_table(object),
    obs_noise = object$obs_noise,
    blocks = object$blocks,
    noise_range = range(object$noise_var[varying]),
    on_bound = sort(union(varying[object$noise_var[varying] == 0], object$diagnostics$at_floor)),
    dominated = dominated_components(object),
    fit = object, statistics = tested$statistics, correlated = correlated$pairs,
    unchecked = correlated$unchecked, test_notes = tested$notes, rotated = NULL
  ))
}

#' @rdname summary.dhpca
#' @export
print.summary.dhpca <- function(x, digits = 3, ...) {
  fit <- migrate(x$fit)
  say(describe_fit(fit))
  if (!is.null(x$rotated)) print_rotation(migrate(x$rotated))
  cat("\nTotal variance ", format(fit$total_var, digits = digits), ":\n", sep = "")
  variance <- x$variance$variance
  variance[abs(x$variance$proportion) < 1e-6 & x$variance$part == "remainder"] <- 0
  print(data.frame(
    variance = formatC(variance, digits = digits, format = "g"),
    proportion = format_percent(x$variance$proportion),
    cumulative = format_percent(cumsum(x$variance$proportion)),
    `with its noise` = c(format_percent(signal_shares(fit) + noise_shares(fit)), "", ""),
    row.names = x$variance$part, check.names = FALSE
  ))
  cat("\nBlocks:\n")
  print(x$blocks, row.names = FALSE)
  cat("\n")
  say("Noise variance runs from ", paste(signif(x$noise_range, digits), collapse = " to "), ".")
  if (!is.null(x$obs_noise)) say(describe_obs_noise(x$obs_noise, digits))
  for (line in describe_statistics(x$statistics)) say(line)
  if (method_of(fit$method)$maximises || !is.null(x$correlated)) {
    for (line in x$test_notes) say(line)
  }
  print_noise_pairs(x, fit)
  notes <- c(summary_notes(x, fit), describe_doubts(fit))
  for (line in notes) say(line)
  if (length(notes) > 0) say("See ?`dhpca-diagnostics`.")
  invisible(x)
}

print_noise_pairs <- function(summary, fit) {
  if (nrow(fit$correlated) > 0) {
    say(
      "The model has correlated noise in ", count_of(nrow(fit$correlated), "pair"), ": ",
      list_pairs(fit$correlated), "."
    )
  }
  for (line in describe_checked(summary$correlated, summary$unchecked, fit)) say(line)
  if (NROW(summary$correlated) > 0) print_unmodelled_pairs(summary$correlated, fit)
}

print_rotation <- function(rotated, digits = 2, cutoff = 0.3, sort = TRUE) {
  fit <- rotated$fit
  decimals <- function(values) format_decimals(values, digits)
  show <- function(cells) print(cells, quote = FALSE, right = TRUE)
  loadings <- standardised_loadings(rotated)
  communality <- rowSums(unclass(fit$loadings)^2) / variable_sd(fit)^2
  cells <- cbind(
    ifelse(abs(loadings) < cutoff, "", decimals(loadings)),
    h2 = decimals(communality), u2 = decimals(1 - communality)
  )
  say("Standardised loadings after ", rotated$rotation, "; those under ", cutoff, " are blank.")
  cat("\n")
  show(cells[if (sort) simple_order(loadings) else TRUE, , drop = FALSE])
  variance <- factor_variances(loadings, rotated$correlation)
  cat("\n")
  show(decimals(rbind(
    Variance = variance, Proportion = variance / nrow(loadings),
    Determinacy = factor_determinacy(rotated)
  )))
  if (max(abs(rotated$correlation - diag(fit$rank))) > 1e-6) {
    cat("\nFactor correlations:\n")
    show(replace(decimals(rotated$correlation), upper.tri(rotated$correlation), ""))
  }
}

summary_notes <- function(x, fit) {
  diagnostics <- fit$diagnostics
  names <- rownames(fit$rotation)
  dominated <- utils::head(x$dominated, 5)
  c(
    if (length(x$on_bound) > 0) {
      paste0(
        if (length(diagnostics$at_floor) > 0) "Noise at its floor" else "On the zero-noise bound",
        ": ", list_names(x$on_bound, names),
        ". That is normal for nearly noiseless variables",
        if (nrow(fit$correlated) > 0) ", and for those whose partners predict their noise",
        "; otherwise lower the rank."
      )
    },
    if (nrow(dominated) > 0) {
      paste0(
        "One variable dominates ", toString(paste0(
          dominated$component, " (`", dominated$variable, "`, ", format_percent(dominated$share),
          ")"
        )), ". ", suggest_simpler(fit, "leaving the variable out")
      )
    },
    if (length(diagnostics$constant) > 0) {
      paste0("Constant, so given no loading: ", list_names(diagnostics$constant, names), ".")
    },
    if (diagnostics$n_spare > 0) {
      paste0("Under the noise edge: the last ", count_of(diagnostics$n_spare, "component"), ".")
    },
    if (diagnostics$n_removed > 0) {
      paste0("Removed from the data first: ", count_of(diagnostics$n_removed, "component"), ".")
    }
  )
}

dominated_components <- function(fit) {
  largest <- apply(abs(fit$rotation), 2, which.max)
  share <- fit$rotation[cbind(largest, seq_len(fit$rank))]^2
  data.frame(
    component = colnames(fit$rotation), variable = variable_labels(fit)[largest], share = share
  )[share > 0.5, ]
}

variable_table <- function(fit) {
  signal <- unname(rowSums(unclass(fit$loadings)^2))
  noise <- unname(fit$noise_var)
  variance <- signal + noise
  data.frame(
    variance = variance, signal = signal, noise = noise,
    communality = ifelse(variance > 0, signal / variance, 0),
    row.names = make.unique(paste(variable_labels(fit)))
  )
}

describe_obs_noise <- function(obs_noise, digits) {
  levels <- signif(stats::quantile(obs_noise, c(0, 0.5, 1), na.rm = TRUE), digits)
  noisiest <- order(-obs_noise, na.last = NA)
  paste0(
    "The observations' noise factors run from ", levels[[1]], " to ", levels[[3]], ", with median ",
    levels[[2]], ". The noisiest are ", list_names(utils::head(noisiest, 5), names(obs_noise)), "."
  )
}

describe_statistics <- function(statistics) {
  known <- function(name) !is.na(statistics[[name]] %||% NA)
  listed <- function(labels, digits) {
    labels <- labels[vapply(names(labels), known, NA)]
    if (length(labels) > 0) {
      paste0(
        toString(paste(labels, format_decimals(unlist(statistics[names(labels)]), digits))), "."
      )
    }
  }
  c(
    listed(c(logLik = "Log-likelihood", AIC = "AIC", BIC = "BIC"), 1),
    if (known("p.value")) {
      paste0(
        "Chi-squared ", format_decimals(statistics$statistic, 1), " on ", statistics$df,
        " degrees of freedom, p ", sub(
          "^(?!<)", "= ", format.pval(statistics$p.value, 2, 0.001), perl = TRUE
        ), "."
      )
    },
    listed(c(rmsea = "RMSEA", tli = "TLI", cfi = "CFI", srmr = "SRMR"), 3),
    if (known("rmsea.conf.low")) {
      bounds <- format_decimals(c(statistics$rmsea.conf.low, statistics$rmsea.conf.high), 3)
      paste0("The RMSEA's 90% interval is ", bounds[[1]], " to ", bounds[[2]], ".")
    }
  )
}

describe_checked <- function(pairs, unchecked, fit) {
  count <- count_varying(fit)
  # A summary saved in format 3 did not count them.
  unchecked <- unchecked %||% max(choose(count, 2) - choose(most_paired_variables, 2), 0)
  if (!is.null(pairs) && unchecked > 0) {
    paste0(
      "Of ", count_of(choose(count, 2), "pair"), " of variables, ", format_count(unchecked),
      " could not be checked for correlated noise: ", if (count > most_paired_variables) {
        paste("only", format_count(most_paired_variables), "variables are paired.")
      } else {
        "too few rows have both, or a few rows hold most of the noise."
      },
      if (nrow(pairs) == 0 && unchecked < choose(count, 2)) " None of the others stands out."
    )
  } else if (identical(nrow(pairs), 0L)) {
    other <- if (nrow(fit$correlated) > 0) "other "
    paste0("No ", other, "pair of variables has clearly correlated noise.")
  }
}

list_pairs <- function(pairs) {
  shown <- utils::head(pairs[order(-abs(pairs$correlation)), ], 5)
  paste0(toString(paste0(
    "`", readable(shown$first), "` and `", readable(shown$second), "` (",
    trimws(format_decimals(shown$correlation, 2)), ")"
  )), if (nrow(pairs) > 5) ", and more")
}

print_unmodelled_pairs <- function(pairs, fit) {
  say(
    "Beyond what the model allows for, there is correlation between ", list_pairs(pairs),
    ". That can bend the components. ",
    "If many are named, try a higher rank or `correlated = \"auto\"`. To model these, use"
  )
  found <- quote(summary(fit, data = x)$correlated)
  if (nrow(fit$correlated) > 0) found <- bquote(rbind(fit$correlated, .(found)))
  method <- if (!method_of(fit$method)$takes_pairs) list(method = default_method)
  show_call(as.call(c(quote(update), quote(fit), method, list(correlated = found))))
}

describe_fit <- function(fit) {
  source <- if (is.na(fit$n_obs)) "a covariance matrix" else count_of(fit$n_obs, "observation")
  paste0(
    method_of(fit$method)$label, ", rank ", fit$rank,
    if (!is.null(fit$selection)) " (chosen from the data)", ": ", source, " of ",
    count_of(nrow(fit$rotation), "variable"),
    if (fit$n_missing > 0) paste0(", ", count_of(fit$n_missing, "cell"), " missing"),
    if (fit$n_missing > 0 && (fit$unstored == "missing" || 2 * mean_seen(fit) < fit$n_obs)) {
      paste0(" (", format_percent(mean_seen(fit) / fit$n_obs), " seen)")
    },
    if (nrow(fit$correlated) > 0) paste0(", ", count_of(nrow(fit$correlated), "correlated pair")),
    if (!is.null(fit$obs_effects) && !fit$counts) {
      paste0(", ", count_of(ncol(fit$obs_effects), "effect"), " for each observation")
    }
  )
}

#' @name summary.dhpca
#' @export
print.dhpca <- function(x, digits = 3, ...) {
  fit <- migrate(x)
  say(describe_fit(fit))
  shown <- seq_len(min(fit$rank, max(1, (getOption("width") - 20) %/% (digits + 8))))
  strengths <- rbind(
    `Signal sd` = formatC(fit$sdev, digits = digits, format = "g"),
    `Signal share` = format_percent(signal_shares(fit)),
    `  with its noise` = format_percent(signal_shares(fit) + noise_shares(fit))
  )
  colnames(strengths) <- colnames(fit$rotation)
  cat("\n")
  print(strengths[, shown, drop = FALSE], quote = FALSE, right = TRUE)
  say("Noise is ", format_percent(sum(fit$noise_var) / fit$total_var), " of the total variance.")
  n_vars <- nrow(fit$rotation)
  rows <- seq_len(if (n_vars <= 12) n_vars else 8)
  rotation <- fit$rotation[rows, shown, drop = FALSE]
  if (!is.null(rownames(rotation))) rownames(rotation) <- strtrim(readable(rownames(rotation)), 18)
  cat("\nRotation", if (length(rotation) < length(fit$rotation)) {
    sprintf(" (first %d x %d of %d x %d)", nrow(rotation), ncol(rotation), n_vars, fit$rank)
  }, ":\n", sep = "")
  print(format(round(rotation, digits), scientific = FALSE), quote = FALSE, right = TRUE)
  for (line in describe_doubts(fit)) say(line)
  invisible(x)
}

# summary() spends up to this many multiply-adds on the unrestricted fit, which is a few seconds.
summary_budget <- 1e10
