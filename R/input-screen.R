# Signs that numeric data is not what its user meant to fit. It is fitted as given.

# `x` is the user's object, and `input` what as_input() made of it.
screen_input <- function(x, input) {
  cells <- input$x
  if (!is.matrix(cells) || input$variables != "columns" || any(dim(cells) < c(4, 2))) {
    return(invisible())
  }
  numbered <- if (is.data.frame(x)) row_number_sign(cells)
  layout <- if (is.data.frame(x)) {
    c(numbered, header_sign(colnames(cells)), total_row_sign(cells), shifted_columns_sign(cells))
  }
  groups <- which(colnames(cells) %in% names(attr(x, "groups")))
  identifiers <- identifier_columns(cells)
  identifiers <- identifiers[!identifiers %in% c(groups, if (!is.null(numbered)) 1)]
  warn_of(c(
    layout = if (length(layout) > 0) paste(layout, collapse = "\n"),
    identifier = if (length(identifiers) > 0) {
      paste0(
        "This looks like an identifier, but is fitted as a variable: ",
        describe_variables(input, identifiers), ". If it is one, drop it."
      )
    },
    grouping = if (length(groups) > 0) {
      paste0(
        "The groups are ignored, and grouping ", describe_variables(input, groups),
        " is fitted with the variables. To leave that out, `ungroup()` and then drop it."
      )
    }
  ))
}

identifier_words <- paste0(
  "(?:^|[^A-Za-z])(?i:id)$|[a-z]I[Dd]$|^(?i:id)[ ._]|^(?i:(?:subj(?:ect)?|participant|patient|",
  "respondent|person|user|case|record|sample|obs|row|index|serial|seqn)[ ._]?(?:no|nr|number|id)?)$"
)

# Identifiers come before or after the measurements, so only this many columns at each end are
# looked at. Matching every name of a wide matrix would take as long as its fit.
end_columns <- 250

# Whole numbers that count the rows, or that have an identifier's name and look.
identifier_columns <- function(x) {
  n <- nrow(x)
  ends <- seq_len(min(ncol(x), end_columns))
  if (ncol(x) > end_columns) ends <- union(ends, ncol(x) - end_columns + ends)
  first <- as.double(x[1, ends])
  whole <- ends[is.na(first) | first == round(first)]
  names <- colnames(x)[whole]
  named <- if (length(names) > 0) whole[grep(identifier_words, readable(names), perl = TRUE)]
  counting <- if (n >= 20) ends[which(x[n, ends] == first + (n - 1))]
  Filter(function(j) {
    cells <- as.double(x[, j])
    cells <- cells[!is.na(cells)]
    sizes <- tabulate(match(cells, cells))
    sizes <- sizes[sizes > 0]
    # A word count or a rating is neither sorted, nor spread evenly or thinly over its values.
    labelled <- j %in% named && length(sizes) > 2 &&
      (!is.unsorted(cells) || all(sizes == sizes[[1]]) || max(sizes) <= n / 20)
    all(cells == round(cells)) && (labelled || (length(cells) == n && all(diff(cells) == 1)))
  }, as.integer(unique(c(named, counting))))
}

row_number_sign <- function(x) {
  unnamed <- grepl(
    "^(?i)(x|v1|[.]{3}1|unnamed.*|id|index|no|row|)$", readable(colnames(x)[1] %||% ""), perl = TRUE
  )
  if (isTRUE(unnamed) && isTRUE(x[1, 1] %in% 0:1 && all(diff(x[, 1]) == 1))) {
    "The first column holds row numbers, and is fitted as a variable. Drop it with `x[, -1]`."
  }
}

# Names in order are taken for wavelengths or years, and whole ones for codes.
header_sign <- function(names) {
  names <- sub("[.]{3}[0-9]+$", "", readable(names %||% ""))
  numbers <- suppressWarnings(as.numeric(
    sub("^X", "", sub("^X[.]", "-", sub("([0-9][.][0-9]+)[.][0-9]+$", "\\1", names)))
  ))
  if (all(is.finite(numbers)) && any(numbers != round(numbers)) &&
    is.unsorted(numbers) && is.unsorted(rev(numbers))) {
    "The column names look like data. If the file has no header, read it with `header = FALSE`."
  }
}

total_row_sign <- function(x) {
  last <- x[nrow(x), ]
  others <- colSums(x, na.rm = TRUE) - last
  filled <- is.finite(last) & last != 0
  if (sum(filled) > 1 && all(abs(others - last)[filled] <= 1e-6 * abs(last[filled]))) {
    "The last row is the sum of the others. If it is a total, drop it with `head(x, -1)`."
  }
}

shifted_columns_sign <- function(x) {
  if (all(is.na(x[, ncol(x)])) && any(grepl("^-?[0-9]+[.,][0-9]{2,}$", rownames(x)))) {
    paste(
      "The row names look like data and the last column is blank. If the file's lines end in a",
      "separator, the columns have shifted: remove it and read the file again."
    )
  }
}

inform_if_symmetric <- function(input) {
  x <- input$x
  if (nrow(x) != ncol(x) || nrow(x) < 2 || input$view$layout == "blocks") {
    return(invisible())
  }
  shape <- describe_symmetry(x)
  if (!is.null(shape)) {
    inform(
      "symmetric", "`x` is ", shape, ", and is treated as data. ",
      "If it is a covariance or correlation matrix, pass it as `covmat`."
    )
  }
}

describe_symmetry <- function(x) {
  # The first row and column settle almost every case, with no transposed copy.
  row <- as.vector(x[1, -1])
  column <- as.vector(x[-1, 1])
  one_sided <- is.matrix(x) && all(is.na(row) | row == 0 | is.na(column) | column == 0)
  if (one_sided && !is.null(filled_triangle(unclass(x)))) {
    "one triangle of a square matrix"
  } else if (isTRUE(all.equal(row, column)) && is_symmetric(x)) {
    "square and symmetric"
  }
}

is_symmetric <- function(x) {
  if (is.matrix(x)) {
    isSymmetric(unname(unclass(x)), check.attributes = FALSE)
  } else {
    Matrix::isSymmetric(x, checkDN = FALSE)
  }
}

# The whole matrix from one triangle, as tables are published; NULL if `x` is not one. A
# correlation matrix may lack its diagonal too, or have zeros for blanks. Other matrices may
# not: with zeros, one could be a Cholesky factor.
filled_triangle <- function(x) {
  correlation <- (all(is.na(diag(x))) | all(diag(x) %in% 1)) & all(abs(x) <= 1, na.rm = TRUE)
  blank <- is.na(x) | (correlation & x == 0)
  upper <- upper.tri(x)
  for (empty in list(upper, t(upper))) {
    given <- x[t(empty)]
    if (all(blank[empty], !is.na(given)) && any(given != 0)) {
      x[empty] <- t(x)[empty]
      if (correlation) diag(x) <- 1
      return(x)
    }
  }
  NULL
}
