# EM's steps, accelerated and run to a tolerance.

# How many of its last steps Anderson's acceleration combines.
anderson_memory <- 8

# Runs from `model` until a fitted cell would move by under `tolerance` of its noise's standard
# deviation, in root mean square. Returns the `model`, and whether it `converged`.
run_em <- function(observed, model, tolerance, max_steps) {
  engine <- observed$problem$engine
  history <- NULL
  best <- list(from = model)
  for (iteration in seq_len(max_steps)) {
    if (!is.null(engine$report)) engine$report("em", iteration)
    accelerated <- !is.null(history$steps)
    stepped <- em_step(observed, model, highest_deviance(observed, best, accelerated))
    if (is.null(stepped) && !accelerated) {
      return(list(model = best$from, converged = TRUE))
    }
    if (is.null(stepped)) {
      model <- best$model
      history <- NULL
      next
    }
    best <- c(stepped, list(from = model))
    history <- anderson_step(
      history, flatten_model(model), flatten_model(stepped$model), em_metric(observed, model),
      engine
    )
    if (iteration > 1 && history$length <= max(tolerance, rounding_move(observed, model))) {
      return(list(model = stepped$model, converged = TRUE))
    }
    model <- proposed_model(history, stepped$model, observed$floor)
  }
  list(model = best$model, converged = FALSE)
}

# As one column.
flatten_model <- function(model) {
  cells <- cbind(model$mean, model$loadings, log(model$noise))
  dim(cells) <- c(length(cells), 1)
  cells
}

# The next model. A mixture can overshoot in the logs, so the noise stays under e times the
# `plain` step's.
proposed_model <- function(history, plain, floor) {
  if (is.null(history$steps)) {
    return(plain)
  }
  cells <- matrix(history$proposal, length(plain$noise))
  noise <- pmax(pmin(exp(cells[, ncol(cells)]), exp(1) * plain$noise), floor)
  new_factor_model(cells[, 1], cells[, -c(1, ncol(cells)), drop = FALSE], noise)
}

# Each variable's share of the cells that are seen.
seen_shares <- function(observed) proportions(observed$seen * observed$is_active)

# The roots of each parameter's information, for one cell.
em_metric <- function(observed, model) {
  share <- seen_shares(observed)
  parts <- c(rep(list(sqrt(share / model$noise)), ncol(model$loadings) + 1), list(sqrt(share / 2)))
  unlist(parts, use.names = FALSE)
}

# What rounding leaves in each variable's part of the deviance.
deviance_rounding <- function(observed, model) {
  .Machine$double.eps * rounding_margin * observed$squares / model$noise
}

# The least move that rounding lets a step show.
rounding_move <- function(observed, model) {
  sqrt(sum(seen_shares(observed) * (deviance_rounding(observed, model) / observed$seen)^2))
}

# Only an accelerated step can go wrong, and so has a bound.
highest_deviance <- function(observed, best, accelerated) {
  if (accelerated) best$deviance + deviance_slack(observed, best$from) else Inf
}

# How far a step may raise the deviance. The priors may trade about a unit of it for each parameter
# that they hold.
deviance_slack <- function(observed, model) {
  sum(deviance_rounding(observed, model)) +
    sum(observed$loading_prior_weight) * (ncol(model$loadings) + 2)
}

# Anderson's (1965) acceleration of the map that took the column `position` to `image`: the
# `proposal` is the mixture of recent images whose residual is shortest in this metric. The `length`
# is that of the plain step or of the step to the proposal, whichever is the longer.
anderson_step <- function(history, position, image, metric, engine) {
  residual <- image - position
  plain_length <- sqrt(column_squares(residual, engine, metric))
  result <- list(
    image = image, residual = residual, proposal = image, steps = NULL, changes = NULL,
    plain_length = plain_length, length = plain_length
  )
  # While the noise still moves by a large factor, the map is far from linear.
  if (is.null(history) || history$plain_length > 1 / 2) {
    return(result)
  }
  recent <- function(new, old) {
    if (is.null(old)) new else cbind(new, old[, seq_len(min(ncol(old), anderson_memory - 1))])
  }
  steps <- recent(image - history$image, history$steps)
  changes <- recent(residual - history$residual, history$changes)
  weights <- metric^2
  products <- thin_cross(changes, changes, engine, weights)
  ridge <- sqrt(.Machine$double.eps) * diag(products) + tiny
  mixture <- invert_system(products, ridge, engine)$inverse %*%
    thin_cross(changes, residual, engine, weights)
  step <- residual - thin_product(steps, mixture, engine)
  # The mixture seeks any point of rest, and would go back to a saddle that the map is leaving.
  if (!isTRUE(thin_cross(step, residual, engine, weights) > 0)) {
    return(result)
  }
  revise(
    result, steps = steps, changes = changes, proposal = position + step,
    length = max(plain_length, sqrt(column_squares(step, engine, metric)))
  )
}
