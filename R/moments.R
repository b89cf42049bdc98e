#' Sufficient statistics of data in pieces
#'
#' `dhpca_moments()` reduces one piece of the data to its count, means and centred
#' cross-products. `c()` merges any number of them, and [dhpca()] and
#' [select_rank()] take the result. The fit is that of the whole data, without
#' scores; use [predict.dhpca()] on each piece for those.
#'
#' Each piece is centred before it is multiplied, and pieces are merged by
#' pairwise updates, so a large mean costs no accuracy. Variables are matched by
#' name when both pieces have names. Blank observations are left out, and so is a
#' blank variable, which must then be blank in every piece. Other missing cells are
#' an error.
#'
#' @param x A numeric matrix, data frame or sparse `Matrix`. For `print()`, a
#'   `"dhpca_moments"` object.
#' @param ... For `c()`, `"dhpca_moments"` objects. Otherwise it must be empty.
#' @inheritParams dhpca
#' @return A list of class `"dhpca_moments"`, safe to save: `n_obs`, `mean`,
#'   `crossprod`, `unit`, `blank` (the input positions of variables left out) and
#'   `format_version`. The centred cross-products are
#'   `crossprod * tcrossprod(unit)`, where `unit` is 1 for every variable whose
#'   squares are safely within the range of a double.
#' @seealso [dhpca_collect()] to read and merge many pieces.
#' @examples
#' pieces <- lapply(split(mtcars, mtcars$cyl), dhpca_moments)
#' whole <- do.call(c, pieces)
#' whole
#' dhpca(whole, 2, scale = TRUE)$sdev
#' dhpca(mtcars, 2, scale = TRUE)$sdev
#' @export
dhpca_moments <- function(x, ..., variables = c("columns", "rows"), control = dhpca_control()) {
  check_required()
  check_dots_empty(..., .known = dhpca_moments)
  engine <- new_engine(check_control(control))
  on.exit(engine$finish())
  input <- as_input(x, check_choice(variables, "variables", c("columns", "rows")))
  n_vars <- input$view$n_vars
  check_memory(
    32 * n_vars^2, paste("The moments of", count_of(n_vars, "variable")),
    "Give the data itself to `dhpca()`, which then needs no Gram matrix."
  )
  screen_input(x, input)
  if (input$view$n_obs == 0) {
    return(new_moments(0, numeric(n_vars), diag(0, n_vars), rep(1, n_vars), input$var_names))
  }
  input <- drop_blanks(input, engine)
  summary <- input$summary
  if (any(summary$n_missing > 0)) {
    abort(
      "missing", "`x` has missing cells in ",
      describe_variables(input, which(summary$n_missing > 0)),
      ". Moments need complete observations: drop the others, or give the data to `dhpca()`."
    )
  }
  unit <- moments_unit(summary$largest_deviation)
  gram <- view_gram(view_with(input$view, center = summary$mean, multiplier = 1 / unit), engine)
  gram$off_diagonal[diagonal_cells(length(unit))] <- gram$diagonal
  blank <- which(stats::setNames(!input$kept_vars, input$all_var_names))
  new_moments(input$view$n_obs, summary$mean, gram$off_diagonal, unit, input$var_names, blank)
}

new_moments <- function(n_obs, mean, crossprod, unit, names, blank = integer()) {
  dimnames(crossprod) <- if (!is.null(names)) list(names, names)
  structure(class = "dhpca_moments", list(
    n_obs = as.double(n_obs), mean = stats::setNames(mean, names), crossprod = crossprod,
    unit = unname(unit), blank = blank, format_version = format_version
  ))
}

moments_unit <- function(size) {
  unit <- power_of_two(size)
  ifelse(abs(log2(unit)) > 300, unit, 1)
}

moments_divisor <- function(moments) if (is.na(moments$n_obs)) 1 else max(moments$n_obs - 1, 1)

check_moments <- function(moments) {
  whole <- inherits(moments, "dhpca_moments") && is.list(moments) && {
    size <- length(moments$mean)
    numbers <- moments[c("n_obs", "mean", "unit", "crossprod")]
    all(vapply(numbers, function(x) is.numeric(x) && all(is.finite(x)), NA)) &&
      all(lengths(numbers) == c(1, size, size, size^2)) && is.matrix(moments$crossprod)
  }
  if (!whole) abort("type", "Expected an undamaged object from `dhpca_moments()`.")
  moments
}

