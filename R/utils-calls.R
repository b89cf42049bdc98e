# Names the generic, for update(), and drops data that do.call() put in the call.
tidy_call <- function(call, name) {
  call[[1]] <- as.name(name)
  for (arg in which(names(call) %in% c("x", "formula", "data", "covmat", "weights"))) {
    value <- call[[arg]]
    if (inherits(value, "formula")) {
      call[[arg]] <- as.call(as.list(value))
    } else if (!is.language(value) && !is.null(value)) {
      call[[arg]] <- as.name(paste0("<", names(call)[[arg]], ">"))
    }
  }
  call
}

# What a generic dispatches on: the formula, also when a pipe has put the data before it.
formula_or_data <- function(x, ...) {
  if (!missing(x) && inherits(x, "formula")) {
    return(x)
  }
  given <- as.list(substitute(list(...)))[-1]
  names <- names(given) %||% character(length(given))
  at <- c(which(names == "formula"), which(!nzchar(names)), if (missing(x)) seq_along(given))[1]
  empty <- is.na(at) || (is.name(given[[at]]) && !nzchar(as.character(given[[at]])))
  if (!empty && inherits(...elt(at), "formula")) ...elt(at) else if (!missing(x)) x
}
