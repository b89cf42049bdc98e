check_weights <- function(weights, count) {
  if (is.null(weights)) {
    return(NULL)
  }
  if (!holds_numbers(weights) || length(weights) != count) {
    abort(
      "weights", "`weights` must be ", format_count(count), " numbers, one for each observation, ",
      "not ", if (holds_numbers(weights)) length(weights) else describe_type(weights), "."
    )
  }
  weights <- as_numbers(weights)
  refuse <- function(faulty, fault) {
    if (any(faulty)) {
      abort("weights", "`weights` is ", fault, " at ", list_names(which(faulty)), ".")
    }
  }
  refuse(!is.finite(weights), "missing or infinite")
  refuse(weights < 0, "negative")
  if (count > 0 && all(weights == 0)) abort("weights", "`weights` is zero for every observation.")
  weights
}

# Scaled to sum to Kish's sample size, so that sums over one less are the covariance of cov.wt().
kish_weights <- function(weights) {
  weights <- weights / max(weights)
  weights * (sum(weights) / sum(weights^2))
}

# The weighted mean of each variable's observed cells, and the weight that those cells carry.
weighted_summary <- function(filled, weights, engine) {
  view <- revise(filled$input$view, center = filled$summary$mean)
  carried <- rep(sum(weights), view$n_vars)
  if (!is.null(filled$holes)) {
    carried <- carried - drop(sum_over_holes(filled$holes, weights, engine, per_variable = TRUE))
  }
  shift <- drop(view_cross(fill_holes(view, filled$holes), as.matrix(weights), engine)) / carried
  revise(filled$summary, mean = view$center + shift, n_observed = carried)
}
