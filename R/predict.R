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

fit_scores <- function(fit) {
  fit$x %||% abort(
    "no_scores", "A fit from `covmat` or moments has no scores. Score the data as `newdata`, ",
    "as in `predict(fit, newdata)`."
  )
}

score_new_data <- function(fit, newdata) {
  input <- matching_input(fit, newdata)
  engine <- new_engine(dhpca_control(progress = FALSE))
  scores <- if (input$view$n_obs == 0) {
    matrix(0, 0, fit$rank)
  } else {
    score_view(fit, input$view, any(summarise_input(input, engine)$n_missing > 0), engine)
  }
  dimnames(scores) <- list(input$obs_names, colnames(fit$rotation))
  scores
}

matching_input <- function(fit, newdata) {
  if (holds_numbers(newdata) && is.null(dim(newdata)) && !inherits(newdata, "dist")) {
    newdata <- stats::setNames(as_numbers(newdata), names(newdata))
    newdata <- if (fit$variables == "columns") t(newdata) else as.matrix(newdata)
  }
  if (!is.null(fit$terms)) {
    newdata <- formula_newdata(fit$terms, newdata)
  } else if (is.data.frame(newdata) && fit$variables == "columns") {
    # Chosen before conversion, so that extra columns may be of any type.
    columns <- frame_columns(newdata)
    newdata <- structure(
      columns[match_variables(fit, names(columns), length(columns))],
      class = "data.frame", row.names = .row_names_info(newdata, 0L)
    )
  }
  input <- as_input(newdata, fit$variables, "newdata")
  positions <- match_variables(fit, input$var_names, input$view$n_vars)
  if (identical(positions, seq_len(input$view$n_vars))) {
    return(input)
  }
  subset_input(input, seq_len(input$view$n_obs), positions)
}

match_variables <- function(fit, names, count) {
  wanted <- rownames(fit$rotation)
  blank <- fit$diagnostics$blank
  if (length(blank) > 0 && count == nrow(fit$rotation) + length(blank) &&
    (is.null(names) || is.null(wanted) || identical(names[-blank], wanted))) {
    return(seq_len(count)[-blank])
  }
  match_names(wanted, nrow(fit$rotation), names, count, "`newdata`")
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
