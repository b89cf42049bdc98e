# Scores of any observations of a fit's variables; see "Scores" in the methods vignette.

score_kinds <- c("projection", "regression", "bartlett")

check_scores <- function(scores, default) {
  if (is.null(scores)) default else check_choice(scores, "scores", score_kinds)
}

# `scores`, a row for each observation of the input; their `expected` signal, unless that is the
# same; and if the fit has such, their `obs_noise` and the `size` of their counts.
# Only the product of an observation's noise factor and a variable's
# is identified: given `weights`, the factors are divided by their mean, returned as `level`.
score_input <- function(fit, input, holes, kind, engine, weights = NULL) {
  size <- if (fit$counts) count_totals(input, engine) / sum(fit$center)
  if (fit$counts) input <- divide_observations(input, size)
  view <- standardised_view(fit, input$view)
  empty <- c(which(holes$per_obs == view$n_vars), which(size == 0))
  scored <- if (kind == "projection" && is.null(holes) && is.null(size) &&
    is.null(fit$diagnostics$obs_prior)) {
    project_and_regress(fit, view, engine)
  } else {
    model_scores(fit, view, holes, kind, engine, size, empty, weights)
  }
  labels <- list(input$obs_names, colnames(fit$rotation))
  obs_noise <- scored$obs_noise
  if (!is.null(obs_noise)) {
    obs_noise <- stats::setNames(replace(obs_noise, empty, NA), input$obs_names)
  }
  list(
    scores = label_scores(scored$scores, empty, labels),
    expected = if (kind != "regression") label_scores(scored$expected, empty, labels),
    obs_noise = obs_noise, size = size, level = scored$level
  )
}

label_scores <- function(scores, empty, labels) {
  if (length(empty) > 0) scores[empty, ] <- NA
  dimnames(scores) <- labels
  scores
}

standardised_view <- function(fit, view) {
  if (!isFALSE(fit$center)) view$center <- unname(fit$center)
  if (!isFALSE(fit$scale)) view$multiplier <- 1 / unname(fit$scale)
  view
}

fit_scores <- function(fit) {
  fit$x %||% abort(
    "no_scores", "A fit from `covmat` or moments has no scores. Score the data as `newdata`, ",
    "as in `predict(fit, newdata)`."
  )
}

check_obs_noise <- function(fit, obs_noise = fit$obs_noise) {
  if (is.null(fit$obs_noise)) {
    abort("argument", "Only `method = \"separable\"` gives each observation its own noise.")
  }
  obs_noise
}
