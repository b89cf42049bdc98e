`%||%` <- function(x, y) if (is.null(x)) y else x

# A record with new values for some of its fields. Only its constructor can give it a field.
revise <- function(.record, ...) {
  changes <- list(...)
  at <- match(names(changes), names(.record))
  if (anyNA(at)) stop("The record has no field ", names(changes)[is.na(at)][[1]], ".")
  .record[at] <- changes
  .record
}

# Raise this when a saved object would no longer work as it is, and see R/object-migrate.R.
format_version <- 3L
