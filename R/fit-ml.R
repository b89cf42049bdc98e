# See "Maximum likelihood" in the methods vignette.
estimate_ml <- function(problem, rank, settings) {
  start <- whitened_start(problem, rank)
  fit <- maximise_likelihood(start, settings)
  unscale_estimate(restore_dominant(fit, start$problem, rank), start$factor)
}

# From a whitened_start(), and in its units. A variable's share of noise is held above `lowest`
# times the median share, or times a half if that is less, which gives factanal()'s floor.
maximise_likelihood <- function(start, settings, lowest = 0.01) {
  fit <- start$fit
  gram <- start$problem$gram
  variances <- start$variances
  if (length(fit$values) == 0) {
    return(fit)
  }
  share <- lowest * min(0.5, stats::median(fit$noise / variances))
  floor <- pmax(share * variances, 100 * fit$rounding, 1e-200)
  loop <- run_likelihood(
    gram, length(fit$values), settings, start$problem$engine, fit$noise, floor,
    fit$vectors / sqrt(fit$noise)
  )
  noise <- loop$imputed
  fit <- revise(loop_estimate(loop, noise), rounding = fit$rounding)
  fit$at_floor <- which(noise == floor)
  pairs <- c(loop[c("vectors", "values", "rounding")], list(weight = 1 / sqrt(noise)))
  with_whitened_axes(fit, pairs, gram$removed)
}