# The size of each variable's deviations, in the data's units.
moments_size <- function(moments) sqrt(diag(moments$crossprod, names = FALSE)) * moments$unit

crossprod_in_unit <- function(moments, unit) {
  ratio <- ifelse(moments_size(moments) > 0, moments$unit / unit, 1)
  if (all(ratio == 1)) moments$crossprod else moments$crossprod * tcrossprod(ratio)
}

# Cross-products about `center` (FALSE for zero) instead of the mean.
moments_about <- function(moments, center) {
  shift <- unname(moments$mean - center)
  unit <- moments_unit(pmax(moments_size(moments), abs(shift)))
  count <- if (is.na(moments$n_obs)) 1 else moments$n_obs
  moments$crossprod <- crossprod_in_unit(moments, unit) + count * tcrossprod(shift / unit)
  moments$unit <- unit
  moments
}

#' @rdname dhpca_moments
#' @export
c.dhpca_moments <- function(...) Reduce(merge_moments, lapply(list(...), check_moments))

merge_moments <- function(first, second) {
  # A piece with no rows shows no blanks, so it has those of the other.
  if (first$n_obs == 0) first <- leave_out(first, second$blank)
  if (second$n_obs == 0) second <- leave_out(second, first$blank)
  check_same_blanks(first, second)
  second <- align_moments(second, first)
  names <- names(first$mean) %||% names(second$mean)
  blank <- first$blank %||% integer()
  if (first$n_obs == 0 || second$n_obs == 0) {
    kept <- if (first$n_obs == 0) second else first
    return(new_moments(kept$n_obs, kept$mean, kept$crossprod, kept$unit, names, blank))
  }
  n_obs <- first$n_obs + second$n_obs
  shift <- second$mean - first$mean
  unit <- moments_unit(pmax(moments_size(first), moments_size(second), abs(shift)))
  crossprod <- crossprod_in_unit(first, unit) + crossprod_in_unit(second, unit) +
    tcrossprod(shift / unit * sqrt(first$n_obs * second$n_obs / n_obs))
  new_moments(n_obs, first$mean + shift * (second$n_obs / n_obs), crossprod, unit, names, blank)
}

leave_out <- function(moments, blank) {
  by_name <- !is.null(names(blank)) && !is.null(names(moments$mean))
  names <- names(moments$mean)
  dropped <- if (by_name) names %in% names(blank) else seq_along(moments$mean) %in% blank
  if (!any(dropped) || length(moments$blank) > 0) {
    return(moments)
  }
  select_moments(moments, which(!dropped), blank)
}

# What one piece left out as blank must not be a variable of the other.
check_same_blanks <- function(first, second) {
  names <- list(names(first$mean), names(second$mean))
  by_name <- all(lengths(names) > 0) && !anyDuplicated(names[[1]])
  lost <- function(piece, other) {
    blank <- piece$blank
    blank[if (by_name) names(blank) %in% names(other$mean) else !blank %in% other$blank]
  }
  blank <- c(lost(first, second), lost(second, first))
  if (length(blank) > 0) {
    labels <- if (!is.null(names(blank))) replace(character(max(blank)), blank, names(blank))
    abort(
      "variables", "The pieces hold different variables: ", if (length(blank) > 1) "each of ",
      "column", if (length(blank) > 1) "s", " ", list_names(unname(blank), labels),
      " is all NA in one piece but not in another. Drop that from every piece."
    )
  }
}

select_moments <- function(moments, at, blank = moments$blank) {
  new_moments(
    moments$n_obs, moments$mean[at], moments$crossprod[at, at, drop = FALSE], moments$unit[at],
    names(moments$mean)[at], blank
  )
}

align_moments <- function(moments, template) {
  names <- names(moments$mean)
  size <- length(moments$mean)
  wanted <- names(template$mean)
  match_names(names, size, wanted, length(template$mean), "The first piece")
  at <- match_names(wanted, length(template$mean), names, size, "A later piece")
  if (identical(at, seq_len(size))) moments else select_moments(moments, at)
}

#' @rdname dhpca_moments
#' @export
print.dhpca_moments <- function(x, ...) {
  say(
    "Moments of ", count_of(x$n_obs, "observation"), " of ", count_of(length(x$mean), "variable"),
    if (!is.null(names(x$mean))) paste0(": ", list_names(seq_along(x$mean), names(x$mean)))
  )
  invisible(x)
}
