# What all intervals share, and closed forms for the deflated fit to complete data.

# They take the noise for independent.
has_closed_form <- function(fit) {
  diagnostics <- fit$diagnostics
  all(
    method_of(fit$method)$has_intervals, fit$n_missing == 0, is.null(fit$weights),
    !diagnostics$scale_estimated, diagnostics$n_spare == 0, is_independent(diagnostics)
  )
}

# From this expected squared error of a component, the formulas cover less than they claim.
weak_squared_error <- 0.25

# ?confint.dhpca explains the fields. `replicates` is 0 for a closed form, which is also a "list".
new_intervals <- function(estimate, lower, upper, std_error, parm, level, replicates = 0,
                          failed = 0, clusters = NULL) {
  shaped <- function(values) replace(estimate, TRUE, values)
  structure(
    list(
      estimate = estimate, lower = shaped(lower), upper = shaped(upper),
      std_error = shaped(std_error)
    ),
    class = c("dhpca_intervals", if (replicates == 0) "list"), parm = parm, level = level,
    replicates = replicates, failed = failed, clusters = clusters, format_version = format_version
  )
}

interval_rows <- function(x) {
  labels <- row_labels(as.matrix(x$estimate))
  if (attr(x, "parm") == "sdev") paste0("PC", labels) else labels
}

# A table or a plot has room for this many intervals.
most_shown_intervals <- 60

closed_form_intervals <- function(fit, parm, level) {
  error <- error_model(fit)
  doubts <- interval_doubts(fit, parm)
  if (error$squared_error > weak_squared_error && !"weak_signal" %in% names(doubts)) {
    doubts["weak_signal"] <-
      "A component is barely above the noise, so the intervals may be too short."
  }
  warn_of(doubts)
  (if (parm == "covariance") covariance_intervals else subspace_ellipsoids)(fit, error, level)
}

# Why no interval for `parm` can hold its level, as findings for warn_of().
interval_doubts <- function(fit, parm, from_model = TRUE) {
  n_weak <- count_weak(fit)
  c(
    weak_signal = if (n_weak > 0) {
      paste0(
        if (n_weak == 1) "The last component does" else paste("The last", n_weak, "components do"),
        " not stand clear of the noise, and may not exist. The intervals take the rank as known, ",
        "and may be too short.",
        if (n_weak < fit$rank) paste0(" Try `rank = ", fit$rank - n_weak, "`.")
      )
    },
    wide = if (parm == "sdev" && count_varying(fit) > fit$n_obs) {
      paste(
        "With more variables than observations, noise inflates every `sdev` in a way that",
        "replicates do not wholly show. The intervals may lie too high."
      )
    },
    smoothed = if (from_model && fit$diagnostics$smoothed) {
      paste(
        "`covmat` is singular or nearly so, as a smoothed matrix is. It is less precise than",
        "`n_obs` rows would make it, so the intervals are too short."
      )
    }
  )
}

# The error of `rotation` to second order; see "Intervals" in the methods
# vignette. Variances are in units of the total, whose square could overflow.
error_model <- function(fit) {
  noise <- pmax(fit$noise_var, 0) / fit$total_var
  rotation <- fit$rotation
  within <- crossprod(rotation, noise * rotation)
  noise_per_obs <- sum(noise) / fit$n_obs
  estimated <- signal_shares(fit)
  # Noise inflates each eigenvalue.
  excess <- pmin(noise_per_obs * (1 + diag(within) / estimated), estimated / 2)
  inverse <- 1 / (estimated - excess)
  leaked <- leaked_noise(rotation, noise, quiet_engine())
  # A row's own noise alone would undercover the quiet variables.
  outside <- pmax(noise * (1 - 2 * rowSums(rotation^2)) + leaked, 0)
  shape <- (diag(inverse, fit$rank) + within * tcrossprod(inverse)) / fit$n_obs
  # Errors use up part of each unit column, and noisy rows take more than their share.
  bias <- noise_per_obs * tcrossprod(noise, inverse^2) * rotation -
    rotation %*% (shape * sum(outside) / 2 + noise_per_obs * within * tcrossprod(inverse))
  list(
    noise = noise, leaked = leaked, outside = outside, shape = shape, bias = bias, excess = excess,
    squared_error = max(diag(shape)) * sum(outside)
  )
}

covariance_intervals <- function(fit, error, level) {
  rotation <- fit$rotation
  signal <- rotation %*% (signal_shares(fit) * t(rotation))
  own <- diag(signal)
  one_way <- tcrossprod(error$noise, own + error$leaked)
  variance <- tcrossprod(own) + signal^2 + one_way + t(one_way)
  diag(variance) <- 2 * own^2 + 4 * diag(one_way)
  half_bias <- rotation %*% (signal_shares(fit) * t(error$bias) + error$excess / 2 * t(rotation))
  spread <- sqrt(variance / fit$n_obs + (half_bias + t(half_bias))^2) * fit$total_var
  margin <- stats::qnorm((1 + level) / 2) * spread
  estimate <- tcrossprod(unclass(fit$loadings))
  new_intervals(estimate, estimate - margin, estimate + margin, spread, "covariance", level)
}

subspace_ellipsoids <- function(fit, error, level) {
  squared_bias <- error$bias[, rep(seq_len(fit$rank), fit$rank), drop = FALSE] *
    error$bias[, rep(seq_len(fit$rank), each = fit$rank), drop = FALSE]
  covariance <- outer(error$shape, error$outside) + as.vector(t(squared_bias))
  dimnames(covariance) <- dimnames(fit$rotation)[c(2, 2, 1)]
  list(
    estimate = fit$rotation, covariance = covariance,
    radius = sqrt(stats::qchisq(level, fit$rank)), level = level
  )
}
