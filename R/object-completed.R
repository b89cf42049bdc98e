# The user's own data with its missing cells filled, in the class and the shape that it came in; and
# single cells of it.

# The completed data as `fit`, and a function that gives its `errors`.
completed_data <- function(fit, data) {
  if (is_sparse(data)) data <- spelled_out(new_data_input(fit, data))$x
  scored <- score_new_data(fit, data, "regression")
  holes <- scored$holes
  engine <- local_engine()
  filled <- if (!is.null(holes)) complete_cells(fit, scored, holes, engine)
  by_column <- fit$variables == "columns"
  given <- data_layout(data, by_column)
  positions <- places_in_data(fit, given, holes$columns)
  at <- matrix(c(holes$obs, positions[holes$variable]), ncol = 2)
  if (!by_column) at <- at[, 2:1, drop = FALSE]
  known <- !is.na(filled$means)
  errors <- function() {
    check_memory(8 * prod(given$dim), "The standard errors", "Give fewer observations.")
    fitted <- ifelse(seq_len(given$dim[[1 + by_column]]) %in% positions, 0, NA)
    cells <- matrix(fitted, given$dim[[1]], given$dim[[2]], by_column, given$names)
    if (!is.null(holes)) cells[at] <- filled$errors
    if (is.null(dim(data))) cells <- drop(cells)
    if (is.data.frame(data)) as.data.frame(cells) else cells
  }
  completed <- if (any(known)) replace_cells(data, at[known, , drop = FALSE], filled$means[known])
  list(fit = completed %||% data, errors = errors)
}

# The `dim` and the `names` of data as a matrix.
data_layout <- function(data, by_column) {
  if (is.data.frame(data)) {
    columns <- frame_columns(data)
    names <- list(if (.row_names_info(data) > 0) row.names(data), names(columns))
    return(list(dim = c(nrow(data), length(columns)), names = names))
  }
  if (is.null(dim(data))) {
    sides <- if (by_column) 1:2 else 2:1
    return(list(dim = c(1, length(data))[sides], names = list(NULL, names(data))[sides]))
  }
  list(dim = dim(data), names = dimnames(data))
}

# Where the fit's variables are in the data. A formula's term has a place only if it is a column,
# which those that are `needed` must be.
places_in_data <- function(fit, layout, needed = NULL) {
  side <- 1 + (fit$variables == "columns")
  names <- layout$names[[side]]
  if (is.null(fit$terms)) {
    return(match_variables(fit, names, layout$dim[[side]]))
  }
  wanted <- rownames(fit$rotation)
  positions <- match(wanted, names)
  computed <- intersect(which(is.na(positions)), needed)
  if (length(computed) > 0) {
    abort(
      "formula", "The data has no column ", list_names(computed, wanted), " to fill, as the ",
      "formula computes that. Make it a column, and fit again."
    )
  }
  positions
}

# The user's `cells` as the positions of their `obs` and of their `variable` in the fit, which is NA
# if it has none such. They refer to `data`, or else to what was fitted.
read_cells <- function(cells, fit, data) {
  by_column <- fit$variables == "columns"
  if (is.null(data)) {
    ones <- matrix(1, 1, nrow(fit$rotation), dimnames = list(NULL, rownames(fit$rotation)))
    whole <- with_blank_variables(ones, revise(fit, variables = "columns"))
    sides <- if (by_column) 1:2 else 2:1
    layout <- list(
      dim = c(nrow(fit_scores(fit)), ncol(whole))[sides],
      names = list(rownames(fit$x), colnames(whole))[sides]
    )
    positions <- which(!is.na(whole))
  } else {
    layout <- data_layout(data, by_column)
    positions <- places_in_data(fit, layout)
  }
  if (length(dim(cells)) != 2 || ncol(cells) != 2) {
    abort("argument", "`cells` must have two columns, of rows and of columns, as for `x[cells]`.")
  }
  at <- lapply(1:2, function(side) {
    entries <- if (is.data.frame(cells)) cells[[side]] else cells[, side]
    cell_positions(entries, layout$dim[[side]], layout$names[[side]], c("row", "column")[[side]])
  })
  list(obs = at[[2 - by_column]], variable = match(at[[1 + by_column]], positions))
}

cell_positions <- function(entries, count, names, noun) {
  by_name <- is_text(entries)
  positions <- if (by_name) match(as.character(entries), names) else match(entries, seq_len(count))
  faulty <- which(is.na(positions) | is.logical(entries))
  if (length(faulty) > 0) {
    abort(
      "argument", "Entry ", faulty[[1]], " of `cells` has ", noun, " ",
      if (by_name) list_names(faulty[[1]], paste(entries)) else entries[[faulty[[1]]]],
      ", which is not ",
      if (by_name) "among the data's names." else paste0("a position from 1 to ", count, ".")
    )
  }
  positions
}

# The completed `cells` of read_cells() as `fit`, and their errors as `se.fit`.
completed_cells <- function(fit, data, cells) {
  scored <- score_new_data(fit, data, "regression")
  values <- errors <- rep(NA_real_, length(cells$obs))
  fitted <- which(!is.na(cells$variable))
  n_obs <- as.double(nrow(scored$scores))
  values[fitted] <- input_cells(scored$input, cells$obs[fitted], cells$variable[fitted])
  errors[!is.na(values)] <- 0
  codes <- ifelse(is.na(values), cells$obs - 1 + n_obs * (cells$variable - 1), NA)
  once <- sort(unique(codes))
  if (length(once) > 0) {
    wanted <- list(obs = once %% n_obs + 1, variable = once %/% n_obs + 1)
    engine <- local_engine()
    filled <- complete_cells(fit, scored, wanted, engine)
    at <- which(!is.na(codes))
    values[at] <- filled$means[match(codes[at], once)]
    errors[at] <- filled$errors[match(codes[at], once)]
  }
  list(fit = values, se.fit = errors)
}

# `at` has the row and the column of each value, with a data frame's matrix columns spread out.
replace_cells <- function(data, at, values) {
  if (is.data.frame(data)) {
    return(replace_in_frame(data, at, values))
  }
  if (is.null(dim(data))) {
    return(replace(as_fillable(data), at[, 1] * at[, 2], values))
  }
  cells <- as_input(data, arg = "newdata")$x
  if (inherits(cells, "DelayedMatrix")) {
    check_memory(16 * prod(dim(cells)), "The completed data", "Give fewer observations at a time.")
    cells <- as.matrix(cells)
  }
  if (inherits(cells, "lMatrix")) cells <- cells * 1
  cells[at] <- values
  cells
}

replace_in_frame <- function(frame, at, values) {
  widths <- vapply(as.list(frame), function(column) length(frame_columns(list(column))), 0)
  owner <- rep(seq_along(widths), widths)[at[, 2]]
  for (cells in split(seq_along(owner), owner)) {
    j <- owner[[cells[[1]]]]
    column <- frame[[j]]
    within <- cbind(at[cells, 1], at[cells, 2] - sum(widths[seq_len(j - 1)]))
    frame[[j]] <- if (length(dim(column)) == 2) {
      replace_cells(column, within, values[cells])
    } else {
      replace(as_fillable(column), within[, 1], values[cells])
    }
  }
  frame
}

# A class such as integer64 would round a fill, and a blank column may have been read as text.
as_fillable <- function(column) {
  if (!holds_numbers(column)) {
    return(rep(NA_real_, length(column)))
  }
  if (is.object(column) && !stats::is.ts(column)) {
    column <- stats::setNames(as_numbers(column), names(column))
  }
  column
}
