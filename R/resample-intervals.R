# Intervals from replicates. See "Intervals" in the methods vignette.

# A component is not identified by itself if the replicates' own have a mean squared cosine with it
# under this.
identified_cosine <- 0.8

# A noise variance may be zero, so this share of the median is added before taking logs.
noise_log_offset <- 0.01

# What an interval is for: the `estimate`, its value in a replicate, and the scale on which it is
# nearest to normal. Only on a scale of logs is the replicates' bias taken off.
new_quantity <- function(estimate, of, link = identity, inverse = identity, debias = FALSE) {
  list(estimate = estimate, of = of, link = link, inverse = inverse, debias = debias)
}

log_quantity <- function(estimate, of, offset) {
  new_quantity(
    estimate, of, function(value) log(pmax(value, 0) + offset),
    function(value) pmax(exp(value) - offset, 0), debias = TRUE
  )
}

fit_quantity <- function(fit, parm) {
  switch(parm,
    covariance = new_quantity(tcrossprod(unclass(fit$loadings)), function(again) {
      tcrossprod(unclass(again$loadings))
    }),
    loadings = new_quantity(unclass(fit$loadings), function(again) {
      signs <- ifelse(colSums(again$rotation * fit$rotation) < 0, -1, 1)
      scale_columns(unclass(again$loadings), signs)
    }),
    sdev = log_quantity(fit$sdev, function(again) again$sdev, noise_log_offset * min(fit$sdev)),
    noise_var = log_quantity(
      fit$noise_var, function(again) again$noise_var,
      noise_log_offset * pmin(max(quick_median(fit$noise_var), tiny), variable_sd(fit)^2)
    )
  )
}

rotated_quantity <- function(rotated, parm, engine) {
  if (parm == "noise_var") {
    return(fit_quantity(rotated$fit, parm))
  }
  criterion <- find_criterion(rotated$rotation)
  near <- unname(standardised_loadings(rotated))
  transform_of <- function(again) {
    if (any(again$sdev == 0)) abort("rank", "A component had no signal to rotate.")
    transform <- best_rotation(again, criterion, rotated$arguments, engine, near)
    match_factors(transform, unclass(again$loadings) %*% transform / variable_sd(again), near)
  }
  if (parm == "loadings") {
    return(new_quantity(unclass(rotated$loadings), function(again) {
      unclass(again$loadings) %*% transform_of(again)
    }))
  }
  # Fisher's z, with the diagonal left as it is.
  off <- 1 - diag(rotated$fit$rank)
  new_quantity(
    rotated$correlation, function(again) solve(crossprod(transform_of(again))),
    function(value) atanh(value * off), function(value) tanh(value) + (1 - off)
  )
}

# The transform, with its columns in the order and signs that bring `loadings` nearest to `target`.
# The pair with the largest cosine is matched first.
match_factors <- function(transform, loadings, target) {
  unit_columns <- function(x) scale_columns(x, 1 / sqrt(colSums(x^2)))
  cosines <- crossprod(unit_columns(loadings), unit_columns(target))
  left <- abs(cosines)
  matched <- transform
  for (k in seq_len(ncol(target))) {
    at <- arrayInd(which.max(left), dim(left))
    matched[, at[[2]]] <- transform[, at[[1]]] * if (cosines[at] < 0) -1 else 1
    left[at[[1]], ] <- left[, at[[2]]] <- -1
  }
  matched
}

# `run(measure)` is sum_replicates(). ?confint.dhpca explains the result.
replicate_intervals <- function(fit, quantity, run, level, parm, checks_axes = FALSE) {
  estimate <- quantity$estimate
  check_memory(128 * length(estimate), "The replicates' sums", "Use `parm = \"subspace\"`.")
  centre <- quantity$link(estimate)
  # Keeps the squares in range.
  unit <- power_of_two(max(abs(estimate)))
  linked_unit <- power_of_two(max(abs(centre)))
  replicates <- run(function(again) {
    value <- quantity$of(again)
    plain <- (value - estimate) / unit
    linked <- (quantity$link(value) - centre) / linked_unit
    list(
      plain = plain, plain_squares = plain^2, linked = linked, linked_squares = linked^2,
      cosines = colSums(again$rotation * fit$rotation)^2
    )
  })
  means <- replicates$means
  count <- replicates$count
  spread <- function(mean, squares) sqrt(pmax(squares - mean^2, 0) * count / (count - 1))
  quantile <- stats::qt((1 + level) / 2, min(count, fit$n_obs) - 1)
  margin <- quantile * spread(means$linked, means$linked_squares) * linked_unit
  centre <- centre - quantity$debias * means$linked * linked_unit
  if (checks_axes) warn_of_tied(colnames(fit$rotation)[means$cosines < identified_cosine])
  shaped <- function(values) replace(estimate, TRUE, values)
  structure(
    list(
      estimate = estimate, lower = shaped(pmin(quantity$inverse(centre - margin), estimate)),
      upper = shaped(pmax(quantity$inverse(centre + margin), estimate)),
      std_error = shaped(spread(means$plain, means$plain_squares) * unit)
    ),
    class = "dhpca_intervals", parm = parm, level = level, replicates = count,
    failed = length(replicates$failures), format_version = format_version
  )
}

warn_of_tied <- function(components) {
  if (length(components) > 0) {
    warn_of(c(tied = paste0(
      "The loadings of ", toString(components, width = 40), " are not identified one by one: ",
      "they are nearly tied with other components, and turn into them from sample to sample. ",
      "Their intervals mean little. Use `dhpca_rotate()`, or `parm = \"subspace\"`."
    )))
  }
}

# As subspace_ellipsoids(), with the mean squared error of each row over the replicates.
replicate_ellipsoids <- function(fit, run, level) {
  components <- seq_len(fit$rank)
  squares <- run(function(again) {
    error <- again$rotation %*% nearest_turn(again$rotation, fit$rotation) - fit$rotation
    list(
      error[, rep(components, fit$rank), drop = FALSE] * error[, rep(components, each = fit$rank)]
    )
  })$means[[1]]
  covariance <- array(t(squares), dim(fit$rotation)[c(2, 2, 1)], dimnames(fit$rotation)[c(2, 2, 1)])
  list(
    estimate = fit$rotation, covariance = covariance,
    radius = sqrt(stats::qchisq(level, fit$rank)), level = level
  )
}
