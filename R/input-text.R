# Guesses at what went wrong between a spreadsheet and a data frame. Nothing is
# repaired: "1,200" is two different numbers in two countries.

filled_cells <- function(column) {
  cells <- trimws(readable(as.character(column[!is.na(column)])), whitespace = "[\\h\\v]")
  cells[nzchar(cells)]
}

is_number <- function(text) !anyNA(suppressWarnings(as.numeric(text)))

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
