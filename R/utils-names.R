# Where each wanted variable is among the given ones.
match_names <- function(wanted, n_wanted, given, n_given, subject) {
  if (is.null(wanted) || is.null(given) || identical(wanted, given)) {
    if (n_given != n_wanted) {
      abort("variables", subject, " has ", count_of(n_given, "variable"), ", not ", n_wanted, ".")
    }
    return(seq_len(n_given))
  }
  positions <- match(wanted, given)
  if (anyNA(positions)) {
    abort("variables", subject, " lacks ", list_names(which(is.na(positions)), wanted), ".")
  }
  repeated <- which(duplicated(wanted) | wanted %in% given[duplicated(given)])
  if (length(repeated) > 0) {
    abort(
      "variables", subject, " cannot be matched by name, because of repeats of ",
      list_names(repeated, wanted), ". Make the names unique."
    )
  }
  positions
}

# Values for each variable are taken by name if they have just the variables' names.
in_order_of <- function(values, names) {
  by_name <- length(names) == length(values) && !anyDuplicated(names) &&
    setequal(names(values), names)
  if (by_name) values[match(names, names(values))] else values
}
