# A problem, the way back from it to the data, and the checks of what a user asks of it.

# How the user wants the data made ready.
new_preparation <- function(engine, solver = "auto", center = TRUE, scale = FALSE,
                            variables = "columns", weights = NULL, counts = FALSE, n_obs = NULL,
                            noise = NULL, unstored = NULL, paired = !is.null(noise$pairs),
                            obs_effects = NULL) {
  list(
    unstored = if (!is.null(unstored)) check_choice(unstored, "unstored", c("zero", "missing")),
    paired = paired, # whether there may be correlated noise
    obs_effects = obs_effects, # as the user gave it; or else
    noise = noise, # the `closure` and `pairs` of an earlier fit
    engine = engine, solver = solver, center = center, scale = scale, weights = weights,
    n_obs = n_obs, # behind `covmat`, or the total of weights that are frequencies
    variables = check_choice(variables, "variables", c("columns", "rows")),
    counts = check_flag(counts, "counts")
  )
}

# What the estimators see: numbers only, in units that keep their squares in range.
new_problem <- function(n_obs, n_vars, engine, solver, view = NULL, products = NULL, active = NULL,
                        center_estimated = FALSE, holes = NULL, magnitude = NULL, size = 1,
                        frequency = 1, weight_table = NULL) {
  list(
    n_obs = n_obs, # the sample size: Kish's with case weights, and NA if it is unknown
    n_vars = n_vars,
    view = view, # the centred, scaled, weighted data; or NULL, and then
    products = products, # its cross-products, as `off_diagonal` and `diagonal`
    active = active, # the variables that are not constant; NULL leaves that to the operator
    center_estimated = center_estimated,
    dof = n_obs - center_estimated,
    free_share = 1, # the sample size over the rows' weight: under 1 for the residuals of a design
    size = size, # for counts, each row's total over the mean total, by which it is also weighted
    frequency = frequency, # how many observations each row stands for
    weight_table = weight_table, # of case weights that are not frequencies
    closure = NULL, # of the observations' effects, in the units of the stored cells or products
    declared = FALSE, # whether the user gave those
    projects = TRUE, # whether the operator projects them out
    pairs = NULL, # of variables with correlated noise, as from new_pairs()
    holes = holes, # the missing cells, which the view reads as zero until they are filled
    imputed_variance = 0, # each variable's sum of squares that filled cells lack
    missing = NULL, # their covariances, as from new_missing()
    unfilled = NULL, # the problem before they were filled
    magnitude = magnitude, # squared size of the data before centring, which sets its rounding
    engine = engine,
    solver = solver, # the one asked for, which may be "auto"
    gram = NULL, # the operator, from with_gram()
    nearby = NULL, # a new_nearby() record to start from
    dominant_values = NULL, # eigenvalues of the components taken out of the view
    exhausted = FALSE # whether only rounding is left without them
  )
}

# The sum C of the missing cells' conditional covariances, without the noise of unpaired variables.
# It is in the units of a view with this `multiplier`. `expected` is from native_expect(), and
# `noise` is that of its model, times the rows' total weight.
new_missing <- function(expected, observed, noise) {
  list(
    multiplier = observed$view$multiplier, diagonal = expected$diagonal,
    matrix = expected$matrix, columns = observed$columns, # C within those variables; or NULL, and
    root = NULL, probes = NULL, images = NULL, # root root' probes = C probes = images
    blocks = expected$blocks, codes = observed$sets$codes, # its cells within sets, by pair_codes()
    prior = if (any(observed$loading_prior_weight > 0)) {
      list(
        weight = observed$loading_prior_weight, precision = expected$prior, # of each coefficient
        noise_count = max(observed$noise_prior_count), pulls = expected$basis / noise
      )
    },
    along_effects = NULL # what closing the rows would take from its diagonal, with all the noise
  )
}

# The way back from a problem to the user's data, which no estimator needs.
new_origin <- function(center, scale, unit, kept_vars, scale_estimated, how, input = NULL,
                       holes = NULL, frame = NULL, frequencies = FALSE, unknown = character(),
                       kept_obs = NULL, from_covmat = FALSE, tsp = NULL) {
  given <- frame$all_names %||% names(kept_vars)
  kept <- if (is.null(frame$all_names)) unname(kept_vars) else given %in% names(which(kept_vars))
  list(
    blank = which(!kept), blank_names = if (!all(kept)) given[!kept], # the variables left out
    center = center, scale = scale, # numbers, or FALSE
    scale_estimated = scale_estimated,
    unit = unit, # turns the root of an eigenvalue into a standard deviation
    kept_vars = kept_vars, # flags on the input, with its names
    var_names = names(kept_vars)[kept_vars], # of those kept
    variables = how$variables, counts = how$counts, weights = how$weights,
    frequencies = frequencies, # whether the weights are
    from_covmat = from_covmat, unstored = input$unstored %||% "zero",
    closure = NULL, obs_effects = NULL, # in the data's units
    guess = NULL, # of those, if the user left them to the sums
    unknown = unknown, # which of "center" and "scale" a covariance matrix did not tell
    input = input, holes = holes, # to score: every observation, of the variables kept
    kept_obs = kept_obs, # the positions in that input of the problem's observations
    tsp = tsp, # of a time series
    terms = frame$terms, omitted = frame$omitted # of a formula
  )
}

