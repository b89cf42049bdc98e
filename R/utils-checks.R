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

# For a method that has always ignored its `...`, where data would be lost unseen.
warn_if_data_in_dots <- function(...) {
  if (any(vapply(list(...), function(argument) !is.null(dim(argument)), NA))) {
    warn("ignored", "The data was ignored. To use it, name it: `data = x`.")
  }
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
