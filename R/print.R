say <- function(...) writeLines(strwrap(paste0(...), width = getOption("width"), exdent = 2))

method_labels <- c(
  svd = "SVD", diagonal_deleted = "Diagonal-deleted PCA", heteropca = "HeteroPCA",
  deflated = "Deflated-HeteroPCA", weighted = "Weighted Deflated-HeteroPCA"
)

describe_fit <- function(fit) {
  source <- if (is.na(fit$n_obs)) "a covariance matrix" else count_of(fit$n_obs, "observation")
  paste0(
    method_labels[[fit$method]], ", rank ", fit$rank,
    if (!is.null(fit$selection)) " (chosen from the data)", ": ", source, " of ",
    count_of(nrow(fit$rotation), "variable"),
    if (fit$n_missing > 0) paste0(", ", count_of(fit$n_missing, "cell"), " missing")
  )
}

describe_doubts <- function(fit) {
  doubts <- c(
    if (!fit$converged) "did not converge",
    if (!fit$diagnostics$identified) "noise not identified",
    if (!fit$diagnostics$precise) "floating-point precision ran out",
    if (any(fit$sdev == 0)) "a component has no signal"
  )
  if (length(doubts) > 0) paste0("Caution: ", paste(doubts, collapse = "; "), ".")
}

signal_shares <- function(fit) fit$sdev^2 / fit$total_var

# The noise along each component. Ordinary PCA has counted it as signal already, and with a
# deleted diagonal all of the variances are still to be counted.
noise_shares <- function(fit) {
  uncounted <- switch(fit$method,
    svd = 0,
    diagonal_deleted = fit$noise_var + rowSums(unclass(fit$loadings)^2),
    fit$noise_var
  )
  colSums(fit$rotation^2 * uncounted) / fit$total_var
}

format_percent <- function(share) sprintf("%.1f%%", round(100 * share, 1) + 0)

#' @rdname summary.dhpca
#' @export
print.dhpca <- function(x, digits = 3, ...) {
  say(describe_fit(x))
  shown <- seq_len(min(x$rank, max(1, (getOption("width") - 20) %/% (digits + 8))))
  strengths <- rbind(
    `Signal sd` = formatC(x$sdev, digits = digits, format = "g"),
    `Signal share` = format_percent(signal_shares(x)),
    `  with its noise` = format_percent(signal_shares(x) + noise_shares(x))
  )
  colnames(strengths) <- colnames(x$rotation)
  cat("\n")
  print(strengths[, shown, drop = FALSE], quote = FALSE, right = TRUE)
  say("Noise is ", format_percent(sum(x$noise_var) / x$total_var), " of the total variance.")
  rows <- seq_len(if (nrow(x$rotation) <= 12) nrow(x$rotation) else 8)
  rotation <- x$rotation[rows, shown, drop = FALSE]
  if (!is.null(rownames(rotation))) rownames(rotation) <- strtrim(readable(rownames(rotation)), 18)
  cat("\nRotation", if (length(rotation) < length(x$rotation)) {
    sprintf(" (first %d x %d of %d x %d)", length(rows), length(shown), nrow(x$rotation), x$rank)
  }, ":\n", sep = "")
  print(format(round(rotation, digits), scientific = FALSE), quote = FALSE, right = TRUE)
  for (line in describe_doubts(x)) say(line)
  invisible(x)
}