largest_rank <- function(problem) min(length(problem$active), problem$dof, na.rm = TRUE)

# Rows for every variable, from rows for the active ones.
spread_active <- function(values, problem) {
  if (is.matrix(values) && nrow(values) == problem$n_vars) {
    return(unname(values))
  }
  full <- matrix(0, problem$n_vars, NCOL(values))
  full[problem$active, ] <- values
  full
}

is_independent <- function(problem) is.null(problem$closure) && is.null(problem$pairs)

count_effects <- function(closure) if (is.null(closure)) 0L else NCOL(closure$direction)

# Each effect takes one dimension from the rows.
problem_dimension <- function(problem) length(problem$active) - count_effects(problem$closure)

# The covariance must have room for the noise's parameters beside the loadings (Ledermann's bound).
is_identified <- function(dimension, rank, n_noise = dimension) {
  choose(dimension - rank + 1, 2) >= n_noise
}

identifies <- function(problem, rank) {
  n_noise <- length(problem$active) + length(problem$pairs$first)
  is_identified(problem_dimension(problem), rank, n_noise)
}

# The one check of `center` and `scale`. `kept` flags the variables of the input that are fitted.
check_scaling <- function(center, scale, kept) {
  list(
    center = check_standardiser(center, "center", kept),
    scale = check_standardiser(scale, "scale", kept)
  )
}

# TRUE, FALSE, or the user's numbers for the variables that are kept.
check_standardiser <- function(value, name, kept) {
  if (isTRUE(value) || isFALSE(value)) {
    return(isTRUE(value))
  }
  if (is.list(value)) value <- unlist(value)
  value <- if (length(value) == length(kept)) {
    in_order_of(value, names(kept), name)[kept]
  } else if (length(value) == sum(kept)) {
    in_order_of(value, names(kept)[kept], name)
  }
  lowest <- if (name == "scale") 0 else -Inf
  if (!is.numeric(value) || length(value) != sum(kept) || !all(is.finite(value) & value > lowest)) {
    abort(
      "argument", "`", name, "` must be TRUE, FALSE, or ", length(kept),
      c(scale = " positive", center = " finite")[[name]], " numbers, one for each variable."
    )
  }
  as.double(value)
}

check_scalable <- function(scale, input) {
  constant <- which(!is.finite(1 / scale))
  if (length(constant) > 0) {
    abort(
      "constant", "Cannot scale constant ", describe_variables(input, constant),
      " to unit variance. Drop what is constant, or use `scale = FALSE`."
    )
  }
}

# A number for each variable, from a `scale` that may be FALSE.
scale_divisors <- function(scale, n_vars) if (isFALSE(scale)) rep(1, n_vars) else unname(scale)

check_rank <- function(rank, problem) {
  largest <- min(largest_rank(problem), if (problem$declared) problem_dimension(problem) - 1)
  if (length(rank) != 1 || !is_whole(rank, 1, largest)) {
    abort(
      "rank", "`rank` must be one whole number from 1 to ", floor(largest),
      ", the most that the observations and the non-constant variables allow",
      if (problem$declared) " beside `obs_effects`", ".",
      if (is.numeric(rank) && isTRUE(rank > 0 & rank < 1)) {
        " A share of variance is not a rank. Fit one, and read the shares in `summary(fit)`."
      },
      fields = list(largest = floor(largest))
    )
  }
  as.integer(rank)
}

check_ranks <- function(ranks, dim, modes) {
  if (length(ranks) != length(dim)) {
    abort("rank", "`ranks` must have length ", length(dim), ", an entry for each mode of `x`.")
  }
  ranks <- in_order_of(ranks, modes, "ranks")
  for (mode in seq_along(dim)) {
    if (!is_whole(ranks[[mode]], 1, dim[[mode]])) {
      abort("rank", "`ranks[", mode, "]` must be a whole number from 1 to ", dim[[mode]], ".")
    }
  }
  ranks <- as.integer(ranks)
  for (mode in which(is_above_product(ranks) & ranks < dim)) {
    abort(
      "rank", "`ranks[", mode, "]` is ", ranks[[mode]], ", above the product of the other ranks, ",
      prod(ranks[-mode]), ". Lower it, or leave the mode whole with ", dim[[mode]], "."
    )
  }
  ranks
}
