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

# Where each of `wanted` is among the `given` names of a vector of the same length, which is the
# argument `arg`. Without names on both sides that is by position.
name_order <- function(given, wanted, arg, count = length(given)) {
  positions <- seq_len(count)
  if (is.null(given) || length(given) != length(wanted) || identical(given, wanted)) {
    return(positions)
  }
  found <- match(wanted, given)
  if (!anyNA(found) && !anyDuplicated(found)) {
    return(found)
  }
  if (any(!is.na(found) & nzchar(wanted))) {
    abort(
      "variables", "`", arg, "` cannot be matched by name: it has no single entry for ",
      list_names(which(is.na(found) | duplicated(found)), wanted),
      ". Mend the names, or take it by position with `unname()`."
    )
  }
  # Names that repeat label groups, as those of `weight_of_group[group]` do.
  if (!anyDuplicated(given)) {
    warn(
      "names", "`", arg, "` has none of the expected names, such as ", list_names(1, wanted),
      ", so it is taken by position. If that is right, `unname()` it."
    )
  }
  positions
}

in_order_of <- function(values, wanted, arg) {
  values[name_order(names(values), wanted, arg, length(values))]
}
