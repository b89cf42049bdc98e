# A factor model on the observed cells, and its priors. The steps of EM are in src/estimate/. See
# "Missing cells" in the methods vignette.

# A variable is well seen from this many observations for each of its parameters, provided that
# those outnumber the variables and half the model's loadings. Its priors fade in down to half that.
well_seen_count <- 10

# The weight, in observations, of the prior on a rarely seen variable's noise. Without it, two or
# three cells are fitted exactly, and that variable then decides the factors.
noise_prior_count <- 3

# No component is let fall under this part of the least strength that the data could show.
least_strength <- 0.3

# In the units of the problem's view, and for all of its variables.
new_factor_model <- function(mean, loadings, noise) {
  list(mean = mean, loadings = loadings, noise = noise)
}

# What every step needs of an incomplete problem. No noise variance goes under `floor`. For the
# likelihood itself a well-seen variable has no prior; for a fill, its loadings keep theirs.
new_observed <- function(problem, rank, floor = 0, likelihood = FALSE) {
  holes <- problem$holes
  weight <- squared_weights(problem)
  totals <- view_pass(problem$view, as.matrix(sqrt(weight)), problem$engine, per_variable = TRUE)
  seen <- seen_weights(holes, weight, problem$n_vars, problem$engine)
  seen <- pmax.int(seen, .Machine$double.eps * sum(weight))
  variance <- totals$squares / seen
  is_active <- replace(logical(problem$n_vars), problem$active, TRUE)
  incomplete <- is_active & holes$per_variable > 0
  rarity <- incomplete * rarity_of(seen, length(problem$active), rank)
  view <- revise(problem$view, obs_weight = NULL)
  list(
    problem = problem, view = view, center_estimated = problem$center_estimated,
    reader = if (view$layout == "blocks") {
      function(thin, per_variable) view_pass(view, thin, problem$engine, per_variable, FALSE)
    },
    rows = holes$rows, columns = holes$columns, by_row = holes_by_row(holes, holes$rows),
    by_column = holes$pattern, weight = weight, seen = seen, is_active = is_active,
    sums = drop(totals$product), squares = totals$squares,
    lowest_strength = least_strength * sqrt(length(problem$active) / max(seen)),
    rarity = rarity, noise_prior_count = noise_prior_count * rarity,
    loading_prior_weight = if (likelihood) rarity else as.double(incomplete),
    # A residual is a difference of sums of squares, and rounds as they do.
    floor = replace(
      pmax.int(floor, rounding_margin * .Machine$double.eps * variance, tiny), !is_active, 1
    )
  )
}

# From 0 for a variable that is well seen, to 1.
rarity_of <- function(seen, n_vars, rank) {
  well_seen <- max(well_seen_count * (rank + 2), n_vars * max(rank / 2, 1))
  pmin.int(pmax.int(2 - 2 * seen / well_seen, 0), 1)
}

# One step from `model`: the next `model`, and the `deviance` of this one. NULL if that is not
# under `highest`, or if the cells are fitted so exactly that rounding leaves a system singular.
em_step <- function(observed, model, highest) {
  stepped <- native_em_step(observed, c(model, list(highest = highest)))
  if (!is.null(stepped)) {
    list(
      model = new_factor_model(stepped$mean, stepped$loadings, stepped$noise),
      deviance = stepped$deviance
    )
  }
}
