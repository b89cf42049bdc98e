# The check that the noise is uncorrelated between variables.

# A pair stands out from this correlation, if that is also beyond chance. Real noise is never quite
# independent, and less than this moves a fit little.
notable_correlation <- 0.3

# Only so many variables are paired: those that weigh most in the components.
most_paired_variables <- 2000

# Two variables make a component by themselves if they hold this share of it, in units of the noise.
pair_share <- 0.9

most_reported_pairs <- 20

# A data frame of the pairs of variables whose noise is most correlated in these rows, beyond what the
# model allows for. `weights` are those of the fitted rows, or NULL.
correlated_residuals <- function(fit, input, weights, engine) {
  model <- fit_model(fit, engine)
  holes <- holes_of(input, engine)
  rows <- model_rows(model, input, holes)
  scores <- model$noise$regress(rows, model$basis, model$prior)$solutions
  paired <- order(-row_squares(model$basis, engine))
  paired <- sort(utils::head(paired[model$varying[paired]], most_paired_variables))
  check_memory(40 * length(paired)^2, "The residuals' correlations", "Leave out `data`.")
  view <- rows$view
  if (length(paired) < view$n_vars) {
    input <- divide_observations(subset_input(input, TRUE, paired), rows$size)
    holes <- holes_of(input, engine)
    view <- revise(input$view, center = view$center[paired], multiplier = view$multiplier[paired])
  }
  basis <- unname(model$basis)[paired, , drop = FALSE]
  weight <- row_counts(fit, weights, view$n_obs) * (rows$size %||% 1)
  view <- fill_holes(view, holes, at_holes(holes, scores, basis, engine))
  products <- view_gram(
    revise(view, scores = scores, basis = basis, obs_weight = sqrt(weight)), engine
  )
  seen <- seen_weights(holes, weight, length(paired), engine)
  # A residual lacks the noise that its row's scores took up, whose covariance the model gives.
  taken <- thin_product(basis, model$posterior, engine)
  deviation <- sqrt(products$diagonal / seen + rowSums(taken * basis))
  correlation <- (products$off_diagonal * sum(weight) / tcrossprod(seen) +
    thin_product(taken, t(basis), engine) - model$noise$cells(paired, paired)) /
    tcrossprod(deviation)
  by_chance <- -stats::qnorm(0.005 / choose(length(paired), 2)) *
    sqrt(sum(weight) / tcrossprod(seen))
  pairs <- which(
    upper.tri(correlation) & abs(correlation) > pmax(by_chance, notable_correlation), arr.ind = TRUE
  )
  found <- cbind(paired[pairs[, 1]], paired[pairs[, 2]], correlation[pairs])
  found <- rbind(found, lone_pairs(model))
  found <- found[order(-abs(found[, 3])), , drop = FALSE]
  found <- found[!duplicated(found[, 1:2, drop = FALSE]), , drop = FALSE]
  found <- utils::head(found, most_reported_pairs)
  labels <- variable_labels(fit)
  data.frame(
    first = labels[found[, 1]], second = labels[found[, 2]],
    correlation = pmin(pmax(found[, 3], -1), 1)
  )
}

# A fit can spend a component on a pair, and then leaves it no residual. Returns a row for each such
# pair: its positions, and its correlation given the other variables.
lone_pairs <- function(model) {
  noise_sd <- sqrt(model$noise$variance + !model$varying)
  whitened <- model$noise$solve(model$basis) * noise_sd
  axes <- orthonormalise(whitened, model$engine)
  leverage <- row_squares(axes, model$engine)
  leading <- sort(utils::head(order(-leverage), 4 * ncol(axes)))
  leading <- leading[model$varying[leading]]
  if (length(leading) < 2) {
    return(NULL)
  }
  in_noise <- model_sd(model) / noise_sd
  do.call(rbind, utils::combn(leading, 2, simplify = FALSE, function(pair) {
    rows <- whitened[pair, , drop = FALSE]
    precision <- diag(2) - rows %*% model$posterior %*% t(rows)
    determinant <- precision[[1]] * precision[[4]] - precision[[2]]^2
    shared <- abs(precision[[2]]) / determinant / prod(in_noise[pair])
    if (isTRUE(shared > notable_correlation) && svd(axes[pair, ], 0, 0)$d[[1]]^2 > pair_share) {
      c(pair, -precision[[2]] / sqrt(precision[[1]] * precision[[4]]))
    }
  }))
}
