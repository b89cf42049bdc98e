# The first pass over an input: its summary, and what a spreadsheet left blank.

# Means, ranges and missing counts, once infinite cells have been refused.
summarise_input <- function(input, engine) {
  summary <- view_summary(input$view, engine)
  infinite <- which(!is.finite(summary$largest_deviation) | !is.finite(summary$deviation_sum))
  if (length(infinite) > 0) {
    abort(
      "non_finite", "`", input$arg, "` has infinite values, or values too large to add, in ",
      describe_variables(input, infinite), ". Replace them with NA, or transform the data."
    )
  }
  n_observed <- input$view$n_obs - summary$n_missing
  mean <- summary$reference + summary$deviation_sum / n_observed
  c(summary, list(n_observed = n_observed, mean = mean))
}

# The input without its blank rows and columns, and its summary. `kept_obs` and `kept_vars` flag
# what remains of the original, and carry its names.
drop_blanks <- function(input, engine) {
  check_size(input$view$n_obs, input$view$n_vars)
  summary <- summarise_input(input, engine)
  kept_vars <- stats::setNames(summary$n_observed > 0, input$var_names)
  kept_obs <- if (any(summary$n_missing > 0)) {
    stats::setNames(observed_per_observation(input$view, engine) > 0, input$obs_names)
  }
  if (!all(kept_obs, kept_vars)) {
    check_size(sum(kept_obs), sum(kept_vars))
    inform_blanks(input, which(!kept_obs), which(!kept_vars))
    input <- subset_input(input, kept_obs, kept_vars)
    summary <- summarise_input(input, engine)
  }
  list(
    input = input, summary = summary, kept_obs = if (!all(kept_obs)) kept_obs, kept_vars = kept_vars
  )
}

check_size <- function(n_obs, n_vars) {
  if (n_obs == 0 || n_vars == 0) abort("size", "`x` holds no data: it is empty, or all NA.")
}

inform_blanks <- function(input, observations, variables) {
  parts <- c(
    if (length(variables) > 0) paste("blank", describe_variables(input, variables)),
    if (length(observations) > 0) {
      paste0(
        count_of(length(observations), "blank observation"), " (", list_names(observations), ")"
      )
    }
  )
  inform("blank", "Left out as all NA: ", paste(parts, collapse = "; "), ".")
}
