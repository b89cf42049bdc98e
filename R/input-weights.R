# Case weights as numbers, in the order of the observations' `names`.
check_weights <- function(weights, count, names = NULL) {
  if (is.null(weights)) {
    return(NULL)
  }
  if (!holds_numbers(weights) || length(weights) != count) {
    abort(
      "weights", "`weights` must be ", format_count(count), " numbers, one for each observation, ",
      "not ", if (holds_numbers(weights)) length(weights) else describe_type(weights), "."
    )
  }
  given <- if (is.matrix(weights)) rownames(weights) else names(weights)
  if (length(given) != count) given <- NULL
  weights <- as_numbers(weights)[name_order(given, names, "weights", count)]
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

is_frequency <- function(weights) inherits(weights, "hardhat_frequency_weights")

# How many observations each row stands for; NULL if the weights are not frequencies. `given` is
# what the user gave, and `weights` the same as numbers.
row_frequencies <- function(weights, given, n_obs) {
  if (is.null(n_obs)) {
    return(if (is_frequency(given)) weights)
  }
  if (is.null(weights)) abort("argument", "`n_obs` goes only with `covmat` or `weights`.")
  n_obs <- check_number(n_obs, "n_obs", function(x) x > 0, "above 0")
  if (n_obs == sum(weights)) weights else weights / sum(weights) * n_obs
}

# How unequal the weights are, which sets the edge of the noise's spectrum: the `count` of rows at
# each `level`, rounded in logs so that the table stays short.
weight_table <- function(weights, counts = rep(1, length(weights))) {
  counts <- rowsum(counts[weights > 0], round(16 * log2(weights[weights > 0])))
  list(level = 2^(as.numeric(rownames(counts)) / 16), count = unname(counts[, 1]))
}

# Scaled to sum to Kish's sample size, so that sums over one less are the covariance of cov.wt().
kish_weights <- function(weights) {
  weights <- weights / max(weights)
  weights * (sum(weights) / sum(weights^2))
}

# The weighted mean of each variable's observed cells, and the weight that those cells carry.
weighted_summary <- function(filled, weights, engine) {
  view <- revise(filled$input$view, center = filled$summary$mean)
  carried <- seen_weights(filled$holes, weights, view$n_vars, engine)
  shift <- drop(view_cross(fill_holes(view, filled$holes), as.matrix(weights), engine)) / carried
  revise(filled$summary, mean = view$center + shift, n_observed = carried)
}
