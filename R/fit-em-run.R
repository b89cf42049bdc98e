# EM's steps, accelerated and run to a tolerance.

# Runs from `model` until a fitted cell would move by under `tolerance` of its noise's standard
# deviation, in root mean square. Returns the `model`, its `deviance` and whether it `converged`.
run_em <- function(observed, model, tolerance, max_steps) {
  engine <- observed$problem$engine
  history <- NULL
  best <- list(from = model)
  for (iteration in seq_len(max_steps)) {
    if (!is.null(engine$report)) engine$report("em", iteration)
    accelerated <- !is.null(history$mixture)
    stepped <- em_step(observed, model, highest_deviance(observed, best, accelerated))
    if (is.null(stepped) && !accelerated) {
      return(list(model = best$from, converged = TRUE, deviance = best$deviance %||% Inf))
    }
    if (is.null(stepped)) {
      model <- best$model
      history <- NULL
      next
    }
    best <- c(stepped, list(from = model))
    history <- anderson_step(
      history, model_parts(model), model_parts(stepped$model), em_metric(observed, model), engine
    )
    if (iteration > 1 && history$length <= max(tolerance, rounding_move(observed, model))) {
      return(list(model = stepped$model, converged = TRUE, deviance = stepped$deviance))
    }
    model <- proposed_model(history, stepped$model, observed$floor, engine)
  }
  list(model = best$model, converged = FALSE, deviance = best$deviance)
}

# What is accelerated.
model_parts <- function(model) list(model$mean, model$loadings, log(model$noise))

# The next model. A mixture can overshoot in the logs, so the noise stays under e times the
# `plain` step's.
proposed_model <- function(history, plain, floor, engine) {
  if (is.null(history$mixture)) {
    return(plain)
  }
  parts <- anderson_proposal(history, engine)
  noise <- pmax(pmin(exp(drop(parts[[3]])), exp(1) * plain$noise), floor)
  new_factor_model(drop(parts[[1]]), parts[[2]], noise)
}

# Each variable's share of the cells that are seen.
seen_shares <- function(observed) proportions(observed$seen * observed$is_active)

# The roots of each parameter's information, for one cell: for each part, a value for each row.
em_metric <- function(observed, model) {
  share <- seen_shares(observed)
  of_loadings <- sqrt(share / model$noise)
  list(of_loadings, of_loadings, sqrt(share / 2))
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
