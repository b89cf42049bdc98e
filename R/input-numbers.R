# Which classes hold numbers, and what those numbers are.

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
