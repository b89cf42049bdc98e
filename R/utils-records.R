# Records, and the data frames that are made of them.

`%||%` <- function(x, y) if (is.null(x)) y else x

# A record with new values for some of its fields. Only its constructor can give it a field.
revise <- function(.record, ...) {
  changes <- list(...)
  size <- length(.record)
  .record[names(changes)] <- changes
  if (length(.record) > size) stop("The record has no field ", names(.record)[[size + 1]], ".")
  .record
}

# Raise this when a saved object would no longer work as it is, and see R/object-migrate.R.
format_version <- 5L

long_format <- function(x, label, component = "PC") {
  long <- data.frame(rep(row_labels(x), each = ncol(x)), seq_len(ncol(x)), as.vector(t(x)))
  stats::setNames(long, c(label, component, "value"))
}

as_tidy <- function(frame) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(frame) else frame
}

# list2DF() without its checks.
as_frame <- function(columns) {
  attributes(columns) <- list(
    names = names(columns), class = "data.frame", row.names = c(NA, -length(columns[[1]]))
  )
  columns
}

row_labels <- function(x) rownames(x) %||% seq_len(nrow(x))
