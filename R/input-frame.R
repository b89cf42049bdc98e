# Which columns hold numbers, those of a data frame as a matrix, and advice on the others.

holds_numbers <- function(x) (is.numeric(x) || is.logical(x)) && is.atomic(x)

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

# An array whose stored cells are its numbers. It is copied only if its class may say otherwise.
plain_cells <- function(x) {
  transparent <- c("matrix", "array", "table", "xtabs", "ts", "mts", "AsIs")
  if (all(class(x) %in% transparent)) x else array(as_numbers(x), dim(x), dimnames(x))
}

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
  pieces <- lapply(seq_along(columns), function(j) {
    nested <- length(dim(columns[[j]])) == 2
    if (nested) spread_column(columns[[j]], names(columns)[j] %||% "") else columns[j]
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

# `source` is where the columns came from, which decides what advice can work.
check_columns <- function(columns, arg, source = "frame") {
  usable <- vapply(columns, function(column) {
    (holds_numbers(column) && length(dim(column)) < 2) ||
      (is_text(column) && length(filled_cells(column)) == 0)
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
  numbered <- vapply(faulty, function(column) {
    is.factor(column) && !anyNA(suppressWarnings(as.numeric(levels(column))))
  }, NA)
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

# Guesses at what went wrong between a spreadsheet and a data frame. Nothing is
# repaired: "1,200" is two different numbers in two countries.

filled_cells <- function(column) {
  cells <- trimws(readable(as.character(column[!is.na(column)])), whitespace = "[\\h\\v]")
  cells[nzchar(cells)]
}

# Tried in order on the first cell that is not a plain number.
text_causes <- list(
  c(
    "[0-9]\\s*[;|\t]\\s*[-+.,0-9]|^[-+.,0-9]*[;|\t]+[-+.,0-9]*$|[0-9],[-0-9.]+,[-0-9]+[.]",
    "The file may have another separator: set `sep` or `delim`, or use `read.csv2()`."
  ),
  c(
    "^[-+]?[0-9]{1,3}([\\h'\u2019_][0-9]{3})+([.,][0-9]+)?$|^[-+]?[0-9]+([.,][0-9]{3})+[.,][0-9]+$",
    "That looks like a thousands separator: remove it with `gsub()`, then use `as.numeric()`."
  ),
  c(
    "^[-+]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?$",
    "That looks like a decimal comma (read with `dec = \",\"`) or a thousands separator."
  ),
  c(
    "^(?i)(#?n[./]?a[.!]?|nd|nan|null|none|missing|unknown|#[a-z/0]+[!?]|[-.?*\u2013\u2014]+)$",
    "That looks like a mark for a missing value: list it in `na.strings` or `na` when reading."
  ),
  c(
    "^[-+(<>~='\u2212\u2013\\p{Sc}\\h]*[0-9][0-9.,]*\\h*([-%)*\\p{Sc}]|\\h\\p{L}{1,3})?$",
    "It carries a sign, symbol or unit: remove that with `gsub()`, then use `as.numeric()`."
  )
)

# A sample value and its likely cause; NULL if the column is plainly not numbers.
# A stray row above the numbers spoils `every_column`, and a stray cell only one.
diagnose_text <- function(column, every_column, arg) {
  cells <- filled_cells(column)
  plain <- !is.na(suppressWarnings(as.numeric(cells)))
  causes <- vapply(text_causes, function(cause) grepl(cause[[1]], cells, perl = TRUE), plain)
  dim(causes) <- c(length(cells), length(text_causes))
  numeric_like <- plain | (rowSums(causes) > 0 & grepl("[0-9]", cells))
  words <- !numeric_like & rowSums(causes) == 0
  if (sum(numeric_like) < max(1, sum(words)) || (is.factor(column) && all(plain))) {
    return(NULL)
  }
  first <- c(which(!plain), 1L)[[1]]
  padded <- cells[[first]] == "NA" && !"NA" %in% column
  advice <- if (padded) {
    "A space beside it kept it from being missing: read the file with `strip.white = TRUE`."
  } else if (every_column && !any(numeric_like[seq_len(first)])) {
    "A title or units row may sit above or under the header: skip it with `skip` when reading."
  } else if (all(plain)) {
    paste0(
      if (any(grepl(".", cells, fixed = TRUE))) "Check the decimal mark (`dec`) when reading. ",
      "Convert it with `as.numeric()`, or all with `type.convert(", arg, ", as.is = TRUE)`."
    )
  } else if (any(causes[first, ])) {
    text_causes[[which(causes[first, ])[[1]]]][[2]]
  } else {
    "That may be a note, a total, a title or a typing slip: remove it, or make it NA."
  }
  paste0(encodeString(strtrim(cells[[first]], 40), quote = "\""), ". ", advice)
}
