`%||%` <- function(x, y) if (is.null(x)) y else x

is_whole <- function(x, lowest, highest = .Machine$integer.max) {
  is.numeric(x) && length(x) > 0 && all(is.finite(x)) &&
    all(x == round(x) & x >= lowest & x <= highest)
}

check_count <- function(x, name, lowest = 1, highest = .Machine$integer.max) {
  if (length(x) != 1 || !is_whole(x, lowest, highest)) {
    range <- if (highest < .Machine$integer.max) paste("from", lowest, "to", highest)
    abort(
      "argument", "`", name, "` must be one whole number ",
      range %||% paste("of at least", lowest), "."
    )
  }
  as.integer(x)
}

check_number <- function(x, name, is_valid, requirement) {
  if (!is.numeric(x) || length(x) != 1 || !is.finite(x) || !is_valid(x)) {
    abort("argument", "`", name, "` must be one number ", requirement, ".")
  }
  as.double(x)
}

check_flag <- function(x, name) {
  if (!isTRUE(x) && !isFALSE(x)) abort("argument", "`", name, "` must be TRUE or FALSE.")
  isTRUE(x)
}

# match.arg() with a classed error.
check_choice <- function(x, name, choices) {
  if (identical(x, choices)) {
    return(choices[[1]])
  }
  position <- if (is.character(x) && length(x) == 1) pmatch(x, choices) else NA
  if (is.na(position)) abort("argument", "`", name, "` must be one of ", list_choices(choices), ".")
  choices[[position]]
}

# Refuses whatever is in `...`, without evaluating it, and suggests the nearest
# argument of the functions in `.known`.
check_dots_empty <- function(..., .known) {
  if (...length() == 0) {
    return(invisible())
  }
  given <- names(substitute(list(...)))[-1]
  given <- given[nzchar(given)]
  if (length(given) == 0) abort("argument", "There are too many unnamed arguments. Name them.")
  known <- setdiff(unlist(lapply(c(.known), function(f) names(formals(f)))), "...")
  hint <- if (given[[1]] %in% names(formals(dhpca_control)) && "control" %in% known) {
    paste0("Use `control = dhpca_control(", given[[1]], " = ...)`.")
  } else {
    distance <- utils::adist(given[[1]], known, ignore.case = TRUE)
    paste0("Did you mean `", known[[which.min(distance)]], "`?")
  }
  abort("argument", "Unknown argument `", given[[1]], "`. ", hint)
}

check_installed <- function(package, purpose) {
  if (!requireNamespace(package, quietly = TRUE)) {
    abort("package", "Install the ", package, " package ", purpose, ".")
  }
}
