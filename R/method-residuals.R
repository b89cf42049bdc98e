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
  catch_memory({
    input <- matching_input(object, data)
    check_memory(32 * prod(dim(input$x)), "The residuals", "Give fewer observations at a time.")
    signal <- signal_from_scores(object, score_matched(object, input, object$scores))
    signal[] <- as.vector(as.matrix(input$x)) - signal
    signal
  })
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
  catch_memory(signal[] <- as.vector(matching_array(object, data, mode = 0, "data")) - signal)
  signal
}

refuse_no_data <- function() {
  abort("argument", "A fit holds no data. Give it, as in `residuals(fit, data)`.")
}
