# The first pass over an input: its summary, and what a spreadsheet left blank.

# Means, ranges and missing counts, once infinite cells have been refused.
summarise_input <- function(input, engine) {
  summary <- view_summary(input$view, engine)
  # A sum is a quick first look, which spares wide data several long copies.
  total <- sum(summary$largest_deviation, summary$deviation_sum)
  if (!is.finite(total)) refuse_infinite(summary, input)
  n_observed <- input$view$n_obs - summary$n_missing
  mean <- summary$reference + summary$deviation_sum / n_observed
  c(summary, list(n_observed = n_observed, mean = mean))
}

refuse_infinite <- function(summary, input) {
  infinite <- which(!is.finite(summary$largest_deviation) | !is.finite(summary$deviation_sum))
  if (length(infinite) > 0) {
    abort(
      "non_finite", "`", input$arg, "` has infinite values, or values too large to add, in ",
      describe_variables(input, infinite), ". Replace them with NA, or transform the data."
    )
  }
}

# What is left to fit without blank rows and columns and rows of no weight: the `input`, its
# `summary` and `holes`, and flags `kept_obs` and `kept_vars`, the second with names.
drop_blanks <- function(input, engine, weights = NULL) {
  check_size(input$view$n_obs, input$view$n_vars)
  kept_obs <- if (is.null(weights)) TRUE else weights > 0
  kept_vars <- stats::setNames(rep(TRUE, input$view$n_vars), input$var_names)
  if (!all(kept_obs)) input <- subset_input(input, kept_obs, kept_vars)
  summary <- summarise_input(input, engine)
  holes <- find_holes(input, summary)
  kept_vars[] <- summary$n_observed > 0
  seen <- holes$per_obs < input$view$n_vars
  if (!all(seen, kept_vars)) {
    check_size(sum(seen), sum(kept_vars))
    rows <- if (is.null(weights)) seq_along(seen) else which(kept_obs)
    inform_blanks(input, rows[!seen], which(!kept_vars))
    kept_obs <- replace(rep_len(kept_obs, max(length(seen), length(weights))), rows, seen)
    input <- subset_input(input, seen, kept_vars)
    summary <- summarise_input(input, engine)
    holes <- find_holes(input, summary)
  }
  list(input = input, summary = summary, holes = holes, kept_obs = kept_obs, kept_vars = kept_vars)
}

check_size <- function(n_obs, n_vars) {
  if (n_obs == 0 || n_vars == 0) abort("size", "`x` holds no data: it is empty, or all NA.")
}

inform_blanks <- function(input, observations, variables, why = "NA") {
  parts <- c(
    if (length(variables) > 0) paste("blank", describe_variables(input, variables)),
    if (length(observations) > 0) {
      paste0(
        count_of(length(observations), "blank observation"), " (", list_names(observations), ")"
      )
    }
  )
  inform("blank", "Left out as all ", why, ": ", paste(parts, collapse = "; "), ".")
}

holes_of <- function(input, engine) find_holes(input, summarise_input(input, engine))
