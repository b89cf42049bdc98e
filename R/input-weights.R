# What each observation counts for: case weights, frequencies, and the totals of counts. See
# "Weights and counts" in the methods vignette.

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
  # Rounding in that product must not make a constant variable vary.
  shift[filled$summary$largest_deviation == 0] <- 0
  revise(filled$summary, mean = view$center + shift, n_observed = carried)
}

count_totals <- function(input, engine) {
  view <- input$view
  if (view$layout == "blocks") {
    totals_of <- function(rows) count_totals(revise(input, view = view$read(rows)), engine)
    return(unlist(lapply(view$blocks, totals_of)))
  }
  if (anyNA(view$values) || view$stored_only) {
    abort("missing", "`", input$arg, "` has missing cells, which leave its totals unknown.")
  }
  if (min(view$values, 0) < 0) {
    abort("counts", "`", input$arg, "` has negative cells, so it does not hold counts.")
  }
  drop(view_multiply(view, matrix(1, view$n_vars), engine))
}

# Each observation over its `size`, unless that is NULL. One of size zero is left as it is.
divide_observations <- function(input, size) {
  if (is.null(size)) {
    return(input)
  }
  view <- input$view
  size[size == 0] <- 1
  if (view$layout == "blocks") {
    read <- function(rows) {
      divide_observations(revise(input, view = view$read(rows)), size[rows])$view
    }
    return(revise(input, view = revise(view, read = read, parts = NULL)))
  }
  size <- switch(view$layout,
    dense = if (view$slab == 1) rep(size, each = view$n_vars) else size,
    by_variable = size[view$index + 1L],
    by_observation = rep(size, diff(view$line_start))
  )
  values <- unclass(view$values %||% 1) / size
  revise(input, view = revise(view, values = values))
}

# drop_blanks(), and then the rows and columns of zeros too. The input that it returns is divided
# by the sizes, which are the totals over their mean.
even_out_counts <- function(filled, engine) {
  input <- filled$input
  totals <- count_totals(input, engine)
  counted <- filled$summary$mean > 0
  if (!all(totals > 0, counted)) {
    if (!any(counted)) abort("size", "`x` holds no counts: every cell is zero.")
    filled$kept_obs <- rep_len(filled$kept_obs, max(length(totals), length(filled$kept_obs)))
    rows <- which(filled$kept_obs)
    inform_blanks(input, rows[totals == 0], which(!counted), "zero")
    filled$kept_obs[rows] <- totals > 0
    filled$kept_vars[filled$kept_vars] <- counted
    input <- subset_input(input, totals > 0, counted)
    totals <- totals[totals > 0]
  }
  size <- totals / mean(totals)
  input <- divide_observations(input, size)
  summary <- summarise_input(input, engine)
  list(filled = revise(filled, input = input, summary = summary), size = size)
}
