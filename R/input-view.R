# The one door for data, in fitting and in prediction.
as_input <- function(x, variables = "columns", arg = "x") {
  if (is.data.frame(x)) {
    x <- frame_as_matrix(x, arg)
  } else if (inherits(x, "Matrix")) {
    x <- matrix_package_input(x, arg)
  } else if (isS4(x) && inherits(x, "DelayedMatrix")) {
    check_installed("DelayedArray", "to read a DelayedMatrix")
  } else {
    x <- base_input(x, arg)
  }
  by_column <- variables == "columns"
  sides <- if (by_column) 1:2 else 2:1
  n_obs <- dim(x)[[sides[[1]]]]
  n_vars <- dim(x)[[sides[[2]]]]
  view <- if (isS4(x) && inherits(x, "DelayedMatrix")) {
    delayed_view(x, n_obs, n_vars, by_column, arg)
  } else if (!is.matrix(x)) {
    sparse_view(x, n_obs, n_vars, by_column)
  } else {
    new_view(x, n_obs, n_vars, slab = if (by_column) n_obs else 1)
  }
  list(
    x = x, # a numeric, compressed sparse or delayed matrix, oriented as the user's
    view = view, variables = variables,
    arg = arg, # the argument's name, for messages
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

refuse_type <- function(x, arg) {
  abort(
    "type", "`", arg, "` must be a numeric matrix, a data frame or a sparse Matrix, not ",
    describe_type(x), ".",
    if (arg == "x" && is.list(x) && "cov" %in% names(x)) " Pass it to `dhpca()` as `covmat`.",
    if (isS4(x) && methods::is(x, "SummarizedExperiment")) {
      paste0(" Give `assay(", arg, ")`, and fit with `variables = \"rows\"`.")
    }
  )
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

# Observations by variables.
dense_cells <- function(input) {
  cells <- unclass(as.matrix(input$x))
  if (input$variables == "rows") t(cells) else cells
}
