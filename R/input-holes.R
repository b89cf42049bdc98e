# The first pass over an input: what a spreadsheet left blank, and the cells that are missing.
# Throughout the code, `holes` is the record of those cells, from find_holes().

# Means, ranges and missing counts, once infinite cells have been refused.
summarise_input <- function(input, engine) {
  summary <- view_summary(input$view, engine)
  # A sum is a quick first look, which spares wide data several long copies.
  infinite <- if (!is.finite(sum(summary$largest_deviation, summary$deviation_sum))) {
    which(!is.finite(summary$largest_deviation) | !is.finite(summary$deviation_sum))
  }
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

# The missing cells of an input, in the order of its variables; NULL if it has none.
find_holes <- function(input, summary) {
  if (sum(summary$n_missing) == 0) {
    return(NULL)
  }
  if (input$view$stored_only) {
    return(unstored_holes(input$view))
  }
  variables <- which(summary$n_missing > 0)
  check_memory(
    40 * sum(summary$n_missing), "The list of missing cells", "Drop the emptiest variables."
  )
  view <- input$view
  if (view$layout == "dense") {
    cells <- lapply(in_chunks(variables, view$n_obs), function(chunk) {
      by_column <- input$variables == "columns"
      is_missing <- is.na(if (by_column) input$x[, chunk] else t(input$x[chunk, , drop = FALSE]))
      as.integer((which(is_missing, useNames = FALSE) - 1L) %% view$n_obs + 1L)
    })
    variable <- rep(variables, summary$n_missing[variables])
    return(new_holes(unlist(cells, use.names = FALSE), variable, view))
  }
  if (view$layout == "blocks") {
    cells <- do.call(rbind, lapply(view$blocks, function(rows) {
      at <- which(is.na(view$read(rows)$values), arr.ind = TRUE, useNames = FALSE)
      if (input$variables == "rows") at <- at[, 2:1, drop = FALSE]
      cbind(rows[at[, 1]], at[, 2])
    }))
    sorted <- order(cells[, 2], cells[, 1])
    return(new_holes(cells[sorted, 1], cells[sorted, 2], view))
  }
  stored <- which(is.na(view$values))
  sides <- list(view$index[stored] + 1L, findInterval(stored - 1, view$line_start))
  if (view$layout == "by_observation") sides <- rev(sides)
  sorted <- order(sides[[2]])
  new_holes(sides[[1]][sorted], sides[[2]][sorted], view, stored[sorted])
}

new_holes <- function(obs, variable, view, stored = NULL) {
  per_obs <- tabulate(obs, view$n_obs)
  per_variable <- tabulate(variable, view$n_vars)
  rows <- which(per_obs > 0)
  columns <- which(per_variable > 0)
  list(
    lists_seen = FALSE, count = as.double(length(obs)),
    # The cells again in the order of their observations, as positions among `columns` from 0.
    by_obs = (cumsum(per_variable > 0)[variable] - 1L)[order(obs, method = "radix")],
    obs = obs, variable = variable, # of each cell
    stored = stored, # its position among the entries of sparse data
    per_obs = per_obs, per_variable = per_variable, # counts
    rows = rows, columns = columns, # those with any
    pattern = new_view( # of ones, within those rows and columns
      NULL, length(rows), length(columns), "by_variable",
      line_start = c(0L, cumsum(per_variable[columns])), index = cumsum(per_obs > 0)[obs] - 1L
    )
  )
}

# The same for the cells that a compressed view does not store. They may be billions, so `pattern`
# and `by_obs` list the observed cells instead, and every row and column counts as incomplete.
unstored_holes <- function(view) {
  by_variable <- view$layout == "by_variable"
  sizes <- diff(view$line_start)
  counts <- tabulate(view$index + 1L, if (by_variable) view$n_obs else view$n_vars)
  across <- rep.int(seq_along(sizes) - 1L, sizes)[order(view$index, method = "radix")]
  seen <- if (by_variable) sizes else counts
  list(
    lists_seen = TRUE, count = as.double(view$n_obs) * view$n_vars - length(across),
    by_obs = if (by_variable) across else view$index,
    per_obs = view$n_vars - if (by_variable) counts else sizes, per_variable = view$n_obs - seen,
    rows = seq_len(view$n_obs), columns = seq_len(view$n_vars),
    pattern = new_view(
      NULL, view$n_obs, view$n_vars, "by_variable",
      line_start = c(0L, cumsum(seen)), index = if (by_variable) view$index else across
    )
  )
}

count_missing <- function(holes) holes$count %||% 0

# The view with its missing cells reading as `cells`, before any weight or removal.
fill_holes <- function(view, holes, cells = 0) {
  if (is.null(holes) || holes$lists_seen) {
    return(view)
  }
  values <- view$center[holes$variable] + cells / view$multiplier[holes$variable]
  if (!is.null(view$effects)) values <- values + view$effects$at_holes
  if (is_compressed(view)) {
    return(revise(view, values = replace(view$values, holes$stored, values)))
  }
  starts <- c(0L, cumsum(holes$per_variable))
  revise(view, patch = list(line_start = starts, index = holes$obs - 1L, values = values))
}

# The missing cells of scores %*% t(basis).
at_holes <- function(holes, scores, basis, engine) {
  if (is.null(holes)) {
    return(0)
  }
  product_cells(
    scores[holes$rows, , drop = FALSE], basis[holes$columns, , drop = FALSE],
    holes$pattern[c("line_start", "index")], engine
  )
}

# The view with its missing cells reading as those of scores %*% t(basis).
fill_with_signal <- function(view, holes, scores, basis, engine) {
  if (!isTRUE(holes$lists_seen)) {
    return(fill_holes(view, holes, at_holes(holes, scores, basis, engine)))
  }
  parts <- list(
    view = residual_view(view, holes, scores, basis, engine), scores = -scores,
    basis = scale_cells(basis, 1 / view$multiplier), center = view$center
  )
  filled <- new_view(NULL, view$n_obs, view$n_vars, "blocks", parts = parts)
  revise(filled, center = view$center, multiplier = view$multiplier, obs_weight = view$obs_weight)
}

# The view less scores %*% t(basis) at the observed cells, and zero at the others.
residual_view <- function(view, holes, scores, basis, engine) {
  if (!isTRUE(holes$lists_seen)) {
    filled <- fill_with_signal(view, holes, scores, basis, engine)
    return(revise(filled, scores = scores, basis = basis))
  }
  basis <- cbind(scale_cells(basis, 1 / view$multiplier), view$center)
  values <- (view$values %||% 1) - stored_cells(view, cbind(scores, 1), basis, engine)
  revise(view, values = values, center = 0 * view$center, stored_only = FALSE)
}

# So many variables' cells are read out at a time.
variables_read_together <- 64

# The view's cells of these variables, as a matrix with NA where they are missing.
variable_cells <- function(view, holes, variables, engine) {
  cells <- matrix(0, view$n_obs, length(variables))
  for (at in split(order(variables), seq_along(variables) %/% variables_read_together)) {
    cells[, at] <- view_multiply(view_of_variables(view, variables[at]), diag(length(at)), engine)
  }
  lacking <- which(holes$variable %in% variables)
  replace(cells, cbind(holes$obs[lacking], match(holes$variable[lacking], variables)), NA)
}

# The missing cells of `rows`, which include every incomplete one, compressed by row.
holes_by_row <- function(holes, rows) {
  counts <- if (is.null(holes)) integer(length(rows)) else holes$per_obs[rows]
  seen <- isTRUE(holes$lists_seen)
  if (seen) counts <- length(holes$columns) - counts
  list(line_start = c(0L, cumsum(counts)), index = holes$by_obs %||% integer(), lists_seen = seen)
}

holes_by_column <- function(holes) c(holes$pattern[c("line_start", "index")], holes["lists_seen"])

# For each observation, the sum of the rows of `values` at its missing variables; or the reverse.
sum_over_holes <- function(holes, values, engine, per_variable) {
  given <- if (per_variable) holes$rows else holes$columns
  values <- as.matrix(values)[given, , drop = FALSE]
  sums <- matrix(0, length(if (per_variable) holes$per_variable else holes$per_obs), ncol(values))
  sums[if (per_variable) holes$columns else holes$rows, ] <-
    view_pass(holes$pattern, values, engine, per_variable, FALSE)$product
  if (holes$lists_seen) rep(colSums(values), each = nrow(sums)) - sums else sums
}

# For each observation, the sum of the rows of `values` at the variables that it has.
sum_over_seen <- function(holes, values, n_obs, engine) {
  sums <- matrix(colSums(values), n_obs, ncol(values), byrow = TRUE)
  if (is.null(holes)) sums else sums - sum_over_holes(holes, values, engine, per_variable = FALSE)
}

# A variable that is missing in most rows, and has up to this many cells, may be constant by chance.
# It is fitted with the others, and its prior gives it a noise and loadings.
chance_constant_cells <- 15

may_vary_unseen <- function(holes) {
  seen <- length(holes$per_obs) - holes$per_variable
  if (is.null(holes)) FALSE else seen <= pmin(chance_constant_cells, holes$per_variable - 1)
}

# Such a variable takes the median of the others' `values`, in place of its own zero.
or_typical <- function(values, holes) {
  replace(values, values == 0 & may_vary_unseen(holes), quick_median(values, above = 0))
}

# The total `weight` of the observations that have each variable.
seen_weights <- function(holes, weight, n_vars, engine) {
  missing <- if (!is.null(holes)) drop(sum_over_holes(holes, weight, engine, per_variable = TRUE))
  sum(weight) - (missing %||% numeric(n_vars))
}
