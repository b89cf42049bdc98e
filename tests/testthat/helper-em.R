# One step of the EM for missing cells, row by row and variable by variable, as the methods vignette
# states it. `x` is centred, `model` is on its whitened principal axes, and each variable has a
# weight for the prior on its loadings and one for the prior on its noise.

plain_loading_prior <- function(x, model, weight) {
  seen <- colSums(!is.na(x))
  squares <- colMeans(model$loadings^2 / model$noise)
  posterior_at <- function(variance) weight / (seen + outer(weight, 1 / variance))
  variance <- squares + colMeans(posterior_at(squares))
  list(variance = variance, posterior = posterior_at(variance))
}

plain_factors <- function(x, model, posterior) {
  rank <- ncol(model$loadings)
  lapply(seq_len(nrow(x)), function(i) {
    seen <- !is.na(x[i, ])
    weighted <- model$loadings[seen, , drop = FALSE] / model$noise[seen]
    extra <- 1 + colSums(posterior[seen, , drop = FALSE])
    covariance <- solve(crossprod(weighted, model$loadings[seen, ]) + diag(extra, rank))
    mean <- drop(covariance %*% crossprod(weighted, (x[i, ] - model$mean)[seen]))
    moments <- tcrossprod(c(mean, 1)) + rbind(cbind(covariance, 0), 0)
    list(mean = mean, covariance = covariance, moments = moments)
  })
}

plain_em_step <- function(x, model, loading_weight, noise_weight) {
  rank <- ncol(model$loadings)
  prior <- plain_loading_prior(x, model, loading_weight)
  rows <- plain_factors(x, model, prior$posterior)
  total <- function(at) Reduce(`+`, lapply(rows[at], `[[`, "moments"))
  design <- t(sapply(rows, function(row) c(row$mean, 1)))
  sums <- crossprod(replace(x, is.na(x), 0), design)
  coefficients <- t(sapply(seq_len(ncol(x)), function(j) {
    solve(total(!is.na(x[, j])) + diag(c(loading_weight[[j]] / prior$variance, 0)), sums[j, ])
  }))
  seen <- colSums(!is.na(x))
  squares <- colSums(x^2, na.rm = TRUE)
  residual <- squares - rowSums(coefficients * sums)
  typical <- median(residual / squares) * squares / seen
  step <- log((residual + 3 * noise_weight * typical) / (seen + 3 * noise_weight) / model$noise)
  covariance <- tcrossprod(model$loadings) + diag(model$noise)
  lengthened <- pmin(abs(step) / (model$noise * diag(solve(covariance))), 1)
  moments <- total(TRUE) / nrow(x)
  mean <- moments[1:rank, rank + 1]
  loadings <- coefficients[, 1:rank]
  list(
    mean = drop(coefficients %*% c(mean, 1)),
    signal = loadings %*% (moments[1:rank, 1:rank] - tcrossprod(mean)) %*% t(loadings),
    noise = model$noise * exp(sign(step) * pmax(abs(step), lengthened))
  )
}

# Centred data that is complete, well seen, and rarely seen by turns; its problem, in the same
# units; and a model for it.
em_case <- function(x = with_holes(small_data(), rep(c(0, 0.1, 0.65, 0.9), each = 240)),
                    lengths = c(6, 2), engine = quiet_engine()) {
  problem <- problem_of(unname(x), engine = engine)
  x <- scale_columns(sweep(unname(x), 2, problem$view$center), problem$view$multiplier)
  p <- ncol(x)
  rank <- length(lengths)
  noise <- colMeans(x^2, na.rm = TRUE) * seq(0.1, 0.9, length.out = p)
  axes <- svd(svd(replace(x, is.na(x), 0), 0, rank)$v / sqrt(noise))$u
  model <- new_factor_model(
    sin(1:p) * sqrt(noise) / 3, scale_columns(axes, lengths) * sqrt(noise), noise
  )
  well_seen <- max(10 * (rank + 2), p, p * rank / 2)
  rarity <- pmin(pmax(2 - 2 * colSums(!is.na(x)) / well_seen, 0), 1)
  list(x = x, problem = problem, model = model, rarity = rarity, incomplete = is.na(colSums(x)))
}

# The C step from `model`: the next `model` and this one's `deviance`, or NULL if it is refused.
em_step <- function(observed, model, highest = Inf) {
  step <- native_em_step(observed, c(model, list(highest = highest)))
  if (!is.null(step)) list(model = step[c("mean", "loadings", "noise")], deviance = step$deviance)
}

# The next model, as plain_em_step() gives it.
stepped_signal <- function(observed, model) {
  stepped <- em_step(observed, model, Inf)$model
  list(mean = stepped$mean, signal = tcrossprod(stepped$loadings), noise = stepped$noise)
}

plain_deviance <- function(x, model) {
  covariance <- tcrossprod(model$loadings) + diag(model$noise)
  sum(apply(x, 1, function(row) {
    own <- covariance[!is.na(row), !is.na(row)]
    log(det(own)) + mahalanobis(c(na.omit(row - model$mean)), FALSE, own)
  }))
}

without_priors <- function(observed) {
  revise(observed, loading_prior_weight = 0 * observed$loading_prior_weight)
}
