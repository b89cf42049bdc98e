# The one door for data, in fitting and in prediction. Returns the data as a
# numeric or compressed sparse matrix `x`, its names, and a view of it.
as_input <- function(x, variables = "columns", arg = "x") {
  if (is.data.frame(x)) {
    x <- frame_as_matrix(x, arg)
  } else if (inherits(x, "Matrix")) {
    x <- matrix_package_input(x, arg)
  } else {
    x <- base_input(x, arg)
  }
  by_column <- variables == "columns"
  sides <- if (by_column) 1:2 else 2:1
  n_obs <- dim(x)[[sides[[1]]]]
  n_vars <- dim(x)[[sides[[2]]]]
  view <- if (!is.matrix(x)) {
    sparse_view(x, n_obs, n_vars, by_column)
  } else {
    new_view(x, n_obs, n_vars, slab = if (by_column) n_obs else 1)
  }
  list(
    x = x, view = view, variables = variables, arg = arg,
    obs_names = dimnames(x)[[sides[[1]]]], var_names = dimnames(x)[[sides[[2]]]]
  )
}

base_input <- function(x, arg) {
  if (length(dim(x)) > 2) {
    abort(
      "type", "`", arg, "` has ", length(dim(x)), " dimensions, not 2.",
      if (arg == "x") " Use `dhpca_tensor()`."
    )
  }
  if (is.object(x) && (!is.matrix(x) || inherits(x, c("ftable", "zoo")))) x <- through_as_matrix(x)
  if (is.matrix(x) && is.character(x)) check_columns(as.data.frame(unclass(x)), arg, "matrix")
  if (!is.matrix(x) || !holds_numbers(x)) refuse_type(x, arg)
  plain_cells(x)
}

# As prcomp() does. A vector with a class is left to be refused as what it is.
through_as_matrix <- function(x) {
  converted <- tryCatch(as.matrix(x), error = function(error) NULL)
  if (holds_numbers(converted) && NCOL(converted) > 1) converted else x
}

# An array whose stored cells are its numbers. It is copied only if its class may say otherwise.
plain_cells <- function(x) {
  transparent <- c("matrix", "array", "table", "xtabs", "ts", "mts", "AsIs")
  if (all(class(x) %in% transparent)) x else array(as_numbers(x), dim(x), dimnames(x))
}

refuse_type <- function(x, arg) {
  abort(
    "type", "`", arg, "` must be a numeric matrix, a data frame or a sparse Matrix, not ",
    describe_type(x), ".",
    if (arg == "x" && is.list(x) && "cov" %in% names(x)) " Pass it to `dhpca()` as `covmat`."
  )
}

holds_numbers <- function(x) (is.numeric(x) || is.logical(x)) && is.atomic(x)

describe_type <- function(x) {
  if (is.array(x)) {
    return(paste("an array of type", typeof(x)))
  }
  paste0(if (is.atomic(x) && !is.null(x)) "a vector" else "an object", " of class ", class(x)[[1]])
}

# A cell is missing when is.na() says so, whatever is stored in it.
as_numbers <- function(x) {
  if (!is.object(x)) {
    return(as.double(x))
  }
  # Without their methods, an integer64's bits and an SPSS code would pass for doubles.
  if (inherits(x, "integer64")) check_installed("bit64", "to use integer64 data")
  if (inherits(x, "haven_labelled_spss")) check_installed("haven", "to read SPSS missing codes")
  numbers <- as.double(if (inherits(x, "haven_labelled")) unclass(x) else x)
  replace(numbers, as.vector(is.na(x)), NA)
}

subset_input <- function(input, observations, variables) {
  x <- if (is.matrix(input$x)) unclass(input$x) else input$x
  kept <- if (input$variables == "columns") {
    x[observations, variables, drop = FALSE]
  } else {
    x[variables, observations, drop = FALSE]
  }
  as_input(kept, input$variables, input$arg)
}

# "column" or "row", as the user sees a variable.
variable_noun <- function(input) if (identical(input$variables, "rows")) "row" else "column"

describe_variables <- function(input, which) {
  paste0(variable_noun(input), if (length(which) > 1) "s", " ", list_names(which, input$var_names))
}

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
  summary$n_observed <- input$view$n_obs - summary$n_missing
  summary$mean <- summary$reference + summary$deviation_sum / summary$n_observed
  summary
}

observed_per_observation <- function(view, engine) {
  view_squares(view_with(view, missing = "mask"), engine, per_variable = FALSE)
}

# Summarises the input, first dropping what a spreadsheet left blank. `kept_obs`
# and `kept_vars` then flag what remains of the original.
drop_blanks <- function(input, engine) {
  kept <- list(kept_obs = NULL, kept_vars = rep(TRUE, input$view$n_vars))
  all_var_names <- input$var_names
  obs_names <- input$obs_names
  check_size(input$view$n_obs, input$view$n_vars)
  summary <- summarise_input(input, engine)
  if (any(summary$n_missing > 0)) {
    kept_obs <- observed_per_observation(input$view, engine) > 0
    kept_vars <- summary$n_observed > 0
    if (!all(kept_obs, kept_vars)) {
      check_size(sum(kept_obs), sum(kept_vars))
      inform_blanks(input, which(!kept_obs), which(!kept_vars))
      kept <- list(kept_obs = if (!all(kept_obs)) kept_obs, kept_vars = kept_vars)
      input <- subset_input(input, kept_obs, kept_vars)
      input$obs_names <- obs_names
      summary <- summarise_input(input, engine)
    }
  }
  c(input, kept, list(summary = summary, all_var_names = all_var_names))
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

# Values for each variable are taken by name if they have just the variables' names.
in_order_of <- function(values, names) {
  by_name <- length(names) == length(values) && !anyDuplicated(names) &&
    setequal(names(values), names)
  if (by_name) values[match(names, names(values))] else values
}
