# Every condition inherits "dhpca_<type>" and "dhpca_<type>_<cause>".
new_condition <- function(type, cause, ..., fields = NULL) {
  family <- paste0("dhpca_", type)
  structure(
    class = c(paste0(family, "_", cause), family, type, "condition"),
    c(list(message = paste0(..., collapse = "\n"), call = NULL), fields)
  )
}

abort <- function(cause, ...) stop(new_condition("error", cause, ...))

warn <- function(cause, ...) warning(new_condition("warning", cause, ...))

inform <- function(cause, ...) message(new_condition("message", cause, ..., "\n"))

# One condition for all the findings, with a class for each of their names.
warn_of <- function(findings, signal = warn) {
  if (length(findings) > 0) {
    signal(names(findings), paste(c(findings, "See ?`dhpca-diagnostics`."), collapse = "\n"))
  }
}
