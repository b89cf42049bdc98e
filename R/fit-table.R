# A method is one row here and an estimator, a function from (problem, rank, settings) to an
# estimate. No other file knows a method by its name. Plots list the methods in this order.
method_rows <- function() {
  list(
    deflated = new_method(
      "Deflated-HeteroPCA", estimate_imputed, has_intervals = TRUE, takes_pairs = TRUE
    ),
    heteropca = new_method(
      "HeteroPCA", estimate_imputed, deflates = FALSE, safeguards = FALSE, iterations = 100L,
      takes_pairs = TRUE
    ),
    diagonal_deleted = new_method(
      "Diagonal-deleted PCA", estimate_imputed, imputes = FALSE, safeguards = FALSE
    ),
    svd = new_method(
      "SVD", estimate_imputed, imputes = FALSE, safeguards = FALSE, keeps_diagonal = TRUE
    ),
    weighted = new_method("Weighted Deflated-HeteroPCA", estimate_weighted, in_paper = FALSE),
    ml = new_method(
      "Maximum likelihood", estimate_ml, in_paper = FALSE, likelihood = TRUE, takes_pairs = TRUE
    ),
    separable = new_method(
      "Separable noise", estimate_separable, in_paper = FALSE, likelihood = TRUE, separable = TRUE
    )
  )
}

# Built at first use, once every estimator has been defined.
method_table <- local({
  rows <- NULL
  function() rows <<- rows %||% method_rows()
})

new_method <- function(label, estimate, imputes = TRUE, deflates = imputes, safeguards = TRUE,
                       keeps_diagonal = FALSE, iterations = integer(), in_paper = TRUE,
                       has_intervals = FALSE, likelihood = FALSE, separable = FALSE,
                       takes_pairs = FALSE) {
  list(
    label = label, estimate = estimate,
    imputes = imputes, deflates = deflates, keeps_diagonal = keeps_diagonal, # see new_settings()
    safeguards = safeguards, # unless the user says otherwise
    iterations = iterations, # without safeguards, unless the user says otherwise
    in_paper = in_paper, # if so, the paper's experiments run it as published
    has_intervals = has_intervals,
    takes_pairs = takes_pairs, # of variables with correlated noise
    whitens = !in_paper, # whether it divides the variables by their noise
    likelihood = likelihood, # if so, its noise variances are floored already
    maximises = likelihood && !separable, # the Gaussian likelihood, so that tests hold
    separable = separable, # if so, observations have noise factors, and it forms its own operators
    scores = if (likelihood) "regression" else "projection" # unless the user says otherwise
  )
}

default_method <- "deflated"

# The method that needs no noise to be identified.
fallback_method <- "svd"

# The method whose residuals are checked for correlation, unless the fit is by likelihood itself.
checking_method <- "ml"

check_method <- function(name, arg = "method") check_choice(name, arg, names(method_table()))

method_of <- function(name) method_table()[[name]]

# `subject` is what was given `correlated`.
refuse_correlated <- function(subject) {
  takers <- dQuote(names(Filter(function(method) method$takes_pairs, method_table())), FALSE)
  abort(
    "argument", subject, " does not take `correlated`. These methods of `dhpca()` do: ",
    toString(takers), "."
  )
}

uses_safeguards <- function(method, control) control$safeguards %||% method$safeguards

method_settings <- function(method, control) {
  safeguards <- uses_safeguards(method, control)
  # Plain PCA has no negative eigenvalue to keep, so the safeguards only steady it.
  safeguards <- safeguards || method$keeps_diagonal
  new_settings(
    method$imputes, method$deflates, safeguards, method$keeps_diagonal,
    control$iterations %||% if (safeguards) integer() else method$iterations,
    control$max_iterations, control$tol, control$gap
  )
}

# The method's `estimate`, and the `problem` that it ran on.
run_method <- function(method, problem, rank, settings) {
  if (rank >= problem_dimension(problem)) problem["closure"] <- list(NULL)
  # Fits as published take the closed rows as they are, and to PCA a model would add nothing.
  modelled <- settings$imputes && settings$safeguards && !is.null(problem$closure)
  if (!modelled) problem <- as_independent(problem, "closure")
  if (!method$takes_pairs) problem <- as_independent(problem, "pairs")
  run <- if (!is.null(problem$holes) && !method$separable) {
    run_on_expected(method, problem, rank, settings)
  } else {
    if (is.null(problem$gram) && !method$separable) problem <- with_gram(problem, rank)
    list(estimate = method$estimate(problem, rank, settings), problem = problem)
  }
  if (modelled) run$estimate <- close_estimate(run$estimate, run$problem)
  run
}

# An estimator finds the signal only up to the effects, and the noise before closing.
close_estimate <- function(estimate, problem) {
  closure <- active_closure(problem)
  strengths <- resolved_roots(estimate$values, estimate$rounding)
  axes <- principal_axes(close_columns(estimate$vectors, closure), problem$engine, strengths)
  axes$values[seq_along(strengths) > sum(strengths > 0)] <- 0
  pairs <- problem$gram$pairs
  with_sums <- estimate$noise * closure$weights +
    pairs_times(pairs, pair_covariances(estimate, pairs), closure$weights)
  if (!is.null(estimate$center)) {
    view <- problem$view
    shift <- ((estimate$center - view$center) * view$multiplier)[problem$active]
    estimate$center <- view$center +
      drop(spread_active(close_columns(shift, closure), problem)) / view$multiplier
  }
  revise(
    estimate, vectors = axes$vectors, values = axes$values,
    noise = closed_variances(estimate$noise, closure, with_sums), open_noise = estimate$noise,
    total = estimate$total %||% (sum(problem$gram$diagonal) - sum(problem$missing$along_effects)),
    precise = estimate$precise %||% is_precise(estimate), rounding = 0
  )
}
