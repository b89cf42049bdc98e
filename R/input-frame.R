# Data frames of any kind as a double matrix, with names as from as.matrix().
frame_as_matrix <- function(frame, arg) {
  columns <- frame_columns(frame)
  if (length(columns) == 0) {
    abort(
      "size", "`", arg, "` has no columns. If it came from a file, that may have another ",
      "separator: set `sep` or `delim`, or use `read.csv2()`."
    )
  }
  check_columns(columns, arg)
  n_rows <- nrow(frame)
  check_memory(
    8 * n_rows * length(columns), paste0("`", arg, "` as a matrix"),
    "Give a matrix, which is not copied."
  )
  x <- vapply(columns, function(column) {
    if (holds_numbers(column)) as_numbers(column) else rep(NA_real_, n_rows)
  }, numeric(n_rows), USE.NAMES = FALSE)
  dim(x) <- c(n_rows, length(columns))
  dimnames(x) <- list(if (.row_names_info(frame) > 0) row.names(frame), names(columns))
  x
}

# A flat list of vectors: matrix and data frame columns are spread out.
frame_columns <- function(frame) {
  columns <- as.list(frame)
  nested <- vapply(columns, function(column) length(dim(column)) == 2, NA)
  if (!any(nested)) {
    return(columns)
  }
  pieces <- lapply(seq_along(columns), function(j) {
    if (nested[[j]]) spread_column(columns[[j]], names(columns)[j] %||% "") else columns[j]
  })
  do.call(c, pieces)
}

spread_column <- function(column, name) {
  parts <- if (is.data.frame(column)) {
    frame_columns(column)
  } else {
    if (holds_numbers(column)) column <- plain_cells(column)
    stats::setNames(lapply(seq_len(ncol(column)), function(j) column[, j]), colnames(column))
  }
  suffixes <- names(parts) %||% seq_along(parts)
  stats::setNames(parts, if (length(parts) == 1) name else sprintf("%s.%s", name, suffixes))
}

is_text <- function(column) is.character(column) || is.factor(column)

is_blank_text <- function(column) is_text(column) && length(filled_cells(column)) == 0

# `source` is where the columns came from, which decides what advice can work.
check_columns <- function(columns, arg, source = "frame") {
  usable <- vapply(columns, function(column) {
    (holds_numbers(column) && length(dim(column)) < 2) || is_blank_text(column)
  }, NA)
  if (all(usable)) {
    return(invisible())
  }
  faulty <- which(!usable)
  for (j in faulty) {
    diagnosis <- if (is_text(columns[[j]])) diagnose_text(columns[[j]], !any(usable), arg)
    if (!is.null(diagnosis)) {
      abort(
        "text", "Column ", list_names(j, names(columns)), " of `", arg, "` holds numbers read as ",
        "text, such as ", diagnosis,
        if (length(faulty) > 1) {
          paste0(" Also not numeric: ", list_names(setdiff(faulty, j), names(columns)), ".")
        }
      )
    }
  }
  kinds <- unique(vapply(columns[faulty], function(column) class(column)[[1]], ""))
  abort(
    "type", "`", arg, "` has columns that are not numeric (", toString(kinds), "): ",
    list_names(faulty, names(columns)), ". ", advise_on_columns(columns, usable, arg, source)
  )
}

advise_on_columns <- function(columns, usable, arg, source) {
  faulty <- columns[!usable]
  numbered <- vapply(faulty, function(column) is.factor(column) && is_number(levels(column)), NA)
  if (all(numbered)) {
    paste0("Their levels are numbers: convert them with `type.convert(", arg, ", as.is = TRUE)`.")
  } else if (all(vapply(faulty, is.ordered, NA))) {
    paste0(
      "To score each level by its place in the order, use `data.matrix(", arg, ")`.",
      if (arg != "newdata") {
        paste(
          " To treat them as ordinal, give `psych::polychoric()$rho` of that as `covmat`; see",
          "`vignette(\"analyses\", \"dhpca\")`."
        )
      }
    )
  } else if (arg == "newdata" || source == "matrix" || sum(usable) < 2) {
    "Code them as numbers."
  } else if (source == "formula") {
    terms <- paste0(" - ", names(faulty), collapse = "")
    plain <- length(faulty) <= 5 && identical(make.names(names(faulty)), names(faulty))
    paste0("Leave them out of the formula", if (plain) paste0(", as in `~ .", terms, "`"), ".")
  } else {
    test <- if (all(vapply(columns[usable], is.numeric, NA))) {
      "is.numeric"
    } else {
      "function(v) is.numeric(v) || is.logical(v)"
    }
    paste0("Drop them, as in `Filter(", test, ", ", arg, ")`.")
  }
}
