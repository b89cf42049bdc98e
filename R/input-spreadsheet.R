# Guesses at what went wrong between a spreadsheet and a data frame. Nothing is
# repaired: "1,200" is two different numbers in two countries.

filled_cells <- function(column) {
  cells <- trimws(readable(as.character(column)), whitespace = "[\\h\\v]")
  cells[!is.na(cells) & nzchar(cells)]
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
    "^[-+]?[0-9]*[.][0-9]+$",
    "Check the decimal mark (`dec`) when reading, or convert it with `as.numeric()`."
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
diagnose_text <- function(column, every_column) {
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
  advice <- if (every_column && !any(numeric_like[seq_len(first)])) {
    "A title or units row may sit above or under the header: skip it with `skip` when reading."
  } else if (any(causes[first, ])) {
    text_causes[[which(causes[first, ])[[1]]]][[2]]
  } else if (all(plain)) {
    "Convert it with `as.numeric()`."
  } else {
    "That may be a note, a total, a title or a typing slip: remove it, or make it NA."
  }
  paste0(encodeString(strtrim(cells[[first]], 40), quote = "\""), ". ", advice)
}

# Misread files that still give a numeric data frame.
warn_if_misread <- function(x) {
  signs <- if (nrow(x) > 3 && ncol(x) > 1) {
    c(row_number_sign(x), header_sign(colnames(x)), total_row_sign(x), shifted_columns_sign(x))
  }
  if (length(signs) > 0) warn("layout", signs)
}

row_number_sign <- function(x) {
  unnamed <- grepl("^(x|v1|[.]{3}1|unnamed.*|id|index|no|row|)$", tolower(readable(colnames(x)[1])))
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
