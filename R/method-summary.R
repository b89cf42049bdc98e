#' Print and summarise a fit
#'
#' `print()` keeps to one screen. `summary()` splits the total variance into each
#' component's signal, the noise and a remainder, and shows the diagnostics that
#' [dhpca-diagnostics] explains. Every proportion is of the total variance, noise
#' included. A component's own share is its signal; "with its noise" adds the noise
#' along it, and is the share that the data's projection on it holds.
#'
#' @param x,object A `"dhpca"` fit, or for `print()` its summary.
#' @param digits Whole number of digits to show.
#' @param ... Ignored.
#' @return `print()` returns `x` invisibly. `summary()` returns a list of class
#'   `"summary.dhpca"`: `importance`, a matrix as for [prcomp()]; `variance`, a
#'   data frame of each `part`, its `variance` and its `proportion`; `variables`, a
#'   data frame of each one's `variance`, `signal`, `noise` and `communality` (the
#'   signal's share); `obs_noise`; `blocks`; `noise_range`; `on_bound`, the positions of variables
#'   whose noise is zero or at its floor;
#'   `dominated`, a data frame of `component`, `variable` and `share`; and `fit`,
#'   without its scores.
#' @examples
#' summary(dhpca(state.x77, 2, scale = TRUE))
#' summary(dhpca(mtcars, 2))$dominated
#' @export
summary.dhpca <- function(object, ...) {
  object <- migrate(object)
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
    fit = object
  ))
}

#' @rdname summary.dhpca
#' @export
print.summary.dhpca <- function(x, digits = 3, ...) {
  fit <- migrate(x$fit)
  say(describe_fit(fit))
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
  notes <- c(summary_notes(x, fit), describe_doubts(fit))
  for (line in notes) say(line)
  if (length(notes) > 0) say("See ?`dhpca-diagnostics`.")
  invisible(x)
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
        ". That is normal for nearly noiseless variables; otherwise lower the rank."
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
