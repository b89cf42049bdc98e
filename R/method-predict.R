#' Scores and the denoised signal
#'
#' Scores are the centred, scaled data times `rotation`. The signal is the scores
#' times `t(rotation)`, back in the data's own units, with missing cells filled.
#'
#' An incomplete observation is scored by least squares on its observed cells. If
#' those leave a score more than five times as uncertain as a complete
#' observation's, its scores are shrunk towards zero by the ratio of noise to
#' signal. An observation with no cells gets `NA`.
#'
#' @param object A `"dhpca"` fit.
#' @param newdata A matrix, data frame or sparse `Matrix`, oriented as the fitted
#'   data was, or a numeric vector for one observation. Variables are matched by
#'   name if both sides have names, and otherwise by position. `NULL` means the
#'   fitted data.
#' @param type String: `"scores"` or `"signal"`.
#' @param ... Must be empty.
#' @return A numeric matrix: scores, with a row for each observation; or the
#'   signal, dense and oriented as the data.
#' @examples
#' fit <- dhpca(mtcars[1:28, ], 2, scale = TRUE)
#' predict(fit, mtcars[29:32, ])
#'
#' air <- dhpca(log(airquality[1:4]), 1, scale = TRUE)
#' round(exp(fitted(air)[4:6, ]))
#' @export
#' @importFrom stats predict
predict.dhpca <- function(object, newdata = NULL, type = c("scores", "signal"), ...) {
  object <- migrate(object)
  check_dots_empty(..., .known = predict.dhpca)
  type <- check_choice(type, "type", c("scores", "signal"))
  scores <- if (is.null(newdata)) fit_scores(object) else score_new_data(object, newdata)
  if (type == "scores") scores else signal_from_scores(object, scores)
}

#' @rdname predict.dhpca
#' @export
#' @importFrom stats fitted
fitted.dhpca <- function(object, ...) {
  check_dots_empty(..., .known = fitted.dhpca)
  predict.dhpca(object, type = "signal")
}

signal_from_scores <- function(fit, scores) {
  check_memory(
    16 * nrow(scores) * nrow(fit$rotation), "The signal as a dense matrix",
    "Predict it for fewer observations at a time, or work with the scores and `rotation`."
  )
  basis <- if (isFALSE(fit$scale)) fit$rotation else fit$rotation * fit$scale
  if (!isFALSE(fit$center)) {
    basis <- cbind(basis, fit$center)
    scores <- cbind(scores, rep(1, nrow(scores)))
  }
  if (fit$variables == "columns") tcrossprod(scores, basis) else tcrossprod(basis, scores)
}

#' @export
#' @importFrom stats nobs
nobs.dhpca <- function(object, ...) migrate(object)$n_obs
