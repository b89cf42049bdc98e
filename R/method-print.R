describe_fit <- function(fit) {
  source <- if (is.na(fit$n_obs)) "a covariance matrix" else count_of(fit$n_obs, "observation")
  paste0(
    method_of(fit$method)$label, ", rank ", fit$rank,
    if (!is.null(fit$selection)) " (chosen from the data)", ": ", source, " of ",
    count_of(nrow(fit$rotation), "variable"),
    if (fit$n_missing > 0) paste0(", ", count_of(fit$n_missing, "cell"), " missing")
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
