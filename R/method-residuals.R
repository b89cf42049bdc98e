#' Residuals
#'
#' The data less its signal, for fitted or new observations. A fit holds no data,
#' so you must give it.
#'
#' @param object A fit from [dhpca()], [dhpca_rotate()] or [dhpca_tensor()].
#' @param data Data as for `newdata` in [predict.dhpca()]; for a tensor, the fitted
#'   array.
#' @param ... Must be empty.
#' @return A dense matrix of the fit's variables, or an array, in the data's units
#'   and orientation. A missing cell has a missing residual.
#' @seealso [augment.dhpca()] for one distance for each observation.
#' @examples
#' fit <- dhpca(mtcars, 2, scale = TRUE)
#' round(residuals(fit, mtcars)[1:3, ], 1)
#' @export
#' @importFrom stats residuals
residuals.dhpca <- function(object, data, ...) {
  object <- migrate(object)
  check_dots_empty(..., .known = residuals.dhpca)
  if (missing(data)) refuse_no_data()
  input <- matching_input(object, data)
  signal <- signal_from_scores(object, score_matched(object, input, object$scores))
  signal[] <- as.vector(as.matrix(input$x)) - signal
  signal
}

#' @rdname residuals.dhpca
#' @export
residuals.dhpca_rotated <- function(object, data, ...) {
  residuals.dhpca(migrate(object)$fit, data, ...)
}

#' @rdname residuals.dhpca
#' @export
residuals.dhpca_tensor <- function(object, data, ...) {
  object <- migrate(object)
  check_dots_empty(..., .known = residuals.dhpca_tensor)
  if (missing(data)) refuse_no_data()
  signal <- fitted.dhpca_tensor(object)
  signal[] <- as.vector(matching_array(object, data, mode = 0, "data")) - signal
  signal
}

refuse_no_data <- function() {
  abort("argument", "A fit holds no data. Give it, as in `residuals(fit, data)`.")
}

# Each observation's distance from its own signal, in the centred and scaled units.
residual_distances <- function(fit, scored) {
  if (nrow(scored$scores) == 0) {
    return(numeric())
  }
  engine <- quiet_engine()
  input <- scored$input
  holes <- scored$holes
  if (fit$counts) input <- divide_observations(input, scored$size)
  scores <- unname(replace(scored$scores, is.na(scored$scores), 0))
  basis <- unname(fit$rotation)
  view <- fill_holes(standardised_view(fit, input$view), holes, at_holes(holes, scores, basis))
  squares <- if (is_compressed(view)) {
    pass <- view_pass(view, basis, engine, per_variable = FALSE)
    pmax(pass$squares - rowSums(scores * (2 * pass$product - scores)), 0)
  } else {
    view_squares(revise(view, scores = scores, basis = basis), engine, per_variable = FALSE)
  }
  replace(sqrt(squares), is.na(scored$scores[, 1]), NA)
}
