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
format_version <- 4L
