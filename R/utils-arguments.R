# Checks of the arguments that users give, their names, and the calls that hold them.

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
  if (is.na(position)) {
    abort("argument", "`", name, "` must be one of ", toString(dQuote(choices, FALSE)), ".")
  }
  choices[[position]]
}

# Refuses whatever is in `...`, without evaluating it, and suggests the nearest
# argument of the function `.known`.
check_dots_empty <- function(..., .known) {
  if (...length() == 0) {
    return(invisible())
  }
  given <- names(substitute(list(...)))[-1]
  given <- given[nzchar(given)]
  if (length(given) == 0) {
    abort(
      "argument", "There are too many unnamed arguments. Name them",
      if ("data" %in% names(formals(.known))) ", as in `data = x`", "."
    )
  }
  abort("argument", "Unknown argument `", given[[1]], "`. ", argument_hint(given[[1]], .known))
}

# What broom, stats and their callers pass to any method of their generics.
generic_arguments <- c(
  "conf.int", "conf.level", "exponentiate", "effects", "quick", "use.fallback", "complete", "full"
)

# For a method that has always taken anything in `...`, where an argument would be lost unseen.
warn_of_dots <- function(..., .known) {
  given <- names(substitute(list(...)))[-1] %||% character(...length())
  unknown <- setdiff(given[nzchar(given)], generic_arguments)
  notes <- c(
    if (length(unknown) > 0) {
      paste0(
        "Ignored the unknown argument", if (length(unknown) > 1) "s", " ",
        list_names(seq_along(unknown), unknown), ". ", argument_hint(unknown[[1]], .known)
      )
    },
    if (!all(nzchar(given))) {
      paste0(
        "Ignored an unnamed argument.",
        if ("data" %in% names(formals(.known))) " If it is the data, name it: `data = x`."
      )
    }
  )
  if (length(notes) > 0) warn("ignored", paste(notes, collapse = "\n"))
}

# What prcomp() and factanal() call an argument, or a likely guess at it.
argument_aliases <- list(
  factors = "rank", nfactors = "rank", ncomp = "rank", k = "rank", rank = c("max_rank", "ranks"),
  data = c("x", "newdata"), maxit = "max_iterations"
)

argument_hint <- function(name, fun) {
  known <- setdiff(names(formals(fun)), "...")
  if (name %in% names(eval(formals(fun)[["control"]], environment(fun)))) {
    return(paste0("Use `control = dhpca_control(", name, " = ...)`."))
  }
  if (name == "cor" && "covmat" %in% known) {
    return(paste(
      "For Pearson correlations use `scale = TRUE`. Give any other kind, such as",
      "`psych::polychoric(x)$rho`, as `covmat`."
    ))
  }
  if (name %in% c("subset", "na.action") && "covmat" %in% known) {
    return("It goes only with a formula.")
  }
  distance <- utils::adist(name, known, ignore.case = TRUE)
  close <- known[distance == min(distance) & distance <= max(1, nchar(name) / 3)]
  nearest <- c(intersect(argument_aliases[[name]], known), close)
  if (length(nearest) > 0) {
    return(paste0("Did you mean `", nearest[[1]], "`?"))
  }
  paste0("The arguments are ", list_names(seq_along(known), known, most = 12), ".")
}

# Refuses a call that leaves out an argument with no default.
check_required <- function() {
  caller <- parent.frame()
  defaults <- formals(sys.function(sys.parent()))
  for (name in setdiff(names(defaults)[!nzchar(as.character(defaults))], "...")) {
    if (eval(call("missing", as.name(name)), caller)) {
      abort("argument", "`", name, "` is missing, and has no default.")
    }
  }
}

check_installed <- function(package, purpose) {
  if (!requireNamespace(package, quietly = TRUE)) {
    abort("package", "Install the ", package, " package ", purpose, ".")
  }
}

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
