# The unrestricted covariance of some rows, which a fit is tested against. See "The model" in the
# methods vignette.

# The saturated fit to incomplete data has settled when a step gains less than this in deviance.
saturated_tolerance <- 1e-4
most_saturated_steps <- 2000

# The unrestricted normal fit to incomplete `cells`, by EM: its `covariance`, and its `deviance`
# less the constant. NULL if the likelihood has no maximum, as when too few rows hold some set of
# variables.
saturated_fit <- function(cells, weight, with_means) {
  missing <- is.na(cells)
  if (min(colSums(!missing)) <= ncol(cells) || min(crossprod(!missing)) == 0) {
    return(NULL)
  }
  patterns <- split(seq_along(weight), apply(missing, 1, function(row) toString(which(row))))
  cells[missing] <- 0
  model <- list(mean = 0 * cells[1, ], covariance = diag(colSums(weight * cells^2) / sum(weight)))
  engine <- user_engine()
  on.exit(engine$finish())
  last <- Inf
  for (step in seq_len(most_saturated_steps)) {
    if (!is.null(engine$report)) engine$report("em", step)
    root <- tryCatch(chol(model$covariance), error = function(error) NULL)
    if (is.null(root)) break
    stepped <- saturated_step(
      cells, missing, patterns, weight, model$mean, root, with_means, engine
    )
    if (abs(last - stepped$deviance) < saturated_tolerance) {
      return(list(covariance = model$covariance, deviance = stepped$deviance))
    }
    last <- stepped$deviance
    model <- stepped
  }
  NULL
}

# The `deviance` at this mean and Cholesky root, and the next `mean` and `covariance`. With the
# precision at hand, each pattern needs a system only as large as its holes.
saturated_step <- function(cells, missing, patterns, weight, mean, root, with_means, engine) {
  precision <- chol2inv(root)
  filled <- (cells - rep(mean, each = nrow(cells))) * !missing
  pulls <- thin_product(filled, precision, engine)
  conditional <- 0 * precision
  deviance <- 2 * sum(weight) * sum(log(diag(root)))
  for (rows in patterns) {
    holes <- which(missing[rows[[1]], ])
    if (length(holes) == 0) next
    own_root <- chol.default(precision[holes, holes, drop = FALSE])
    own <- chol2inv(own_root)
    filled[rows, holes] <- -pulls[rows, holes, drop = FALSE] %*% own
    conditional[holes, holes] <- conditional[holes, holes] + sum(weight[rows]) * own
    deviance <- deviance + 2 * sum(weight[rows]) * sum(log(diag(own_root)))
  }
  products <- weighted_cross(filled, weight, engine)
  shift <- with_means * colSums(weight * filled) / sum(weight)
  list(
    deviance = deviance + sum(products * precision), mean = mean + shift,
    covariance = (products + conditional) / sum(weight) - tcrossprod(shift)
  )
}

# What the `missing` cells cost the unrestricted fit; both are 1 for complete data. Its likelihood
# ratio is as far from chi-squared as in complete data with `crowding` times fewer rows. The mean
# pair of variables is seen `sparsity` times less often than there are rows.
cost_of_holes <- function(missing, weight, engine) {
  seen <- 1 - missing
  together <- weighted_cross(seen, weight, engine)
  # Lawley's terms of order p^3 / n are sums over triples of variables.
  paths <- sum(weight * seen * thin_product(seen, 1 / together, engine)^2)
  triangles <- sum(vapply(seq_len(ncol(seen)), function(j) {
    lacking <- missing[, j]
    triples <- together - weighted_cross(seen[lacking, , drop = FALSE], weight[lacking], engine)
    sum(triples^2 / together / tcrossprod(together[, j]))
  }, 0))
  c(
    crowding = (3 * paths - 2 * triangles) * sum(weight) / ncol(seen)^3,
    sparsity = mean(sum(weight) / together[upper.tri(together)])
  )
}
