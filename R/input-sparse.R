# Any Matrix class as a base matrix, or as a general compressed sparse one.
matrix_package_input <- function(x, arg) {
  check_installed("Matrix", "to use its classes")
  problem <- tryCatch(methods::validObject(x), error = conditionMessage)
  if (is.character(problem)) {
    abort("sparse", "`", arg, "` is not a valid Matrix (", problem, "). Build it again.")
  }
  if (!methods::is(x, "sparseMatrix")) {
    return(as.matrix(x))
  }
  if (!methods::is(x, "RsparseMatrix")) x <- methods::as(x, "CsparseMatrix")
  # Symmetric and unit-triangular classes leave entries implicit.
  methods::as(x, "generalMatrix")
}

sparse_view <- function(x, n_obs, n_vars, by_column) {
  compressed_columns <- methods::.hasSlot(x, "i")
  new_view(
    if (methods::.hasSlot(x, "x")) x@x, n_obs, n_vars,
    layout = if (compressed_columns == by_column) "by_variable" else "by_observation",
    line_start = x@p, index = if (compressed_columns) x@i else x@j
  )
}
