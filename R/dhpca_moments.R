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
#'   `crossprod`, `unit`, `blank` (the input positions of variables left out),
#'   `total_weight`, `weight_table` (how unequal the weights are) and `format_version`.
#'   The products are under weights scaled to sum to `n_obs`, the sample size. The centred
#'   cross-products are `crossprod * tcrossprod(unit)`, where `unit` is 1 for every variable whose
#'   squares are safely within the range of a double.
#' @seealso [dhpca_collect()] to read and merge many pieces.
#' @examples
#' pieces <- lapply(split(mtcars, mtcars$cyl), dhpca_moments)
#' whole <- do.call(c, pieces)
#' whole
#' dhpca(whole, 2, scale = TRUE)$sdev
#' dhpca(mtcars, 2, scale = TRUE)$sdev
#' @export
dhpca_moments <- function(x, ..., variables = c("columns", "rows"), control = dhpca_control(),
                          weights = NULL, n_obs = NULL) {
  check_required()
  check_dots_empty(..., .known = dhpca_moments)
  engine <- local_engine(check_control(control))
  how <- new_preparation(engine, variables = variables, weights = weights, n_obs = n_obs)
  catch_memory(moments_of(x, how))
}

moments_of <- function(x, how) {
  engine <- how$engine
  weights <- how$weights
  input <- as_input(x, how$variables)
  n_vars <- input$view$n_vars
  check_memory(
    32 * n_vars^2, paste("The moments of", count_of(n_vars, "variable")),
    "Give the data itself to `dhpca()`, which then needs no Gram matrix."
  )
  screen_input(x, input)
  weightless <- holds_numbers(weights) && all(as_numbers(weights) %in% 0)
  if (input$view$n_obs == 0 || (length(weights) == input$view$n_obs && weightless)) {
    return(new_moments(0, numeric(n_vars), diag(0, n_vars), rep(1, n_vars), input$var_names))
  }
  sample <- weigh_sample(input, how)
  if (!is.null(sample$holes)) {
    abort(
      "missing", "`x` has missing cells in ",
      describe_variables(input, which(sample$kept_vars)[sample$holes$columns]),
      ". Moments need complete observations: drop the others, or give the data to `dhpca()`."
    )
  }
  summary <- sample$summary
  unit <- moments_unit(summary$largest_deviation)
  gram <- whole_gram(revise(sample$view, center = summary$mean, multiplier = 1 / unit), engine)
  new_moments(
    as.double(sample$n_obs), summary$mean, gram, unit,
    input$var_names[sample$kept_vars], which(!sample$kept_vars), as.double(sample$total_weight),
    sample$weight_table
  )
}
